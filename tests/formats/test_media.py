"""Video and compressed audio. A known noise is encoded, and must be heard again at its own times."""

import http.server
import io
import struct
import threading
from concurrent.futures import ThreadPoolExecutor

import av
import numpy as np
import pytest
import soundfile
import torch

from artasr import InputError
from artasr.formats.audio import AUDIO_SUFFIXES, count_channels, read_audio, read_header
from artasr.formats.recordings import find_recordings
from tests.formats.media_files import RATE, babble, encode, locate
from tests.formats.test_damaged_input import survives

SOUND, OTHER = babble(), babble(seed=1)
FORMS = [
    ("mp4", "aac", "mpeg4"),
    ("m4v", "aac", "libx264"),
    ("m4a", "aac", None),
    ("m4a", "alac", None),
    ("mov", "pcm_s24be", "mpeg4"),
    ("3gp", "aac", "h263"),
    ("mkv", "aac", "mpeg4"),
    ("mka", "flac", None),
    ("mka", "pcm_u8", None),
    ("mka", "libmp3lame", None),
    ("webm", "libopus", "libvpx"),
    ("webm", "libopus", None),
    ("wma", "wmav2", None),
    ("wmv", "wmav2", "wmv2"),
    ("avi", "libmp3lame", "mpeg4"),
    ("avi", "pcm_s16le", "mpeg4"),
    ("mpg", "mp2", "mpeg2video"),
    ("mts", "ac3", "libx264"),
    ("ts", "aac", None),
    ("flv", "aac", "flv"),
    ("ogv", "libopus", "libvpx"),
    ("mxf", "pcm_s16le", "mpeg2video"),
    ("aac", "aac", None),
    ("ac3", "ac3", None),
    ("mp2", "mp2", None),
    ("mp3", "libmp3lame", None),
    ("wav", "libmp3lame", None),
    ("caf", "alac", None),
    ("wv", "wavpack", None),
    ("opus", "libopus", None),
    ("aiff", "pcm_s16be", None),
    ("w64", "pcm_s16le", None),
    ("au", "pcm_mulaw", None),
]
HEADERLESS = {"write_xing": "0", "id3v2_version": "0"}


