"""Our signal operations against torchaudio's, on whose features the released models were trained."""

import pytest
import torch
from torch.testing import assert_close

from artasr import InputError
from artasr.features import signals


@pytest.fixture
def peer():
    try:
        return signals.torchaudio_module("functional")
    except InputError as error:
        pytest.skip(str(error))


@pytest.mark.parametrize(
    "rates", [(8000, 16_000), (44_100, 16_000), (48_000, 16_000), (17_600, 16_000), (9, 9)]
)
@pytest.mark.parametrize("shape", [(1,), (4411,), (2, 3, 1000), (400_003,)])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_resampling(peer, rates, shape, dtype):
    waveform = torch.randn(shape, dtype=dtype)
    expected = peer.resample(waveform, *rates, lowpass_filter_width=32, rolloff=0.98)
    assert_close(signals.sinc_resample(waveform, *rates), expected, rtol=0, atol=0)


@pytest.mark.parametrize(
    ("size", "bands", "rate"), [(512, 24, 16_000), (256, 40, 8000), (400, 80, 16_000), (1024, 64, 22_051)]
)
def test_mel_filters_and_cosines(peer, size, bands, rate):
    arguments = size // 2 + 1, 0, rate / 2, bands, rate
    assert torch.equal(signals.mel_filters(size, bands, rate), peer.melscale_fbanks(*arguments))
    assert torch.equal(
        signals.mel_filters(size, bands, rate, True), peer.melscale_fbanks(*arguments, "slaney", "slaney")
    )
    assert torch.equal(signals.cepstral_cosines(12, bands), peer.create_dct(13, bands, "ortho")[:, 1:])


def test_empty_mel_bands_get_a_warning():
    with pytest.warns(UserWarning, match="some of 200 mel bands"):
        signals.mel_filters(256, 200, 8000)


@pytest.mark.parametrize("samples", [10, 1001])
def test_convolution(peer, samples):
    waveform, filters = torch.randn(1, 2, samples), torch.randn(3, 1, 255)
    assert torch.equal(
        signals.centred_convolution(waveform, filters), peer.fftconvolve(waveform, filters, "same")
    )


@pytest.mark.parametrize(("axis", "longest"), [(2, 9), (3, 5), (3, 0)])
def test_masks(peer, axis, longest):
    found = []
    for module in (signals, peer):
        torch.manual_seed(1)
        found.append(module.mask_along_axis_iid(torch.ones(40, 1, 30, 12), longest, 0.0, axis))
    assert torch.equal(*found)
