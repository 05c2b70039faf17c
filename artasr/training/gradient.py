"""Training by gradient descent."""

import logging
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from artasr.data.batching import Group
from artasr.models.acoustic_model import AcousticModel, fit_statistics
from artasr.recogniser import Recogniser
from artasr.recogniser.loss import first_pass_criterion
from artasr.runtime import ranks
from artasr.training.batches import Batch
from artasr.training.modules import Statistics, TrainingModule

logger = logging.getLogger(__name__)

MakeOptimiser = Callable[[Iterable[nn.Parameter]], torch.optim.Optimizer]
Schedule = Callable[[float], float]

_ADAM: MakeOptimiser = partial(torch.optim.Adam, lr=1e-3)
_NAMED = 5
_UNREAD_STEPS = 100


class Descent(TrainingModule):
    """Lowers the sum of the ranks' `loss`."""

    def __init__(
        self, model: Recogniser | nn.Module, optimiser: MakeOptimiser, schedule: Schedule | None = None
    ) -> None:
        super().__init__(model)
        self.optimiser, self.schedule = optimiser, schedule
        self.updates: range | None = None  # of all a resumed stage's, those that are still to come
        self.optimiser_state: dict[str, Any] | None = None  # to go on from

    def loss(self, batch: Any) -> Tensor:
        raise NotImplementedError

    def training_step(self, batch: Any) -> Tensor:
        loss = self.loss(batch)
        if ranks.size() == 1:
            return loss
        # DDP takes the mean of the gradients, and waits for one from every parameter.
        return ranks.size() * loss + sum(weights.flatten()[:0].sum() for weights in self.parameters())

    def configure_optimizers(self) -> Any:
        optimiser, schedule = self.optimiser(self.model.parameters()), self.schedule
        if self.optimiser_state is not None:
            # A stage that an earlier release began may lack the model's last parameters, which then start afresh.
            *groups, last = self.optimiser_state["param_groups"]
            last = last | {"params": optimiser.state_dict()["param_groups"][-1]["params"]}
            optimiser.load_state_dict(self.optimiser_state | {"param_groups": [*groups, last]})
            self.optimiser_state = None  # or a resumed stage would hold it twice
        if schedule is None:
            return optimiser
        updates = self.updates or range(int(self.trainer.estimated_stepping_batches))
        rates = torch.optim.lr_scheduler.LambdaLR(
            optimiser, lambda step: schedule(min((updates.start + step + 0.5) / updates.stop, 1))
        )
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": rates, "interval": "step"}}


class GradientModule(Descent):
    """Trains a model by gradient descent, through the forward kernel.

    It logs `train_loss` and `val_loss`, the negative objective a frame, and for a recogniser `val_wer`.

    Args:
        model: an acoustic model, or a recogniser, of which only the acoustic model is trained.
        optimiser: makes the optimiser from the parameters; by default Adam with a learning rate of 0.001.
        objective: maps a batch's features, graphs and lengths to each utterance's log probability. For a recogniser
            it is by default the model's own criterion, such as LF-MMI; for a bare model, its `log_likelihood`.
        schedule: gives the factor of the learning rate, from the share of the training that is done.
        after_epoch: is called with the model after each epoch.
    """

    model: AcousticModel

    def __init__(
        self,
        model: Recogniser | AcousticModel,
        optimiser: MakeOptimiser = _ADAM,
        objective: Callable[[Tensor, Any, Tensor], Tensor] | None = None,
        schedule: Schedule | None = None,
        after_epoch: Callable[[Any], None] | None = None,
    ) -> None:
        super().__init__(model, optimiser, schedule)
        if objective is None and isinstance(model, Recogniser):
            objective = first_pass_criterion(model).log_probabilities
        self.objective, self.after_epoch = objective or self.model.log_likelihood, after_epoch
        # These are read together, so that few steps wait for a GPU.
        self._unread_totals: list[tuple[Group, Tensor]] = []
        self._without_path: list[str] = []  # the first few such utterances, by name

    def on_fit_start(self) -> None:
        super().on_fit_start()
        if self.stage is None:  # a loaded recogniser is in eval mode, which Lightning would leave as it is
            self.train()

    def on_fit_end(self) -> None:
        super().on_fit_end()
        self.eval()

    def loss(self, batch: Batch) -> Tensor:
        totals = self.objective(batch.features, batch.graphs, batch.lengths)
        self.add({"without_path": (totals == -torch.inf).sum() * batch.counts})
        if self.epoch == 0 and batch.counts:
            self._unread_totals.append((batch.utterances, totals.detach()))
            if len(self._unread_totals) == (1 if totals.is_cpu else _UNREAD_STEPS):
                self._read_totals()
        totals = totals if batch.counts else totals - torch.inf
        self.add(fit := fit_statistics(totals, batch.lengths))
        return -torch.where(totals > -torch.inf, totals, 0).sum() / ranks.add_up(fit["frames"]).clamp_min(1)

    def validation_statistics(self, batch: Batch) -> Statistics:
        return fit_statistics(self.objective(batch.features, batch.graphs, batch.lengths), batch.lengths)

    def update(self, sums: Statistics) -> None:
        if self.epoch == 0 and (count := int(sums.get("without_path", 0))):
            self._warn_of_no_path(count)
        self._unread_totals, self._without_path = [], []
        if self.after_epoch is not None:
            self.after_epoch(self.model)

    def _read_totals(self) -> None:
        names = [
            utterance.name
            for utterances, totals in self._unread_totals
            for utterance, total in zip(utterances, totals.tolist(), strict=False)
            if total == -math.inf
        ]
        self._unread_totals, self._without_path = [], sorted(self._without_path + names)[:_NAMED]

    def _warn_of_no_path(self, count: int) -> None:
        """The count is of all ranks, and the names are this rank's."""
        self._read_totals()
        names = self._without_path
        logger.warning(
            "%d utterance(s)%s taught the model nothing in the first epoch, since they are too short for "
            "the states of their transcripts; check those, or lower model.subsampling if it has one",
            count,
            f", such as {', '.join(names)}," if names else "",
        )
