"""DataLoaders whose steps depend only on their place, so that a stage can resume at any of them.

Lightning's own checkpoints resume exactly only between epochs. Here the order of the batches and each step's random
numbers follow from the stage's seed and the step's place, whatever the number of workers.
"""

import math
import os
import signal
import threading
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch.utils.data import DataLoader, Dataset, Sampler

from artasr.runtime import ranks
from artasr.training.batches import Step, StepSource


class _Place(NamedTuple):
    number: int | None  # in the source; None is a rank's idle step
    counts: bool = True
    seed: int | None = None


class _PlacedSteps(Dataset[Step]):
    def __init__(self, source: StepSource) -> None:
        self._source = source

    def __getitem__(self, place: _Place) -> Step:
        if place.number is None:
            return Step(counts=False)
        if place.seed is None:
            return self._source[place.number]
        # The training step's random numbers go on from those of the augmentation, which a worker may have drawn.
        torch.default_generator.manual_seed(place.seed)
        step = self._source[place.number]
        return replace(step, counts=place.counts, random_state=torch.get_rng_state().numpy().tobytes())


class StepOrder(Sampler[_Place]):
    """This rank's steps in the present epoch, from `first` on.

    Gradients take each batch together, so the ranks do not change what is optimised. Statistics take whole batches
    in turn and in a fixed order, so the ranks change only the order of sums in float64.
    """

    def __init__(
        self, source: StepSource, shares_batches: bool = False, seed: int = 0, epoch: Callable[[], int] = int
    ) -> None:
        self._seed, self._epoch, self.first = seed, epoch, 0
        self._counts: list[bool] | None
        self.source, self._counts = source.own_share() if shares_batches else (source, None)
        self.count = len(source) if shares_batches else math.ceil(len(source) / ranks.size())

    def __len__(self) -> int:
        return self.count - self.first

    def __iter__(self) -> Iterator[_Place]:
        generator = torch.Generator().manual_seed(self._seed_of("order"))
        order = torch.randperm(self.count, generator=generator).tolist()
        for step in range(self.first, self.count):
            if self._counts is None:
                number = step * ranks.size() + ranks.rank()
                yield _Place(number if number < len(self.source) else None)
            else:
                yield _Place(order[step], self._counts[order[step]], self._seed_of(step, ranks.rank()))

    def loader(self, num_workers: int) -> DataLoader:
        # With a generator of its own, the loader draws nothing from the one that the steps use.
        return batch_loader(
            _PlacedSteps(self.source),
            num_workers,
            sampler=self,
            generator=torch.Generator(),
            worker_init_fn=_obey_only_parent,
        )

    def _seed_of(self, *place: object) -> int:
        return zlib.crc32(repr((self._seed, self._epoch(), place)).encode())


def _obey_only_parent(_: int) -> None:
    """Slurm sends SIGTERM to all of a job's processes. A worker must outlive that, for its rank to save and stop."""

    def watch() -> None:
        while signal.sigwaitinfo([signal.SIGTERM]).si_pid != os.getppid():
            pass
        os._exit(0)

    if hasattr(signal, "sigwaitinfo"):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        threading.Thread(target=watch, daemon=True).start()


def batch_loader(dataset: Dataset, num_workers: int, **options: Any) -> DataLoader:
    """Make a DataLoader for a dataset whose items are batches. Its workers last, to keep their compiled graphs."""
    return DataLoader(
        dataset, batch_size=None, num_workers=num_workers, persistent_workers=num_workers > 0, **options
    )
