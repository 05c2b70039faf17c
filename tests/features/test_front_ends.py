import numpy as np
import pytest
import scipy.fft
import torch
from torch.testing import assert_close

from artasr.features import FrontEnd, LogMel, MelCepstra, Normaliser
from artasr.features.normaliser import moments


def test_cepstra_equal_the_papers_description_in_numpy():
    waveform = torch.randn(3200) * torch.logspace(-4, 0, 3200)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(waveform.double(), 120, "reflect"), 400)[::160]
    frames = frames - frames.mean(1, keepdims=True)
    emphasised = frames - 0.97 * np.column_stack([frames[:, 0], frames[:, :-1]])
    power = np.abs(np.fft.rfft(emphasised * np.hamming(400), 512)) ** 2
    edges = 700 * (10 ** (np.linspace(0, 2595 * np.log10(1 + 8000 / 700), 26) / 2595) - 1)
    triangles = [np.interp(np.linspace(0, 8000, 257), edges[k : k + 3], [0, 1, 0]) for k in range(24)]
    cepstra = scipy.fft.dct(np.log(power @ np.transpose(triangles) + 2.0**-30), norm="ortho")[:, 1:13]
    energy = np.log((frames**2).sum(1))
    liftered = cepstra * (1 + 11 * np.sin(np.pi * np.arange(1, 13) / 22))
    parts = [np.column_stack([liftered, np.maximum(energy - energy.max(), np.log(1e-5))])]
    for _ in range(2):
        padded = np.pad(parts[-1], [(2, 2), (0, 0)], "edge")
        parts.append((padded[3:-1] - padded[1:-3] + 2 * (padded[4:] - padded[:-4])) / 10)
    assert_close(MelCepstra()(waveform), torch.tensor(np.hstack(parts)).float(), atol=5e-3, rtol=1e-4)


def test_a_frame_is_centred_on_its_own_stretch():
    click = torch.zeros(16_000)
    click[50 * 160 + 79 : 50 * 160 + 81] = 1
    loudness = LogMel(preemphasis=0)(click)[:, 12]
    assert len(loudness) == 100 and loudness.argmax() == 50
    assert_close(loudness[49], loudness[51])


@pytest.mark.parametrize("samples", [1, 100, 400, 401, 5000])
def test_digital_silence_and_tiny_recordings_are_finite(samples):
    assert MelCepstra()(torch.zeros(samples)).isfinite().all()


@pytest.mark.parametrize("other", [44_100, 22_254])
def test_other_rates_are_resampled(other):
    def chord(rate):
        return sum(
            torch.sin(2 * torch.pi * hertz * torch.arange(rate) / rate) for hertz in range(150, 7000, 230)
        )

    assert_close(
        LogMel().extract(chord(other), other)[2:-2], LogMel()(chord(16_000))[2:-2], atol=0.05, rtol=0
    )


def test_batches_gradients_and_descriptions():
    front_end, waveforms = MelCepstra(8000, cepstra=7), torch.randn(2, 3, 900, requires_grad=True)
    features = front_end(waveforms)
    assert features.shape == (2, 3, 11, front_end.dimensions)
    assert_close(
        FrontEnd.build(**front_end.describe())(waveforms[1, 2]), features[1, 2], atol=1e-4, rtol=1e-4
    )
    assert torch.autograd.grad(features.square().sum(), waveforms)[0].ne(0).all()


def test_normalisation_by_utterance_speaker_and_prior():
    first, second = torch.randn(50, 3) * 4 + 9, torch.randn(30, 3) - 2
    alone = Normaliser(3, variance=True, prior_frames=0)(first)
    assert_close(alone, (first - first.mean(0)) / first.std(0, correction=0))
    both, by_speaker = torch.cat([first, second]), Normaliser(3, "speaker", variance=False, prior_frames=0)
    assert_close(by_speaker(first, by_speaker.voice([first, second])), first - both.mean(0))
    with_prior = Normaliser(3, variance=True, prior_frames=30)
    with_prior.fit(moments(second))
    assert_close(with_prior(first), (first - both.mean(0)) / both.std(0, correction=0))
