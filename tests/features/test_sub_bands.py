import numpy as np
import pytest
import scipy.fft
import torch
from torch.testing import assert_close

from artasr import InputError
from artasr.data.noise import Noise
from artasr.features import SubBands


@pytest.mark.parametrize(
    ("rate", "splits", "counts"),
    [(20_000, [4000], [25, 4]), (16_000, [900, 2500], [5, 0, 3]), (16_000, [], [30])],
)
def test_equals_the_papers_description_in_numpy(rate, splits, counts):
    waveform, width = torch.randn(rate // 10), rate // 50
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(waveform.double(), width // 4, "reflect"), width)
    frames = frames[:: width // 2] - frames[:: width // 2].mean(1, keepdims=True)
    power = np.abs(np.fft.rfft(frames * np.hamming(width))[:, :160]) ** 2
    expected = []
    for band, count in zip(np.split(power, [hertz // 50 for hertz in splits], 1), counts, strict=True):
        expected += [
            scipy.fft.dct(np.log(band), norm="ortho")[:, 1 : count + 1],
            np.log(band.sum(1) / band.sum(1).max()),
        ]
    front_end = SubBands(rate, splits_hz=splits, coefficients=counts)
    assert_close(front_end(waveform), torch.tensor(np.column_stack(expected)).float(), atol=5e-3, rtol=0)
    assert front_end.streams == tuple(count + 1 for count in counts)


@pytest.mark.parametrize("mel_step", [None, 110])
def test_noise_in_one_band_has_its_level_and_spares_the_other_stream(mel_step):
    waveform, front_end = torch.randn(16_000), SubBands(differences=2, mel_step=mel_step)
    noisy = Noise(snr_db=6, low_hz=4500).added_to(waveform, 16_000)
    assert 20 * (waveform.norm() / (noisy - waveform).norm()).log10() == pytest.approx(6, abs=1e-3)
    assert torch.equal(noisy, Noise(6, 4500).added_to(waveform, 16_000))
    low, high = (front_end(noisy) - front_end(waveform)).abs().split(front_end.streams, 1)
    assert low.mean() < 0.1 * high.mean()  # the window leaks a little


def test_audio_with_nothing_above_the_split_is_refused():
    with pytest.raises(InputError, match=r"8000 Hz has nothing above the split.*splits_hz=\[2000\]"):
        SubBands(8000)
    with pytest.raises(InputError, match="nothing above the split"):
        SubBands(16_000).extract(torch.randn(8000), 8000)


@pytest.mark.parametrize(("splits", "counts"), [([4000], [25]), ([500], [25, 4]), ([3000, 2000], [2, 2, 2])])
def test_bands_that_cannot_be_are_refused(splits, counts):
    with pytest.raises(InputError, match="coefficients"):
        SubBands(splits_hz=splits, coefficients=counts)