def heard_at(path, seconds, sound=SOUND, **clip):
    """Where the quarter of a second from `seconds` of the original is in the file."""
    first = round(seconds * RATE)
    return pytest.approx(locate(sound[first : first + RATE // 4], read_audio(path, **clip)[0]), abs=1e-3)


def changed(path, change):
    path.write_bytes(change(path.read_bytes()))
    return path


@pytest.mark.parametrize(("suffix", "codec", "video"), FORMS)
def test_times_channels_and_parts_are_those_of_the_original(tmp_path, caplog, suffix, codec, video):
    path = encode(tmp_path / f"a.{suffix}", np.stack([SOUND, OTHER], 1), codec, video=video)
    assert path.suffix in AUDIO_SUFFIXES and count_channels(path) == 2
    whole, rate = read_audio(path, channel=2)
    assert read_header(path) == (RATE, len(whole) / rate) and len(whole) / rate == pytest.approx(2, abs=0.03)
    for seconds in (0.05, 1.7):
        assert heard_at(path, seconds, channel=1) == seconds == heard_at(path, seconds, OTHER, channel=2)
    assert torch.equal(read_audio(path, 1.2345, 1.5, 2)[0], whole[59_256:72_000])
    assert not caplog.messages


@pytest.mark.parametrize("channels", [6, 8])
@pytest.mark.parametrize(("suffix", "codec"), [("mov", "pcm_s16le"), ("wv", "wavpack")])
def test_each_of_many_channels_is_its_own(tmp_path, channels, suffix, codec):
    sounds = np.stack([babble(0.2, seed=seed) for seed in range(channels)], 1)
    path = encode(tmp_path / f"a.{suffix}", sounds, codec)
    for channel in range(channels):
        assert np.allclose(read_audio(path, channel=channel + 1)[0], sounds[:, channel], atol=0.01)


@pytest.mark.parametrize("name", ["a.wav", "a.mp3", "a"])
@pytest.mark.parametrize(("kind", "codec"), [("mp4", "aac"), ("mp3", "libmp3lame"), ("flac", "flac")])
def test_content_counts_and_not_the_suffix(tmp_path, name, kind, codec):
    assert heard_at(encode(tmp_path / name, SOUND, codec, kind=kind), 1.7) == 1.7


@pytest.mark.parametrize(("suffix", "codec", "video"), FORMS)
def test_a_file_with_a_strange_suffix_is_named(tmp_path, caplog, suffix, codec, video):
    encode(tmp_path / f"a.{suffix}", SOUND[:9600], codec, video=video).rename(tmp_path / "take.001")
    assert find_recordings(tmp_path) == [] and "take.001" in caplog.text


def test_amr_is_read(tmp_path):
    frame = b"\x3c" + bytes(
        np.random.default_rng(0).integers(256, size=31, dtype=np.uint8)
    )  # 20 ms at 12.2 kbit/s
    (path := tmp_path / "a.amr").write_bytes(b"#!AMR\n" + 100 * frame)
    assert read_header(path) == (8000, 2) and read_audio(path)[0].any()


def test_amr_keeps_the_time_of_its_pauses(tmp_path, caplog):
    speech, comfort_noise, nothing = b"\x3c" + bytes(31), b"\x44" + bytes(5), b"\x7c"
    (path := tmp_path / "a.amr").write_bytes(
        b"#!AMR\n" + 25 * speech + 5 * (comfort_noise + 9 * nothing) + 25 * speech
    )
    assert len(read_audio(path)[0]) == 16_000 and not caplog.messages


@pytest.mark.parametrize("rate", [16_000, 44_100])
def test_a_delay_that_no_edit_list_marks_is_dropped(tmp_path, rate):
    sound = babble(rate=rate)
    path = encode(tmp_path / "a.m4a", sound, "aac", rate, stamp=lambda seconds: seconds + 1024 / rate)
    assert locate(sound[rate:-2000], read_audio(path)[0], rate) == 1 and read_header(path).seconds == 2


def test_an_edit_list_that_cuts_the_start_is_followed(tmp_path):
    path = encode(tmp_path / "a.mp4", SOUND, "aac", video="mpeg4", stamp=lambda seconds: seconds - 0.5)
    assert heard_at(path, 1) == 0.5 and read_header(path).seconds == 1.5


@pytest.mark.parametrize(
    ("suffix", "codec", "video"),
    [("mp4", "aac", "mpeg4"), ("m4a", "aac", None), ("mkv", "flac", "mpeg4"), ("mts", "ac3", "libx264")],
)
def test_sound_that_starts_late_keeps_the_players_times(tmp_path, caplog, suffix, codec, video):
    path = encode(tmp_path / f"a.{suffix}", SOUND, codec, video=video, stamp=lambda seconds: seconds + 0.75)
    assert heard_at(path, 1) == 1.75 and "its sound starts 0.7" in caplog.text
    assert not read_audio(path, 0, 0.7)[0].any()


@pytest.mark.parametrize(
    ("suffix", "codec"), [("mkv", "aac"), ("webm", "libopus"), ("mp4", "aac"), ("ts", "mp2")]
)
def test_a_gap_is_filled_and_told(tmp_path, caplog, suffix, codec):
    path = encode(tmp_path / f"a.{suffix}", SOUND, codec, stamp=lambda at: None if 0.7 < at < 1.2 else at)
    assert heard_at(path, 1.5) == heard_at(path, 0.1).expected + 1.4
    assert "1 gap(s) of 0.5" in caplog.text or "1 gap(s) of 0.4" in caplog.text


def test_jitter_in_the_stamps_changes_no_sample(tmp_path, caplog):
    jitter = np.random.default_rng(0)
    steady = encode(tmp_path / "a.mka", SOUND, "flac")
    uneven = encode(
        tmp_path / "b.mka", SOUND, "flac", stamp=lambda at: at + (0 < at < 1.5) * jitter.uniform(0, 0.03)
    )
    assert torch.equal(read_audio(steady)[0], read_audio(uneven)[0]) and not caplog.messages


def test_joined_transport_streams_run_on(tmp_path, caplog):
    second = encode(tmp_path / "b.ts", OTHER, "mp2").read_bytes()
    path = changed(encode(tmp_path / "a.ts", SOUND, "mp2"), lambda data: data + second)
    assert (
        heard_at(path, 1.5, OTHER).expected == pytest.approx(3.5, abs=0.04) and "clock jumps" in caplog.text
    )


def variable_mp3(sound, rate=RATE):
    soundfile.write(
        buffer := io.BytesIO(), sound, rate, format="MP3", bitrate_mode="VARIABLE", compression_level=0.1
    )
    return buffer.getvalue()


def without_first_frame(data):
    return data[data.index(data[:2], 4) :]


def with_frame_count(count):
    return lambda data: data[: (at := data.index(b"Xing") + 8)] + struct.pack(">I", count) + data[at + 4 :]


@pytest.mark.parametrize(
    "change",
    [without_first_frame, *map(with_frame_count, (0, 20, 1000, 2**31))],
    ids=lambda one: one.__name__,
)
def test_an_mp3_is_read_whole_whatever_its_header_says(tmp_path, change):
    sound = np.concatenate([SOUND[: RATE // 2], np.zeros(3 * RATE, np.float32), OTHER])  # so its rate varies
    (path := tmp_path / "a.mp3").write_bytes(change(variable_mp3(sound)))
    assert heard_at(path, 1.7, OTHER) == 5.2 and heard_at(path, 0.2) == 0.2
    assert 5.5 <= read_header(path).seconds < 5.55


def test_an_mp3_may_begin_inside_a_frame(tmp_path):
    path = encode(tmp_path / "a.mp3", SOUND, "libmp3lame", options=HEADERLESS)
    changed(path, lambda data: b"junk" * 500 + data[100:])
    assert heard_at(path, 1.7) == 1.7 - 1152 / RATE


def id3(body):
    return b"ID3\3\0\0" + bytes(len(body) >> shift & 127 for shift in (21, 14, 7, 0)) + body


PICTURE = np.random.default_rng(0).bytes(200_000)
APE = PICTURE + struct.pack("<8s4I8x", b"APETAGEX", 2000, len(PICTURE) + 32, 1, 0)


@pytest.mark.parametrize(
    ("before", "after"),
    [(b"", b""), (id3(PICTURE), b""), (b"", b"TAG".ljust(128)), (id3(PICTURE), APE + b"TAG".ljust(128))],
    ids=["bare", "id3v2", "id3v1", "all"],
)
@pytest.mark.parametrize("options", [{"id3v2_version": "0"}, HEADERLESS], ids=["counted", "headerless"])
def test_joined_mp3s_are_read_whole_and_their_tags_are_not_heard(tmp_path, caplog, before, after, options):
    parts = [
        encode(tmp_path / "b.mp3", one, "libmp3lame", options=options).read_bytes() for one in (SOUND, OTHER)
    ]
    (path := tmp_path / "a.mp3").write_bytes(b"".join(before + part + after for part in parts))
    frames = len(parts[0]) // 192  # at 64 kbit/s. A player plays them all, and the second part's header too
    assert heard_at(path, 1.7, OTHER) == 1.7 + frames * 1152 / RATE
    assert heard_at(path, 1.7) == 1.7 and not caplog.messages


def test_joined_mp3s_may_differ_in_rate_and_channels(tmp_path, caplog):
    second = encode(tmp_path / "b.mp3", np.stack([OTHER, OTHER], 1), "libmp3lame").read_bytes()
    path = changed(
        encode(tmp_path / "a.mp3", babble(rate=24_000), "libmp3lame", 24_000), lambda data: data + second
    )
    waveform, rate = read_audio(path)
    assert rate == 24_000 and locate(OTHER[RATE::2], waveform, rate) == pytest.approx(3.05, abs=0.05)
    assert "changes its number of channels at 2.0" in caplog.text


@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
def test_joined_ogg_files_are_read_whole(tmp_path, subtype):
    for name, sound in (("a.ogg", SOUND), ("b.ogg", OTHER)):
        soundfile.write(tmp_path / name, sound, RATE, subtype)
    path = changed(tmp_path / "a.ogg", lambda data: data + (tmp_path / "b.ogg").read_bytes())
    assert heard_at(path, 1.7, OTHER).expected == pytest.approx(3.7, abs=0.03)


@pytest.mark.parametrize(
    ("kind", "subtype"), [("OGG", "VORBIS"), ("OGG", "OPUS"), ("WAV", "GSM610"), ("WAV", "IMA_ADPCM")]
)
def test_parts_of_libsndfiles_compressed_forms_are_exact(tmp_path, kind, subtype):
    soundfile.write(path := tmp_path / "a", babble(20, 8000), 8000, subtype, format=kind)
    whole = read_audio(path)[0]
    for first in np.random.default_rng(0).integers(159_000, size=60):
        assert torch.equal(
            read_audio(path, first / 8000, (first + 800) / 8000)[0], whole[first : first + 800]
        )


def test_many_parts_are_decoded_once_and_a_new_file_anew(tmp_path, monkeypatch):
    paths = [encode(tmp_path / f"{at}.m4a", one, "aac") for at, one in enumerate((SOUND, OTHER))]
    opened, real_open = [], av.open
    monkeypatch.setattr(
        av, "open", lambda *given, **options: opened.append(1) or real_open(*given, **options)
    )
    with ThreadPoolExecutor(4) as pool:
        parts = list(
            pool.map(lambda at: read_audio(paths[at % 2], at // 2 / 100, (at // 2 + 1) / 100)[0], range(400))
        )
    assert torch.equal(torch.cat(parts[1::2]), read_audio(paths[1])[0])
    assert len(opened) == 4  # each for its length, and for its sound
    paths[1].replace(paths[0])
    assert heard_at(paths[0], 1, OTHER) == 1


def test_a_part_beyond_the_end_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"starts after the recording's end at 2\.00 s"):
        read_audio(encode(tmp_path / "a.m4a", SOUND, "aac"), 2.5, 3)


def test_other_audio_streams_are_told_of_once_for_many_parts(tmp_path, caplog):
    path = encode(tmp_path / "a.mkv", SOUND, "flac", others=[OTHER])
    assert heard_at(path, 1.5, start=1) == 0.5 == heard_at(path, 1, start=0.5)
    (message,) = caplog.messages
    assert "has 2 audio streams, and only number 1 is used" in message


def test_a_video_with_no_sound_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.mp4: has no audio stream"):
        read_audio(encode(tmp_path / "a.mp4", SOUND, None, video="mpeg4"))


@pytest.mark.parametrize(("suffix", "codec", "video"), [one for one in FORMS if one[0] not in ("mp2", "ac3")])
def test_a_file_that_was_cut_short_never_passes_for_whole(tmp_path, caplog, suffix, codec, video):
    for options in (None, {"movflags": "faststart"})[: 1 + (suffix in ("mp4", "m4a", "mov"))]:
        path = encode(tmp_path / f"{bool(options)}.{suffix}", SOUND, codec, video=video, options=options)
        caplog.clear()
        try:
            read_audio(changed(path, lambda data: data[: len(data) * 7 // 10 + 1]))
        except InputError as error:
            assert not options and "damaged" in str(error)
        else:
            assert "copy it again" in caplog.text


@pytest.mark.parametrize("kind", ["NIST", "RF64", "OGG"])
def test_nor_does_one_that_libsndfile_reads_even_in_parts(tmp_path, caplog, kind):
    soundfile.write(path := tmp_path / "a", babble(5), RATE, format=kind)
    read_audio(changed(path, lambda data: data[: len(data) * 7 // 10]), 0.5, 1)
    assert "shorter than its header says" in caplog.text


@pytest.mark.parametrize("junk", [bytes(3000), PICTURE[:3000]], ids=["zeros", "noise"])
@pytest.mark.parametrize(
    ("suffix", "codec"), [("mp3", "libmp3lame"), ("aac", "aac"), ("m4a", "aac"), ("ts", "aac")]
)
def test_damage_in_the_middle_is_told_and_the_rest_is_read(tmp_path, caplog, suffix, codec, junk):
    path = changed(
        encode(tmp_path / f"a.{suffix}", SOUND, codec), lambda data: data[:6000] + junk + data[9000:]
    )
    assert (heard_at(path, 1.7) == 1.7 or "later times may be off" in caplog.text) and caplog.messages


def test_a_playlist_opens_no_other_file_and_no_address(tmp_path, monkeypatch):
    requests = []

    class Recorder(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

    monkeypatch.chdir(tmp_path)
    encode(tmp_path / "other.ts", SOUND, "aac")
    playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:0\n#EXTINF:2,\n{}\n#EXT-X-ENDLIST\n"
    with http.server.HTTPServer(("127.0.0.1", 0), Recorder) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/other.ts"
        for at, text in enumerate(
            ["ffconcat version 1.0\nfile other.ts\n", *map(playlist.format, ("other.ts", address))]
        ):
            for suffix in ("mp4", "m3u8"):
                (path := tmp_path / f"{at}.{suffix}").write_text(text)
                with pytest.raises(InputError, match="no recording of a known kind"):
                    read_audio(path)
        server.shutdown()
    assert not requests


def test_too_long_a_recording_is_refused_undecoded(tmp_path):
    gapped = encode(tmp_path / "a.mka", SOUND, "flac", stamp=lambda at: at + 50_000 * (at > 1))
    frame = b"\xff\xe3\x18\xc0".ljust(72, b"\0")  # 72 ms of silence, at 8 kHz and 8 kbit/s
    (endless := tmp_path / "a.mp3").write_bytes(frame * (13 * 50_000))
    for path in (gapped, endless):
        with pytest.raises(InputError, match=r"claims to last 1[34] hours, and the limit is 12"):
            read_header(path)


@pytest.mark.parametrize(("suffix", "codec", "video"), FORMS)
def test_damage_gives_a_result_or_a_clear_error(tmp_path, suffix, codec, video):
    good = encode(tmp_path / f"good.{suffix}", SOUND[:9600], codec, video=video).read_bytes()
    survives(read_audio, tmp_path / f"a.{suffix}", good)
