"""The callback that saves a stage's progress, so that a run can be stopped at any step and go on from there."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from signal import Signals
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from tqdm import tqdm

from artasr.runtime import ranks
from artasr.runtime.alarm import expect_failure
from artasr.runtime.journal import Journal
from artasr.runtime.signals import HeldSignals
from artasr.training.gradient import Descent
from artasr.training.loaders import StepOrder
from artasr.training.modules import TrainingModule
from artasr.training.saved_notes import discard_notes, own_notes, restore_notes, save_notes

logger = logging.getLogger(__name__)

_WORK_PER_SAVE = 50  # so that saving takes about 2% of the time at most


class Pause(Exception):
    """A signal, whose number is the argument, has come, and the stage has been saved."""


class ProgressSaver(Callback):
    """Saves a stage every `save_seconds`, and when a signal comes. `monitors` are callbacks whose state is kept too."""

    bar: tqdm

    def __init__(
        self,
        module: TrainingModule,
        order: StepOrder,
        monitors: Sequence[Callback],
        journal: Journal,
        checkpoint: Path,
        save_seconds: float,
        signals: HeldSignals,
    ) -> None:
        self._module, self._order, self._monitors, self._signals = module, order, monitors, signals
        self._journal, self._checkpoint, self._seconds = journal, checkpoint, save_seconds
        self._scaler: dict[str, Any] = {}
        self._counted = 0  # the batches of this pass that are in the restored sums
        self._due = time.monotonic() + save_seconds

    def restore(self) -> bool:
        """Bring the stage to where it was saved, if it was. Return whether it is finished."""
        module, saved = self._module, self._journal.read(self._checkpoint)
        module.notes.clear()
        if saved is None or not restore_notes(
            module.notes, self._journal, self._checkpoint, saved.get("notes", ())
        ):
            return False
        module.load_state_dict(saved["state"])
        for name in module.counters:
            setattr(module, name, saved[name])
        if "step" not in saved:
            return True
        logger.info("%s: resuming in pass %d", module.stage, module.epoch + 1)
        self._take_share(saved)
        self._scaler = saved["scaler"]
        for monitor in self._monitors:
            if state := saved.get("monitors", {}).get(monitor.state_key):
                monitor.load_state_dict(state)
        if isinstance(module, Descent):
            module.optimiser_state = saved["optimiser"]
        return False

    def _take_share(self, saved: dict[str, Any]) -> None:
        """Take this rank's part of the pass in hand, which may have been begun on another number of ranks."""
        module, shares, step = self._module, saved["ranks"], saved["step"]
        module.sums = {}
        for sums, _ in shares[ranks.rank() :: ranks.size()]:
            module.add({name: value.to(module.device) for name, value in sums.items()})
        for _, notes in shares:  # where an earlier release kept them
            module.notes.update(own_notes(notes))
        if not isinstance(module, Descent):  # the ranks take whole batches in turn
            self._counted = max(saved.get("counted", 0), step * len(shares))
            step = self._counted // ranks.size()
        self._order.first = step

    def save(self, unfinished: Callable[[], dict[str, Any]] = dict, with_notes: bool = False) -> None:
        module, started = self._module, time.monotonic()
        notes = save_notes(module.notes, self._journal, self._checkpoint) if with_notes else []
        counters = {name: getattr(module, name) for name in module.counters}
        self._journal.write(
            self._checkpoint,
            lambda: {"state": module.state_dict(), **counters, **unfinished(), "notes": notes},
        )
        discard_notes(self._journal, self._checkpoint, notes)
        wait = self._seconds and max(self._seconds, _WORK_PER_SAVE * (time.monotonic() - started))
        self._due = time.monotonic() + wait

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if isinstance(module := self._module, Descent) and module.epochs:
            each_epoch = math.ceil(self._order.count / (together := trainer.accumulate_grad_batches))
            done = module.epoch * each_epoch + self._order.first // together
            module.updates = range(done, module.epochs * each_epoch)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._signals.hold()  # Lightning has just put in a handler that would stop without saving
        if self._scaler:  # a stage that was begun without float16, as on the CPU, has none
            trainer.precision_plugin.load_state_dict(self._scaler)

    def on_train_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int
    ) -> None:
        self.bar.update()
        step = self._order.first + batch_idx
        self._module.is_counted = step * ranks.size() + ranks.rank() < self._counted
        if batch_idx % trainer.accumulate_grad_batches:
            return
        signal, is_due = ranks.highest(self._signals.pending, time.monotonic() >= self._due)
        if signal or is_due:
            self._module.settle()
            place = {
                "step": step,
                "counted": self._counted,
                "ranks": ranks.to_first((self._module.sums, {})),
                "scaler": trainer.precision_plugin.state_dict(),
                "monitors": {monitor.state_key: monitor.state_dict() for monitor in self._monitors},
            }
            optimiser = trainer.optimizers[0].state_dict if isinstance(pl_module, Descent) else lambda: None
            self.save(lambda: {**place, "optimiser": optimiser()}, with_notes=True)
        if signal:
            logger.info("%s: saved, since %s has come", self._module.stage, Signals(signal).name)
            raise Pause(signal)

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        if not isinstance(exception, Pause):
            expect_failure(exception)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._order.first = self._counted = 0
