import struct

import numpy as np
import pytest
import soundfile
import torch

from artasr import InputError
from artasr.features import MelCepstra
from artasr.features.bandwidth import bandwidth, narrow_band_problem
from artasr.features.front_end import resample
from artasr.formats.audio import count_channels, read_audio, read_header

RATE = 16_000
TIMES = np.arange(RATE) / RATE
SOUND = (0.5 * np.sin(2 * np.pi * (200 + 900 * TIMES) * TIMES) * np.hanning(RATE)).astype(np.float32)


@pytest.fixture
def saved(tmp_path):
    def save(name="a.wav", samples=SOUND, change=None, **options):
        soundfile.write(path := tmp_path / name, samples, RATE, **options)
        if change:
            path.write_bytes(change(path.read_bytes()))
        return path

    return save


def error_db(path, **clip):
    waveform, rate = read_audio(path, **clip)
    assert (rate, len(waveform)) == (RATE, RATE)
    return 10 * np.log10(np.sum((waveform.numpy() - SOUND) ** 2) / np.sum(SOUND**2) + 1e-30)


@pytest.mark.parametrize(
    ("name", "options", "most_db"),
    [
        ("a.wav", {"subtype": "PCM_U8"}, -30),
        ("a.WAV", {"subtype": "PCM_24", "format": "WAVEX"}, -100),
        ("a é b.wav", {"subtype": "PCM_32"}, -100),
        ("a.wav", {"subtype": "FLOAT"}, -100),
        ("a.wav", {"subtype": "DOUBLE", "format": "RF64"}, -100),
        ("a.wav", {"subtype": "ULAW"}, -30),
        ("a.flac", {}, -80),
        ("a.AIFF", {}, -75),
        ("a.sph", {"format": "NIST"}, -75),
        ("a.wav", {"format": "NIST", "subtype": "ULAW"}, -30),
        ("a.ogg", {}, -25),
        ("a.mp3", {}, -20),  # so no coder's delay is left in it
    ],
)
def test_every_form_gives_the_same_samples(saved, name, options, most_db):
    assert error_db(saved(name, **options)) < most_db


@pytest.mark.parametrize("claimed", [0, 1000, 10**6, 2**31 - 1, 2**32 - 1])
def test_a_wrong_length_in_the_header_loses_nothing(saved, claimed, caplog):
    size = struct.pack("<I", claimed)
    path = saved(change=lambda data: data[:4] + size + data[8:40] + size + data[44:])
    assert error_db(path) < -75 and read_header(path).seconds == 1
    assert ("shorter than its header" in caplog.text) == (claimed == 10**6)


@pytest.mark.parametrize("tail", [b"LIST\x0c\0\0\0INFOISFT\0\0\0\0", b"TAG" + b"x" * 125])
def test_metadata_after_the_samples_is_not_heard(saved, tail):
    assert error_db(saved(change=lambda data: data + tail)) < -75


def with_flac_length(samples):
    return lambda data: data[:21] + ((data[21] >> 4 << 36) + samples).to_bytes(5) + data[26:]


def test_a_flac_stream_is_read_and_an_absurd_one_refused(saved):
    assert error_db(saved("a.flac", change=with_flac_length(0))) < -80
    with pytest.raises(InputError, match=r"a\.flac: claims to last 1193 hours, and the limit is 12"):
        read_audio(saved("a.flac", change=with_flac_length(2**36 - 1)))


def test_a_huge_file_is_refused_unread(saved):
    with (path := saved()).open("r+b") as file:
        file.truncate(33 * 10**9)  # sparse
    with pytest.raises(InputError, match="over 32 GB"):
        read_audio(path)


def test_integers_saved_as_floats_are_scaled(saved):
    assert error_db(saved(samples=SOUND * 2**15, subtype="FLOAT")) < -100


def test_channels(saved, caplog):
    path = saved(samples=np.stack([0 * SOUND, SOUND], 1))
    assert error_db(path, channel=2) < -75 and not read_audio(path, channel=1)[0].any()
    assert error_db(path) == pytest.approx(-6, abs=0.1)
    with pytest.raises(InputError, match="no channel 3; choose from 1 to 2"):
        read_audio(path, channel=3)
    assert error_db(saved(samples=np.stack([SOUND, -0.99 * SOUND], 1))) < -75 and "cancel" in caplog.text
    assert count_channels(path) == 2
    assert error_db(saved(), channel=2) < -75 and count_channels(saved()) == 1


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
def test_a_part_is_that_part_of_the_whole(saved, name):
    path = saved(name)
    assert torch.equal(read_audio(path, 0.25, 1.5)[0], read_audio(path)[0][4000:])
    with pytest.raises(InputError, match="starts after the recording's end"):
        read_audio(path, 2, 3)


@pytest.mark.parametrize("samples", [0 * SOUND, np.sign(SOUND), np.ones(RATE)])
def test_silence_and_clipping_give_finite_features(saved, samples):
    assert MelCepstra().extract(*read_audio(saved(samples=samples))).isfinite().all()


def test_a_narrow_band_is_seen_at_any_rate():
    wide = torch.randn(RATE) / 10
    narrow = resample(resample(wide, RATE, 8000), 8000, RATE)
    assert bandwidth(wide, RATE) == 8000 and bandwidth(narrow, RATE) == pytest.approx(4100, abs=200)
    assert "4.0 kHz against 8.0" in narrow_band_problem(4000, 8000) and not narrow_band_problem(7000, 8000)


@pytest.mark.parametrize("rate", [8000, 16_000, 44_100])
def test_frames_have_no_offset_in_time(rate):
    """A burst from 0.5 to 0.6 s is spread evenly round frames 50 to 59."""
    times = (torch.arange(rate) + 0.5) / rate
    burst = torch.sin(2000 * torch.pi * times) * ((times > 0.5) & (times < 0.6))
    energies = MelCepstra().extract(burst, rate)[:, 12].exp()
    assert float((energies * (torch.arange(100) + 0.5)).sum() / energies.sum()) == pytest.approx(55, abs=0.02)
