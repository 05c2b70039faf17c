"""Training from summed statistics, with no gradients: EM, and other estimates in closed form."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any, cast

import torch
from torch import nn
from torch.optim import Optimizer

from artasr.errors import InputError
from artasr.models.acoustic_model import EMModel, fit_statistics
from artasr.recogniser import Recogniser
from artasr.threads import sharing_threads
from artasr.training.batches import Batch
from artasr.training.modules import Statistics, TrainingModule

_MOST_STEPS_AT_ONCE = 4
_FULL_PASS_EVERY = 8  # so that a pause or a pronunciation that lost out can come back


def growth_schedule(iterations: int, begin: float = 0.15, end: float = 0.9) -> list[float]:
    """Single Gaussians find the alignment first, then mixtures grow evenly, and the last iterations settle."""
    done = [(iteration + 1) / iterations for iteration in range(iterations - 1)]
    return [min(max((share - begin) / (end - begin), 0.0), 1.0) for share in done] + [0.0] * min(
        iterations, 1
    )


class StatisticsModule(TrainingModule):
    """Each step adds a batch's statistics to the sums, and changes no parameter."""

    def __init__(self, model: Recogniser | nn.Module) -> None:
        super().__init__(model)
        self.automatic_optimization = False

    def accumulate(self, batch: Batch) -> None:
        raise NotImplementedError

    def training_step(self, batch: Batch) -> None:
        if batch.counts and not self.is_counted:
            self.accumulate(batch)
        # Lightning's empty optimiser only counts the step. ModelCheckpoint saves nothing while that count stands still.
        cast(Optimizer, self.optimizers()).step()


class Alternation(StatisticsModule):
    """Each batch adds `gather(model, features, graphs, lengths)` to the sums, for `estimate(model, sums)`."""

    def __init__(
        self, model: nn.Module, gather: Callable[..., Statistics], estimate: Callable[..., None]
    ) -> None:
        super().__init__(model)
        self._gather, self._estimate = gather, estimate

    def accumulate(self, batch: Batch) -> None:
        self.add(self.validation_statistics(batch))

    def validation_statistics(self, batch: Batch) -> Statistics:
        return self._gather(self.model, batch.features, batch.graphs, batch.lengths)

    def update(self, sums: Statistics) -> None:
        self._estimate(self.model, sums)


class EMModule(StatisticsModule):
    """Trains a model by expectation-maximisation (Baum-Welch). Each batch is an E step, and an epoch ends in an M step.

    It logs `train_loss` and `val_loss`, the negative log likelihood a frame, and for a recogniser `val_wer`.

    Args:
        model: an `EMModel`, or a recogniser that has one. A new model needs its `flat_start` first.
        grow: whether mixtures are split on the way, so that they have their full size before `max_epochs` ends.
        grown: the share of that growth which the model has behind it already.
    """

    model: EMModel

    def __init__(self, model: Recogniser | EMModel, grow: bool = True, grown: float = 0.0) -> None:
        super().__init__(model)
        if not hasattr(self.model, "maximise"):
            raise InputError(f"a {type(self.model).__name__} cannot be trained by EM; use GradientModule")
        self.grow, self.grown = grow, grown
        self._running: deque[tuple[int, Callable[[], Any]]] = deque()
        self._pool: ThreadPoolExecutor | None = None

    def begin_epoch(self, resources: ExitStack) -> None:
        """Between its kernels a step runs on one core, so on the CPU a few run side by side, in order."""
        count = math.gcd(torch.get_num_threads(), _MOST_STEPS_AT_ONCE) if self.device.type == "cpu" else 1
        if count > 1 and self.trainer.num_training_batches >= 2 * count:
            self._pool = resources.enter_context(sharing_threads(count))
            resources.callback(setattr, self, "_pool", None)

    def accumulate(self, batch: Batch) -> None:
        last = self.notes.pop(batch.index, None)
        # Corridors are for the CPU, where a stage that goes on elsewhere may have been begun.
        near = last if self.epoch % _FULL_PASS_EVERY and self.device.type == "cpu" else None
        expect = partial(self.model.expect_near, batch.features, batch.graphs, batch.lengths, near)
        self._running.append((batch.index, self._pool.submit(expect).result if self._pool else expect))
        self.settle(_MOST_STEPS_AT_ONCE if self._pool else 0)

    def settle(self, leaving: int = 0) -> None:
        while len(self._running) > leaving:
            index, result = self._running.popleft()
            statistics, note = result()
            self.add(statistics)
            if note is not None:
                self.notes[index] = note

    def validation_statistics(self, batch: Batch) -> Statistics:
        return fit_statistics(
            self.model.log_likelihood(batch.features, batch.graphs, batch.lengths), batch.lengths
        )

    def update(self, sums: Statistics) -> None:
        self.model.maximise(sums, self.next_growth())

    def next_growth(self) -> float:
        schedule = growth_schedule(self.epochs or self.trainer.max_epochs or 0) if self.grow else []
        growth = schedule[self.epoch] if self.epoch < len(schedule) else 0.0
        return growth and self.grown + (1 - self.grown) * growth


class EMToConvergence(EMModule):
    """Iterates until a pass gains less than `tolerance` nats a frame; then grows, or after the last growth stops."""

    counters = (*EMModule.counters, "growths_done", "passes_at_this_size")

    def __init__(self, model: EMModel, growths: Sequence[float], tolerance: float, most_passes: int) -> None:
        super().__init__(model)
        self.growths, self.tolerance, self.most_passes = growths, tolerance, most_passes
        self.growths_done = self.passes_at_this_size = 0

    def next_growth(self) -> float:
        self.passes_at_this_size += 1
        # Flat starts and fresh splits sit near a saddle, so the first gain says nothing.
        converged = self.passes_at_this_size > 2 and self.history[-1] - self.history[-2] < self.tolerance
        if not converged and self.passes_at_this_size < self.most_passes:
            return 0.0
        if self.growths_done == len(self.growths):
            self.trainer.should_stop = True
            return 0.0
        self.growths_done, self.passes_at_this_size = self.growths_done + 1, 0
        return self.growths[self.growths_done - 1]
