"""The two ways to train a model in Lightning. An epoch of either is one pass over the data."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from artasr.models.acoustic_model import AcousticModel, EMModel, fit_statistics
from artasr.training.batches import Batch

logger = logging.getLogger(__name__)


class Training(LightningModule):
    """Sums what each step reports over an epoch, and logs the likelihood."""

    def __init__(self, model: torch.nn.Module) -> None:
        super().__init__()
        self.model = model
        self.sums: dict[str, Tensor] = {}
        self.history: list[float] = []  # log likelihood a frame, as each epoch found it

    def add(self, statistics: dict[str, Tensor]) -> None:
        for name, value in statistics.items():
            self.sums[name] = self.sums[name] + value if name in self.sums else value

    def on_train_epoch_start(self) -> None:
        self.sums = {}

    def on_train_epoch_end(self) -> None:
        if "log_likelihood" not in self.sums:
            return
        self.history.append(float(self.sums["log_likelihood"] / self.sums["frames"]))
        logger.debug("pass %d: log likelihood %.4f a frame", len(self.history), self.history[-1])
        if self.logger is not None:
            self.logger.log_metrics({"log_likelihood": self.history[-1]}, step=len(self.history))


class Alternation(Training):
    """Each batch adds `gather(model, *batch)` to the sums, and each epoch ends with `update(model, sums)`."""

    def __init__(
        self, model: torch.nn.Module, gather: Callable[..., dict[str, Tensor]], update: Callable[..., None]
    ) -> None:
        super().__init__(model)
        self.automatic_optimization = False
        self.gather, self.update = gather, update

    def training_step(self, batch: Batch) -> None:
        self.add(self.gather(self.model, *batch))

    def on_train_epoch_end(self) -> None:
        super().on_train_epoch_end()
        self.update(self.model, self.sums)

    def configure_optimizers(self) -> None:
        return None


class ExpectationMaximisation(Alternation):
    """Each batch is an E step, and the end of an epoch is the M step, with one of `growths`."""

    def __init__(self, model: EMModel, growths: Sequence[float]) -> None:
        super().__init__(model, type(model).expect, self._maximise)
        self.growths = growths

    def _maximise(self, model: EMModel, sums: dict[str, Tensor]) -> None:
        model.maximise(sums, self.next_growth())

    def next_growth(self) -> float:
        return self.growths[self.current_epoch]


class EMToConvergence(ExpectationMaximisation):
    """Iterates until a pass gains less than `tolerance` nats a frame; then grows, or after the last growth stops."""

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


class GradientAscent(Training):
    """Raises the log likelihood of the transcripts through the forward kernel's gradient, or else `objective`.

    `schedule` gives the factor of the learning rate, from the share of the steps that are done.
    """

    def __init__(
        self,
        model: AcousticModel,
        optimiser: Callable[[Any], torch.optim.Optimizer],
        objective: Callable[..., Tensor] | None = None,
        after_epoch: Callable[..., None] | None = None,
        schedule: Callable[[float], float] = lambda done: 1.0,
    ) -> None:
        super().__init__(model)
        self.optimiser, self.schedule = optimiser, schedule
        self.objective: Callable[..., Tensor] = objective or type(model).log_likelihood
        self.after_epoch = after_epoch

    def training_step(self, batch: Batch) -> Tensor:
        totals = self.objective(self.model, *batch)
        self.add(fit := fit_statistics(totals, batch.lengths))
        return -torch.where(totals > -torch.inf, totals, 0).sum() / fit["frames"].clamp_min(1)

    def on_train_epoch_end(self) -> None:
        super().on_train_epoch_end()
        if self.after_epoch is not None:
            self.after_epoch(self.model)

    def configure_optimizers(self) -> Any:
        optimiser, steps = self.optimiser(self.model.parameters()), self.trainer.estimated_stepping_batches
        rates = torch.optim.lr_scheduler.LambdaLR(
            optimiser, lambda step: self.schedule(min((step + 0.5) / steps, 1))
        )
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": rates, "interval": "step"}}
