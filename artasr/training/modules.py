"""The two ways to train a model in Lightning. An epoch of either is one pass over the data."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, ClassVar, NamedTuple

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from artasr import ranks
from artasr.models.acoustic_model import AcousticModel, EMModel, fit_statistics
from artasr.threads import sharing_threads
from artasr.training.batches import Batch

logger = logging.getLogger(__name__)

_MOST_STEPS_AT_ONCE = 4
_FULL_PASS_EVERY = 8  # so that a pause or a pronunciation that lost out can come back


class Step(NamedTuple):
    """All ranks take the same number of steps, so the batch of some does not count."""

    batch: Any
    counts: bool
    number: int


class Training(LightningModule):
    """Sums what the steps report over an epoch and over the ranks, and ends the epoch with `update`."""

    counters: ClassVar[tuple[str, ...]] = ("epoch", "history")  # the attributes that a checkpoint keeps

    def __init__(self, model: torch.nn.Module) -> None:
        super().__init__()
        self.model = model
        self.sums: dict[str, Tensor] = {}  # this rank's
        self.notes: dict[int, Tensor] = {}  # on this rank's batches, from one epoch to the next
        self.epoch = 0
        self.history: list[float] = []  # log likelihood a frame, as each epoch found it

    def add(self, statistics: dict[str, Tensor]) -> None:
        for name, value in statistics.items():
            self.sums[name] = self.sums[name].add_(value) if name in self.sums else value.clone()

    @contextmanager
    def at_work(self, steps: int) -> Iterator[None]:
        """Around the fitting, which has so many steps in an epoch."""
        yield

    def settle(self) -> None:
        """Finish the steps that were begun."""

    def update(self, sums: dict[str, Tensor]) -> None:
        pass

    def configure_optimizers(self) -> Any:
        return None

    def on_train_epoch_end(self) -> None:
        self.settle()
        sums, self.sums = ranks.summed(self.sums, self.device), {}
        if "log_likelihood" in sums:
            self.history.append(float(sums["log_likelihood"] / sums["frames"]))
            logger.debug("pass %d: log likelihood %.4f a frame", len(self.history), self.history[-1])
        self.update(sums)
        ranks.agree_on(self.model)
        self.epoch += 1


class Alternation(Training):
    """Each batch adds `gather(model, *batch)` to the sums, and each epoch ends with `update(model, sums)`."""

    def __init__(
        self, model: torch.nn.Module, gather: Callable[..., dict[str, Tensor]], update: Callable[..., None]
    ) -> None:
        super().__init__(model)
        self.automatic_optimization = False
        self._gather, self._update = gather, update

    def training_step(self, step: Step) -> None:
        if step.counts:
            self.add(self._gather(self.model, *step.batch))

    def update(self, sums: dict[str, Tensor]) -> None:
        self._update(self.model, sums)


class ExpectationMaximisation(Training):
    """Each batch is an E step, and the end of an epoch is the M step, with one of `growths`.

    Between its kernels a step runs on one core, so on the CPU a few steps run side by side, each on its share of the
    threads. Their statistics are still added in order.
    """

    model: EMModel

    def __init__(self, model: EMModel, growths: Sequence[float]) -> None:
        super().__init__(model)
        self.automatic_optimization, self.growths = False, growths
        self._running: deque[tuple[int, Callable[[], Any]]] = deque()
        self._pool: ThreadPoolExecutor | None = None

    @contextmanager
    def at_work(self, steps: int) -> Iterator[None]:
        count = math.gcd(torch.get_num_threads(), _MOST_STEPS_AT_ONCE) if self.device.type == "cpu" else 1
        with sharing_threads(count) if count > 1 and steps >= 2 * count else nullcontext() as self._pool:
            yield

    def training_step(self, step: Step) -> None:
        if step.counts:
            (features, graphs, lengths), last = step.batch, self.notes.pop(step.number, None)
            near = last if self.epoch % _FULL_PASS_EVERY else None
            expect = partial(self.model.expect_near, features, graphs, lengths, near)
            self._running.append((step.number, self._pool.submit(expect).result if self._pool else expect))
            self.settle(_MOST_STEPS_AT_ONCE if self._pool else 0)

    def settle(self, leaving: int = 0) -> None:
        while len(self._running) > leaving:
            number, result = self._running.popleft()
            statistics, note = result()
            self.add(statistics)
            if note is not None:
                self.notes[number] = note

    def update(self, sums: dict[str, Tensor]) -> None:
        self.model.maximise(sums, self.next_growth())

    def next_growth(self) -> float:
        return self.growths[min(self.epoch, len(self.growths) - 1)]


class EMToConvergence(ExpectationMaximisation):
    """Iterates until a pass gains less than `tolerance` nats a frame; then grows, or after the last growth stops."""

    counters = (*Training.counters, "growths_done", "passes_at_this_size")

    def __init__(self, model: EMModel, growths: Sequence[float], tolerance: float, most_passes: int) -> None:
        super().__init__(model, growths)
        self.tolerance, self.most_passes = tolerance, most_passes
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


class Descent(Training):
    """Lowers the sum of the ranks' `loss`. `schedule` gives the factor of the learning rate, from the share done."""

    def __init__(
        self,
        model: torch.nn.Module,
        optimiser: Callable[[Any], torch.optim.Optimizer],
        schedule: Callable[[float], float] = lambda done: 1.0,
    ) -> None:
        super().__init__(model)
        self.optimiser, self.schedule = optimiser, schedule
        self.updates = range(1)  # of all the stage's, those that are still to come
        self.optimiser_state: dict[str, Any] | None = None  # to go on from

    def loss(self, batch: Any, counts: bool) -> Tensor:
        raise NotImplementedError

    def training_step(self, step: Step) -> Tensor:
        loss = self.loss(step.batch, step.counts)
        if ranks.size() == 1:
            return loss
        # DDP takes the mean of the gradients, and waits for one from every parameter.
        return ranks.size() * loss + sum(one.flatten()[:0].sum() for one in self.parameters())

    def configure_optimizers(self) -> Any:
        optimiser, updates = self.optimiser(self.model.parameters()), self.updates
        if self.optimiser_state is not None:
            optimiser.load_state_dict(self.optimiser_state)
        rates = torch.optim.lr_scheduler.LambdaLR(
            optimiser, lambda step: self.schedule(min((updates.start + step + 0.5) / updates.stop, 1))
        )
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": rates, "interval": "step"}}


class GradientAscent(Descent):
    """Raises the log likelihood of the transcripts through the forward kernel's gradient, or else `objective`."""

    def __init__(
        self,
        model: AcousticModel,
        optimiser: Callable[[Any], torch.optim.Optimizer],
        objective: Callable[..., Tensor] | None = None,
        after_epoch: Callable[..., None] | None = None,
        schedule: Callable[[float], float] = lambda done: 1.0,
    ) -> None:
        super().__init__(model, optimiser, schedule)
        self.objective: Callable[..., Tensor] = objective or type(model).log_likelihood
        self.after_epoch = after_epoch

    def loss(self, batch: Batch, counts: bool) -> Tensor:
        totals = self.objective(self.model, *batch)
        totals = totals if counts else totals - torch.inf
        self.add(fit := fit_statistics(totals, batch.lengths))
        return -torch.where(totals > -torch.inf, totals, 0).sum() / ranks.add_up(fit["frames"]).clamp_min(1)

    def update(self, sums: dict[str, Tensor]) -> None:
        if self.after_epoch is not None:
            self.after_epoch(self.model)
