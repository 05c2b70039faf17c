"""What the LightningModules share: statistics that are summed over an epoch, validation, and logging."""

import logging
from contextlib import ExitStack
from typing import Any, ClassVar

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from artasr.data.stored import Stored
from artasr.evaluation.error_rates import count_errors
from artasr.evaluation.words import best_words, rate_name, reference_words
from artasr.recogniser import Recogniser
from artasr.recogniser.passes import decode_features
from artasr.runtime import ranks
from artasr.runtime.devices import refuse_mps
from artasr.runtime.memory import HeapTrimmer
from artasr.training.batches import Batch, Step

logger = logging.getLogger(__name__)

Statistics = dict[str, Tensor]


class TrainingModule(LightningModule):
    """Sums what the steps report over an epoch and over the ranks, and ends the epoch with `update`.

    It logs `train_loss` and `val_loss`, the negative objective a frame. Given a whole recogniser, it trains the
    acoustic model, and logs the first pass's `val_wer` too, or `val_per` if that recognises phones.
    """

    counters: ClassVar[tuple[str, ...]] = ("epoch", "history")  # the attributes that a checkpoint keeps
    recogniser: Recogniser | None

    def __init__(self, model: Recogniser | nn.Module) -> None:
        super().__init__()
        self.model = model.model if isinstance(model, Recogniser) else model
        self.validate_with(model if isinstance(model, Recogniser) else None)
        self._heap = HeapTrimmer()
        self.stage: str | None = None  # in a recipe; it is put before the names that loggers see
        self.epochs: int | None = None  # of the whole stage, if the trainer has only some of them left
        self.epoch = 0
        self.history: list[float] = []  # the objective a frame, as each epoch found it
        self.sums: Statistics = {}  # this rank's
        self.is_counted = False  # whether the sums have the batch in hand already, from before a restart
        self.notes = Stored[int, Tensor]()  # on this rank's batches, from one epoch to the next
        self._validation_sums: Statistics = {}
        self._is_in_epoch = False
        self._for_epoch, self._for_fit = ExitStack(), ExitStack()

    def validate_with(self, recogniser: Recogniser | None) -> None:
        """Decode the development set with this recogniser. It is no submodule, since only its model is trained."""
        vars(self)["recogniser"] = recogniser if recogniser is not None and len(recogniser.lexicon) else None

    def add(self, statistics: Statistics) -> None:
        _add(self.sums, statistics)

    def begin_epoch(self, resources: ExitStack) -> None:
        """Take what the steps of an epoch need. `resources` is closed after them."""

    def settle(self) -> None:
        """Finish the steps that were begun."""

    def update(self, sums: Statistics) -> None:
        """Change the model at the end of an epoch, given the sums of all ranks."""

    def validation_statistics(self, batch: Batch) -> Statistics:
        """Give a development batch's `log_likelihood` and `frames`."""
        raise NotImplementedError

    def release(self) -> None:
        """Give back what the fit has taken, even if it was interrupted."""
        self._for_epoch.close()
        self._for_fit.close()

    def configure_optimizers(self) -> Any:
        return None

    def setup(self, stage: str) -> None:
        refuse_mps(self.trainer.strategy.root_device.type, 'give the Trainer accelerator="cpu"')

    def on_fit_start(self) -> None:
        if self.trainer.world_size > ranks.size():  # the user's own trainer has started the ranks
            self._for_fit.enter_context(ranks.working_together())

    def on_fit_end(self) -> None:
        self.release()

    def on_train_epoch_start(self) -> None:
        self._is_in_epoch = True
        self.begin_epoch(self._for_epoch)

    def on_train_batch_start(self, batch: Step, batch_idx: int) -> None:
        if batch.random_state is not None:
            torch.set_rng_state(torch.frombuffer(bytearray(batch.random_state), dtype=torch.uint8))
            if self.device.type == "cuda":
                torch.cuda.manual_seed(torch.initial_seed())

    def on_train_batch_end(self, outputs: Any, batch: Step, batch_idx: int) -> None:
        self._heap.after_step()
        # Lightning validates before it ends the epoch, and validation must see the updated model.
        if batch_idx + 1 == self.trainer.num_training_batches:
            self._end_epoch()

    def on_train_epoch_end(self) -> None:
        self._end_epoch()
        if self.history:
            self._log({"train_loss": -self.history[-1]})

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        if not batch.counts:
            return
        _add(self._validation_sums, self.validation_statistics(batch))
        if self.recogniser is not None:
            lengths = batch.lengths.tolist()
            features = [[frames[:length]] for frames, length in zip(batch.features, lengths, strict=True)]
            quick = self.recogniser.variant(search=self.recogniser.search.rough())
            found = decode_features(quick, None, features)
            counts = count_errors(
                [reference_words(utterance, self.recogniser.lexicon) for utterance in batch.utterances],
                [best_words(decoding.best) for decoding in found],
            )
            totals = torch.tensor([counts.errors, counts.reference], device=self.device)
            _add(self._validation_sums, {"errors": totals})

    def on_validation_epoch_end(self) -> None:
        sums, self._validation_sums = ranks.summed(self._validation_sums, self.device), {}
        metrics = {}
        if "log_likelihood" in sums:
            metrics["val_loss"] = -float(sums["log_likelihood"] / sums["frames"])
        if self.recogniser is not None and "errors" in sums:
            errors, words = sums["errors"].tolist()
            metrics[f"val_{rate_name(self.recogniser.lexicon)}"] = 100 * errors / max(words, 1)
        self._log(metrics)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["counters"] = {name: getattr(self, name) for name in self.counters}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        vars(self).update(checkpoint["counters"])

    def _end_epoch(self) -> None:
        if not self._is_in_epoch:
            return
        self._is_in_epoch = False
        self.settle()
        self._for_epoch.close()
        sums, self.sums = ranks.summed(self.sums, self.device), {}
        if "log_likelihood" in sums:
            self.history.append(float(sums["log_likelihood"] / sums["frames"]))
            logger.debug("pass %d: log likelihood %.4f a frame", len(self.history), self.history[-1])
        self.update(sums)
        ranks.agree_on(self.model)
        self.epoch += 1

    def _log(self, metrics: dict[str, float]) -> None:
        """Callbacks see the plain names. A recipe's stages share their loggers, so each has its own names there."""
        self.log_dict(metrics, logger=self.stage is None, prog_bar=True, sync_dist=True)
        if self.stage is not None and self.trainer.loggers:
            named = {f"{self.stage}/{name}": value for name, value in metrics.items()}
            self.log_dict(
                {**named, "step": float(self.epoch), "epoch": float(self.epoch - 1)}, sync_dist=True
            )


def _add(sums: Statistics, statistics: Statistics) -> None:
    for name, value in statistics.items():
        sums[name] = sums[name].add_(value) if name in sums else value.clone()
