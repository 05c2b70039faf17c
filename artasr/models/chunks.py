"""Statistics of more frames than can be joined into one tensor."""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

MOST_VALUES = 1 << 24  # in a chunk


def in_chunks(rows: Iterable[tuple[Tensor, ...]]) -> Iterator[list[tuple[Tensor, ...]]]:
    """Group utterances, each of which is a tuple of tensors, into lists of bounded size."""
    chunk, values = [], 0
    for row in rows:
        chunk.append(row)
        if (values := values + sum(part.numel() for part in row)) >= MOST_VALUES:
            yield chunk
            chunk, values = [], 0
    if chunk:
        yield chunk


def joined_chunks(utterances: Iterable[Tensor]) -> Iterator[Tensor]:
    for chunk in in_chunks((frames,) for frames in utterances):
        yield torch.cat([frames for (frames,) in chunk])


class ColumnMeans:
    """The mean of each column, over the rows where it is not NaN."""

    def __init__(self) -> None:
        self._sums = self._counts = torch.zeros(())

    def add(self, frames: Tensor) -> None:
        counts = (~frames.isnan()).sum(0).double()
        self._sums = self._sums + counts * frames.nanmean(0).nan_to_num()
        self._counts, self._dtype = self._counts + counts, frames.dtype

    @property
    def value(self) -> Tensor:
        return (self._sums / self._counts).to(self._dtype)


class Scatter:
    """The count, mean and covariance of (frames, dimensions) chunks, pooled in float64."""

    def __init__(self, chunks: Iterable[Tensor] = ()) -> None:
        self.count, self.mean, self._squares = 0, torch.zeros(()), torch.zeros(())
        for frames in chunks:
            self.add(frames)

    def add(self, frames: Tensor) -> None:
        step, share = frames.mean(0).double() - self.mean, len(frames) / (self.count + len(frames))
        self._squares = self._squares + self.count * share * step.outer(step)
        if len(frames) > 1:
            self._squares += (len(frames) - 1) * frames.T.cov().double()
        self.count, self.mean = self.count + len(frames), self.mean + share * step

    @property
    def covariance(self) -> Tensor:
        return self._squares / (self.count - 1)
