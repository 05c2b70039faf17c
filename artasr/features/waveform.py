"""The samples themselves, for encoders that make their own features."""

from torch import Tensor
from torch.nn.functional import pad

from artasr.features.front_end import POWER_FLOOR, FrontEnd
from artasr.values import Positive, Size, Switch


class Waveform(FrontEnd):
    """A front end that only cuts the samples into frames that do not overlap, for encoders that read raw audio.

    Args:
        sample_rate: the rate, in Hz, that audio is resampled to.
        shift_seconds: the length of a frame.
        standardise: whether each recording first gets mean 0 and variance 1.
    """

    kind = "waveform"

    def __init__(
        self, sample_rate: Size = 16_000, shift_seconds: Positive = 0.01, standardise: Switch = True
    ) -> None:
        super().__init__(sample_rate, shift_seconds, shift_seconds, standardise=standardise)
        del self.arguments["window_seconds"]
        self.dimensions, self.standardise = self.shift, standardise

    def forward(self, waveform: Tensor) -> Tensor:
        """Map a (..., samples) waveform to (..., frames, samples in a frame), padding or trimming its end to fit."""
        if self.standardise:
            waveform = waveform - waveform.mean(-1, keepdim=True)
            waveform = waveform / (waveform.square().mean(-1, keepdim=True) + POWER_FLOOR).sqrt()
        count = self.count_frames(waveform.shape[-1])
        return pad(waveform, (0, count * self.shift - waveform.shape[-1])).unflatten(-1, (count, self.shift))
