"""Cosine coefficients of the bands of a linear spectrum."""

from itertools import pairwise

import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.features.front_end import POWER_FLOOR, FrontEnd, normalised_log_energy, with_differences
from artasr.features.signals import cepstral_cosines
from artasr.values import Amounts, Count, Counts, Number, Positive, Size


class SubBands(FrontEnd):
    """Sub-band cepstra: a stream for each band, lowest first, of its DCT coefficients from c1 on and its log energy.

    The defaults are those of Tomlinson, Russell, Moore, Buckland and Fawley, "Modelling asynchrony in speech using
    elementary single-signal decomposition": bins of 50 Hz up to 8 kHz, split at 4 kHz, 25 + 4 coefficients.

    Args:
        sample_rate: the rate, in Hz, that audio is resampled to.
        window_seconds: the length of each frame's Hamming window. Its inverse is the width of a bin.
        shift_seconds: the time from one frame to the next.
        preemphasis: the coefficient k of the filter 1 - k z^-1. 0 turns it off.
        splits_hz: the frequencies between the bands, in rising order.
        coefficients: the number of DCT coefficients in each band.
        highest_hz: the top of the last band, unless half the sample rate is lower.
        differences: the orders of deltas to append to each stream.
        energy_floor_db: how far below a band's loudest frame its energy is floored.
        mel_step: if given, a band's bins are first pooled by triangular filters about this many mel apart.
    """

    kind = "sub_bands"
    filters: Tensor
    transform: Tensor

    def __init__(
        self,
        sample_rate: Size = 16_000,
        window_seconds: Positive = 0.02,
        shift_seconds: Positive = 0.01,
        preemphasis: Number = 0,
        splits_hz: Amounts = (4000,),
        coefficients: Counts = (25, 4),
        highest_hz: Positive = 8000,
        differences: Count = 0,
        energy_floor_db: Positive = 50,
        mel_step: Positive | None = None,
    ) -> None:
        super().__init__(
            sample_rate,
            window_seconds,
            shift_seconds,
            preemphasis=preemphasis,
            splits_hz=list(splits_hz),
            coefficients=list(coefficients),
            highest_hz=highest_hz,
            differences=differences,
            energy_floor_db=energy_floor_db,
            mel_step=mel_step,
        )
        self.preemphasis, self.differences, self.energy_floor_db = preemphasis, differences, energy_floor_db
        self.splits_hz, self.coefficients = list(splits_hz), list(coefficients)
        self.check_sample_rate(sample_rate)
        if len(coefficients) != len(splits_hz) + 1:
            raise InputError(f"features.coefficients needs {len(splits_hz) + 1} numbers, one for each band")
        edges = [0, *splits_hz, min(highest_hz, sample_rate / 2)]
        bin_hz = sample_rate / len(self.window)
        filters, cosines = [], []
        for (low, high), count in zip(pairwise(edges), coefficients, strict=True):
            frequencies = (
                torch.arange(round(low / bin_hz), max(round(high / bin_hz), round(low / bin_hz))) * bin_hz
            )
            if len(frequencies) <= count:
                raise InputError(
                    f"the band from {low:g} to {high:g} Hz is too narrow for {count} coefficients; "
                    "give rising features.splits_hz further apart, or fewer features.coefficients"
                )
            filters.append(
                _triangles(frequencies, mel_step, count + 1) if mel_step else torch.eye(len(frequencies))
            )
            cosines.append(cepstral_cosines(count, filters[-1].shape[1]))
        self.bins = [len(band) for band in filters]
        self.register_buffer("filters", torch.block_diag(*filters), persistent=False)
        self.register_buffer("transform", torch.block_diag(*cosines), persistent=False)
        self.dimensions = sum(self.streams)

    @property
    def streams(self) -> tuple[int, ...]:
        return tuple((count + 1) * (1 + self.differences) for count in self.coefficients)

    def forward(self, waveform: Tensor) -> Tensor:
        """Map a (..., samples) waveform at `sample_rate` to (..., frames, dimensions), the streams side by side."""
        power = self.power_spectra(self.frames(waveform), self.preemphasis, len(self.window))[
            ..., : sum(self.bins)
        ]
        cosines = ((power @ self.filters + POWER_FLOOR).log() @ self.transform).split(self.coefficients, -1)
        energies = (
            normalised_log_energy(band.sum(-1, True), self.energy_floor_db)
            for band in power.split(self.bins, -1)
        )
        static = (torch.cat(parts, -1) for parts in zip(cosines, energies, strict=True))
        return torch.cat([with_differences(stream, self.differences) for stream in static], -1)

    def check_sample_rate(self, sample_rate: int) -> None:
        if self.splits_hz and max(self.splits_hz) >= sample_rate / 2:
            raise InputError(
                f"audio sampled at {sample_rate} Hz has nothing above the split at {max(self.splits_hz):g} Hz; "
                f"train with a lower one, such as features.splits_hz=[{sample_rate // 4}]"
            )


def _triangles(frequencies: Tensor, mel_step: float, fewest: int) -> Tensor:
    """Make (bins, filters) mel filters that stay inside the band, so that noise in another does not reach it."""
    mels = 2595 * torch.log10(1 + frequencies / 700)
    count = max(round(float(mels[-1] - mels[0]) / mel_step), fewest)
    step = (mels[-1] - mels[0]) / (count + 0.5)
    centres = mels[-1] - step * (torch.arange(count).flip(0) + 0.5)
    return (1 - (mels[:, None] - centres).abs() / step).clamp_min(0) if len(mels) > 1 else torch.ones(1, 1)
