"""What every front end shares: resampling, framing and the power spectrum."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.features.signals import sinc_resample
from artasr.registry import Described
from artasr.values import Size

# The power of one step of 16-bit audio. It keeps digital silence near the quietest real recordings.
POWER_FLOOR = 2.0**-30
_LARGEST_FILTER_BANK = 10**6  # the resampler has a tap for each pair of phases


class CacheForm(NamedTuple):
    """How the feature cache keeps a front end's output.

    Attributes:
        key: plain values that differ whenever the features do.
        compute: maps a (samples,) waveform and its rate to the (rows, dimensions) values that are stored, and the
            number of frames that they stand for.
        dtype: the type in which the rows are stored.
        at_frames: maps the rows, in float32, and that number to the features. It is None if the rows are the frames.
            A DataLoader's workers get a copy, so it should hold no weights.
    """

    key: Any
    compute: Callable[[Tensor, int], tuple[Tensor, int]]
    dtype: type[np.floating] = np.float32
    at_frames: Callable[[Tensor, int], Tensor] | None = None


class FrontEnd(Described):
    """The base of the front ends, which turn (..., samples) waveforms into (..., frames, dimensions) features.

    Frame t is centred on the stretch from t to t + 1 shifts, so frame boundaries are times with no offset. A
    subclass sets `dimensions` and implements `forward`.

    Args:
        sample_rate: the rate, in Hz, that `forward` expects and `extract` resamples to.
        window_seconds: the length of each frame's Hamming window.
        shift_seconds: the time from one frame to the next.
        arguments: the subclass's further arguments, which a checkpoint stores.
    """

    dimensions: int
    window: Tensor

    def __init__(
        self, sample_rate: int, window_seconds: float, shift_seconds: float, **arguments: object
    ) -> None:
        super().__init__(
            sample_rate=sample_rate, window_seconds=window_seconds, shift_seconds=shift_seconds, **arguments
        )
        self.sample_rate = sample_rate
        self.shift = round(shift_seconds * sample_rate)
        width = round(window_seconds * sample_rate)
        if not 0 < self.shift <= width:
            raise InputError("features.shift_seconds must be above 0 and at most features.window_seconds")
        self.register_buffer("window", torch.hamming_window(width, periodic=False), persistent=False)

    @classmethod
    def argument_types(cls, arguments: Mapping[str, Any]) -> dict[str, Any]:
        return super().argument_types(arguments) | {"sample_rate": Size | None}  # null is the corpus's

    @property
    def frame_seconds(self) -> float:
        """The frame shift in seconds, after rounding to whole samples."""
        return self.shift / self.sample_rate

    @property
    def streams(self) -> tuple[int, ...]:
        """The dimensions of each of the streams that lie side by side in a frame."""
        return (self.dimensions,)

    def extract(self, waveform: Tensor, sample_rate: int) -> Tensor:
        """Compute the features of a (..., samples) waveform at any `sample_rate`, on any device."""
        return self(self.at_own_rate(waveform, sample_rate))

    def at_own_rate(self, waveform: Tensor, sample_rate: int) -> Tensor:
        """Resample a waveform for `forward`, and move it to this module's device."""
        self.check_sample_rate(sample_rate)
        return resample(waveform.to(self.window), sample_rate, self.sample_rate)

    def check_sample_rate(self, sample_rate: int) -> None:
        """Raise an error if audio at this rate lacks a band that the features need."""

    def extract_all(self, waveforms: Sequence[tuple[Tensor, int]]) -> list[Tensor]:
        """Do what `extract` does for each (samples,) waveform and its sample rate."""
        return [self.extract(*waveform) for waveform in waveforms]

    def fit(self, recordings: Iterable[tuple[Tensor, int]]) -> None:
        """Estimate what the features take from the training set's waveforms and rates. Most take nothing."""

    def cache_form(self) -> CacheForm:
        """Say how the features are cached: by default as they are, under the key of this module's description."""
        on_cpu = FrontEnd.build(**self.describe())  # so that all jobs write the same features

        def compute(waveform: Tensor, sample_rate: int) -> tuple[Tensor, int]:
            features = on_cpu.extract(waveform, sample_rate)
            return features, len(features)

        return CacheForm(self.describe(), compute)

    def count_frames(self, samples: int) -> int:
        """Count the frames that this many samples give. There is always at least one."""
        return max(1, (samples + self.shift // 2) // self.shift)

    def frames(self, waveform: Tensor) -> Tensor:
        """Cut a waveform into (..., frames, window samples) frames, and remove each one's DC offset."""
        samples, width = waveform.shape[-1], len(self.window)
        count = self.count_frames(samples)
        before = (width - self.shift) // 2
        after = (count - 1) * self.shift + width - before - samples
        mode = "reflect" if samples > width else "replicate"
        padded = torch.nn.functional.pad(waveform.reshape(-1, 1, samples), (before, max(after, 0)), mode)
        frames = padded.view(*waveform.shape[:-1], -1).unfold(-1, width, self.shift)[..., :count, :]
        return frames - frames.mean(-1, keepdim=True)

    def power_spectra(self, frames: Tensor, preemphasis: float, fft_size: int) -> Tensor:
        """Filter by 1 - preemphasis z^-1, apply the Hamming window, and give (..., fft_size / 2 + 1) powers."""
        windowed = frames * self.window
        windowed[..., 0] *= 1 - preemphasis
        windowed[..., 1:].addcmul_(frames[..., :-1], self.window[1:], value=-preemphasis)
        spectra = torch.fft.rfft(windowed, fft_size)
        return torch.add(*torch.view_as_real(spectra).square().unbind(-1))


def resample(waveform: Tensor, old_rate: int, new_rate: int) -> Tensor:
    if old_rate * new_rate <= _LARGEST_FILTER_BANK * math.gcd(old_rate, new_rate) ** 2:
        return sinc_resample(waveform, old_rate, new_rate)
    # Rates with no simple ratio, such as the 22,254 Hz of old Macintosh files, go through the spectrum.
    samples = max(1, round(waveform.shape[-1] * new_rate / old_rate))
    return torch.fft.irfft(torch.fft.rfft(waveform, norm="forward"), samples, norm="forward")


def with_differences(features: Tensor, orders: int, lengths: Sequence[int] = ()) -> Tensor:
    """Append `orders` orders of deltas, each a regression slope over two frames on either side.

    With `lengths`, the frames are those of several utterances, one after another, and no slope reaches across them.
    """
    counts = np.array(lengths or [features.shape[-2]])
    ends = counts.cumsum().repeat(counts)
    neighbours = (np.arange(len(ends)) + np.c_[[-2, -1, 1, 2]]).clip(ends - counts.repeat(counts), ends - 1)
    parts, places = [features], torch.from_numpy(neighbours.ravel()).to(features.device)
    for _ in range(orders):  # torchaudio's compute_deltas would take as long as the rest of a front end
        far_before, before, after, far_after = parts[-1].index_select(-2, places).chunk(4, -2)
        parts.append((after - before + 2 * (far_after - far_before)) / 10)
    return torch.cat(parts, -1)


def normalised_log_energy(power: Tensor, floor_db: float) -> Tensor:
    """Take the log of (..., frames, 1) energies relative to the loudest frame, floored at `floor_db` below it."""
    floor = 10 ** (-floor_db / 10)
    loudest = power.amax(-2, keepdim=True).clamp_min(POWER_FLOOR / floor)  # digital silence is not loud
    return (power / loudest).clamp_min(floor).log()
