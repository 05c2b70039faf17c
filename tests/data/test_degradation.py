import numpy as np
import pytest
import torch
from scipy.signal import correlate, welch

from artasr.data.degradation import Degradation, in_room, over_telephone, with_noise
from artasr.formats.audio import read_audio


@pytest.fixture(scope="module")
def speech(demo):
    return read_audio(min(demo.glob("train/*/*.wav")))


def test_each_copy_is_its_own_and_repeats_and_keeps_the_times(speech):
    waveform, rate = speech
    degradation = Degradation(reverberation=0, telephone=0.4, codec=0.9)
    copies = [degradation.copy(number).added_to(waveform, rate) for number in range(12)]
    assert torch.equal(copies[3], degradation.copy(3).added_to(waveform, rate))
    assert len({float(copy.sum()) for copy in copies}) == 12
    assert {correlate(copy, waveform).argmax() for copy in copies} == {len(waveform) - 1}


def test_a_room_adds_a_tail_after_the_direct_sound():
    click = np.eye(1, 32_000, 1000, np.float32)[0]
    heard = in_room(click, 16_000, np.random.default_rng(0))
    energies = np.square(heard[1001:9001]).reshape(4, -1).sum(1)
    assert (
        np.abs(heard[:1000]).max() < 1e-5
        and heard[1000] == pytest.approx(1)
        and (np.diff(energies) < 0).all()
    )


@pytest.mark.parametrize("seed", range(8))
def test_noise_lies_between_5_and_30_db_below_the_speech(speech, seed):
    samples = speech[0].numpy()
    noise = with_noise(samples, speech[1], np.random.default_rng(seed)) - samples
    assert 5 <= 20 * np.log10(np.linalg.norm(samples) / np.linalg.norm(noise)) <= 30


def test_a_telephone_line_passes_its_band_alone():
    noise = np.random.default_rng(0).normal(0, 0.1, 32_000).astype(np.float32)
    hertz, powers = welch(over_telephone(noise, 16_000), 16_000)
    inside = powers[(hertz > 500) & (hertz < 3200)]
    assert inside.min() > inside.max() / 4 and powers[hertz > 4300].max() < inside.min() / 1000
