"""SPHERE files, compressed here by the plainest rules of shorten."""

import io
import shlex

import numpy as np
import pytest
import soundfile

from artasr import InputError
from artasr.formats.audio import count_channels, read_audio, read_header
from tests.formats.media_files import babble
from tests.formats.test_damaged_input import survives

SIGNED_16_BITS, MU_LAW, OLDER_MU_LAW = 5, 8, 0
SAMPLES = (np.stack([babble(1.01, 8000, seed) for seed in (0, 1)], 1) * 2**15).astype(np.int64)


def rice(value, bits):
    return "0" * (value >> bits) + "1" + (f"{value % 2**bits:0{bits}b}" if bits else "")


def number(value):
    return rice(value.bit_length(), 2) + rice(value, value.bit_length())


def shortened(samples, kind, coding, checksum):
    """Each block holds first differences (command 1); command 5 sets a block's size, and 4 ends the stream."""
    bits = [number(value) for value in (kind, samples.shape[1], 256, 0, 0, 0)]
    steps = np.diff(samples, axis=0, prepend=0)
    for first in range(0, len(steps), 256):
        if len(block := steps[first : first + 256]) < 256:
            bits += [rice(5, 2), number(len(block))]
        for channel in block.T.tolist():
            bits += [
                rice(1, 2),
                rice(9, 3),
                *(rice(2 * one if one >= 0 else -2 * one - 1, 10) for one in channel),
            ]
    stream = "".join([*bits, rice(4, 2)])
    stream += "0" * (-len(stream) % 32)
    header = (
        f"NIST_1A\n   1024\nchannel_count -i {samples.shape[1]}\nsample_count -i {len(samples)}\nsample_rate -i 8000\n"
        f"sample_coding -s{len(coding) + 23} {coding},embedded-shorten-v2.00\n"
        f"sample_checksum -i {checksum % 2**16}\nend_head\n"
    )
    return header.encode().ljust(1024) + b"ajkg\2" + int(stream, 2).to_bytes(len(stream) // 8)


PCM = shortened(SAMPLES, SIGNED_16_BITS, "pcm", SAMPLES.sum())


@pytest.mark.parametrize("name", ["a.sph", "a.wv1", "A.WAV"])
def test_every_sample_comes_back(tmp_path, caplog, name):
    (path := tmp_path / name).write_bytes(PCM)
    assert read_header(path) == (8000, 1.01) and count_channels(path) == 2
    assert np.array_equal(read_audio(path, channel=1)[0] * 2**15, SAMPLES[:, 0])
    assert np.array_equal(read_audio(path, 0.5, 0.75, 2)[0] * 2**15, SAMPLES[4000:6000, 1])
    assert not caplog.messages


@pytest.mark.parametrize("kind", [MU_LAW, OLDER_MU_LAW])
def test_mu_law_is_expanded_as_libsndfile_does_it(tmp_path, caplog, kind):
    codes = np.random.default_rng(0).integers(256, size=3000)
    ascending = (
        [*range(128), *range(255, 127, -1)] if kind == MU_LAW else [127, *range(127), *range(255, 127, -1)]
    )
    ranks = np.array([ascending.index(code) - 128 for code in codes])
    (path := tmp_path / "a.sph").write_bytes(shortened(ranks[:, None], kind, "ulaw", codes.sum()))
    plain = io.BytesIO(codes.astype(np.uint8).tobytes())
    expected, _ = soundfile.read(plain, format="RAW", subtype="ULAW", samplerate=8000, channels=1)
    assert np.array_equal(read_audio(path)[0], expected) and not caplog.messages


def test_a_cut_and_a_changed_bit_are_told(tmp_path, caplog):
    (cut := tmp_path / "a.sph").write_bytes(PCM[:15_000])
    assert 0.4 < len(read_audio(cut)[0]) / 8000 < 0.7 and "shorter than its header" in caplog.text
    (wrong := tmp_path / "b.sph").write_bytes(shortened(SAMPLES, SIGNED_16_BITS, "pcm", SAMPLES.sum() + 1))
    read_audio(wrong)
    assert "checksum" in caplog.text


def test_what_cannot_be_read_comes_with_a_safe_command(tmp_path):
    head = b"NIST_1A\n   1024\nsample_coding -s25 pcm,embedded-wavpack-v1.0\n"
    (path := tmp_path / "it's $(x); a.sph").write_bytes(head.ljust(2000))
    with pytest.raises(InputError) as caught:
        read_audio(path)
    command = shlex.split(str(caught.value).partition("convert it with: ")[2])
    assert command[0] == "sph2pipe" and str(path) in command


@pytest.mark.parametrize(("kind", "coding"), [(SIGNED_16_BITS, "pcm"), (MU_LAW, "ulaw")])
def test_damage_gives_a_result_or_a_clear_error(tmp_path, kind, coding):
    survives(read_audio, tmp_path / "a.sph", shortened(SAMPLES[:600] // 256, kind, coding, 0))
