"""Signals with no Fourier component above a cut-off, for a batch of unequal lengths."""

import math

import torch
from torch import Tensor

_MOST_DENSE_CELLS = 2**18  # frames times cosines, up to which a matrix product is faster than the FFT


class CosineBasis:
    """Each utterance's orthonormal DCT basis, cos(pi k (t + 1/2) / length), up to `cutoff` cycles a frame.

    It is the Fourier basis of the signal followed by its mirror image, so the signal's end is not tied to its
    start. Both transforms are zero past an utterance's own frames or coefficients.
    """

    def __init__(self, lengths: Tensor, frames: int, cutoff: float) -> None:
        self._lengths = lengths.double()[:, None].clamp_min(1)
        counts = (2 * cutoff * self._lengths + 1e-9).floor().minimum(self._lengths - 1) + 1
        orders = torch.arange(min(math.floor(2 * cutoff * frames + 1e-9) + 1, frames), device=lengths.device)
        times = torch.arange(frames, device=lengths.device)
        self.inside = times < lengths[:, None]  # (batch, frames)
        scales = ((2 - (orders == 0).double()) / self._lengths).sqrt() * (orders < counts)
        self._matrix = None  # (batch, cosines, frames)
        self._casts: dict[torch.dtype, Tensor] = {}
        if frames * len(orders) <= _MOST_DENSE_CELLS:
            angles = (times + 0.5) * orders[:, None] * (math.pi / self._lengths[..., None])
            self._matrix = angles.cos_().mul_(scales[..., None]).mul_(self.inside[:, None])
            return
        self._by_order, self._by_time = scales * self._chirp(orders), self.inside * self._chirp(times + 0.5)
        self._size = _fast_size(frames + len(orders))
        lags = torch.arange(self._size, device=lengths.device)
        self._to_orders = torch.fft.fft(self._chirp((lags + frames - 1) % self._size - frames + 0.5).conj())
        self._to_times = torch.fft.fft(
            self._chirp((lags + len(orders) - 1) % self._size - len(orders) + 1.5).conj()
        )

    def analyse(self, signals: Tensor) -> Tensor:
        """Map (batch, frames, dimensions) signals to (batch, cosines, dimensions) coefficients."""
        if self._matrix is not None:
            return self._product(signals, transposed=False)
        return self._transform(signals, self._by_time, self._to_orders, self._by_order)

    def synthesise(self, coefficients: Tensor) -> Tensor:
        """Map (batch, cosines, dimensions) coefficients to (batch, frames, dimensions) signals."""
        if self._matrix is not None:
            return self._product(coefficients, transposed=True)
        return self._transform(coefficients, self._by_order, self._to_times, self._by_time)

    def smooth(self, signals: Tensor) -> Tensor:
        return self.synthesise(self.analyse(signals))

    def _product(self, values: Tensor, transposed: bool) -> Tensor:
        assert self._matrix is not None
        dtype = torch.promote_types(values.dtype, torch.float32)
        matrix = self._casts[dtype] = self._casts[dtype] if dtype in self._casts else self._matrix.to(dtype)
        with torch.autocast(values.device.type, enabled=False):
            return (matrix.mT if transposed else matrix) @ values.to(dtype)

    def _chirp(self, positions: Tensor) -> Tensor:
        return torch.exp(0.5j * math.pi * positions.double().square() / self._lengths)

    def _transform(self, values: Tensor, before: Tensor, kernel: Tensor, after: Tensor) -> Tensor:
        """Bluestein's 2kt = k^2 + t^2 - (k - t)^2 makes it a convolution, so one FFT size serves every length."""
        dtype = torch.complex128 if values.dtype == torch.float64 else torch.complex64
        before, kernel, after = (part.to(dtype)[:, None] for part in (before, kernel, after))
        convolved = torch.fft.ifft(torch.fft.fft(values.mT * before, self._size) * kernel)
        return (convolved[..., : after.shape[2]] * after).real.mT.contiguous()


def _fast_size(least: int) -> int:
    return min(odd << max(math.ceil(math.log2(least / odd)), 0) for odd in (1, 3, 5))
