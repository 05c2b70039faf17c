"""Running one stage of training under Lightning, so that it can be stopped at any step and go on from there.

Lightning's own checkpoints resume exactly only between epochs. Here the order of the batches and each step's random
numbers follow from the stage's seed and the step's place, so the place is all that has to be kept of them.
"""

import logging
import math
import time
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer

from artasr import ranks
from artasr.formats.files import write_text
from artasr.progress import progress_bar
from artasr.training.journal import Journal
from artasr.training.modules import Descent, Step, Training
from artasr.training.signals import HeldSignals
from artasr.training.trainers import Trainers

logger = logging.getLogger(__name__)

_WORK_PER_SAVE = 50  # so that saving takes about 2% of the time at most
# Advice that does not apply: EM has no optimiser, we log by epoch, an encoder may be frozen, and we start the ranks.
_ADVICE = "no optimizer|logging interval|LeafSpec|in eval mode|srun|GPU available but not used"


@dataclass(frozen=True)
class Fitter:
    """Runs a job's stages. Each writes its objective by epoch into a folder under `logs`."""

    trainers: Trainers
    journal: Journal
    logs: Path
    save_seconds: float

    @property
    def device(self) -> torch.device:
        return self.trainers.device

    def within(self, name: str) -> "Fitter":
        return replace(self, logs=self.logs / name)

    def fit(self, stage: str, module: Training, batches: Any, epochs: int, **options: Any) -> None:
        """`batches` has a length, items, and for gradients `own_share`. `options` are for the stage's trainer."""
        if epochs == 0:
            return
        steps = _Steps(module, batches, int(torch.randint(2**31, ())))
        checkpoint = self.journal.next_file(f"{self.logs.name}-{stage}.ckpt".removeprefix("logs-"))
        epochs = self.trainers.options.get("max_epochs", epochs)
        gpus = [self.device] if self.device.type == "cuda" else []
        with torch.random.fork_rng(gpus), warnings.catch_warnings(), HeldSignals() as signals:
            warnings.filterwarnings("ignore", f".*({_ADVICE})")
            while not _Stage(self, stage, checkpoint, steps, epochs, signals).run(options):
                pass
        rows = "".join(f"{value},{number}\n" for number, value in enumerate(module.history, 1))
        if rows:
            ranks.by_first(
                lambda: write_text(self.logs / stage / "metrics.csv", f"log_likelihood,step\n{rows}")
            )
            logger.info(
                "%s: %d passes, log likelihood %.2f a frame", stage, len(module.history), module.history[-1]
            )


class _Steps:
    """This rank's steps in the module's present epoch, from `first` on.

    Gradients take each batch together, so the ranks do not change what is optimised. Statistics take whole batches
    in turn and in a fixed order, so the ranks change only the order of sums in float64.
    """

    def __init__(self, module: Training, batches: Any, seed: int) -> None:
        self.module, self._seed, self.first = module, seed, 0
        self._counts: list[bool] | None
        self._batches, self._counts = batches.own_share() if isinstance(module, Descent) else (batches, None)
        self.count = len(batches) if isinstance(module, Descent) else math.ceil(len(batches) / ranks.size())

    def __len__(self) -> int:
        return self.count - self.first

    def __iter__(self) -> Iterator[Step]:
        generator = torch.Generator().manual_seed(self._seed_of("order"))
        order = torch.randperm(self.count, generator=generator).tolist()
        for step in range(self.first, self.count):
            if self._counts is None:
                counts = (index := step * ranks.size() + ranks.rank()) < len(self._batches)
                yield Step(self._batches[index] if counts else None, counts, index)
            else:
                torch.default_generator.manual_seed(seed := self._seed_of(step, ranks.rank()))
                if self.module.device.type == "cuda":
                    torch.cuda.manual_seed(seed)
                yield Step(self._batches[order[step]], self._counts[order[step]], order[step])

    def _seed_of(self, *place: object) -> int:
        return zlib.crc32(repr((self._seed, self.module.epoch, place)).encode())


class _Pause(Exception):
    pass


class _Stage(Callback):
    """Takes a stage from its checkpoint to its end, or to a signal."""

    def __init__(
        self, fitter: Fitter, name: str, checkpoint: Path, steps: _Steps, epochs: int, signals: HeldSignals
    ) -> None:
        self._fitter, self._name, self._checkpoint, self._epochs = fitter, name, checkpoint, epochs
        self._steps, self._module, self._signals = steps, steps.module, signals
        self._scaler: dict[str, Any] = {}
        self._due = time.monotonic() + fitter.save_seconds

    def run(self, options: dict[str, Any]) -> bool:
        """Gives whether the stage is finished. It is not, if a signal's handler lets the run go on."""
        module, saved = self._module.to(self._fitter.device), self._fitter.journal.read(self._checkpoint)
        if saved is not None:
            self._restore(saved)
        if saved is None or "step" in saved:
            ranks.agree_on(module)
            try:
                self._train(options)
            except _Pause as pause:
                self._signals.deliver(*pause.args)
                return False
            self._save(dict)
        module.eval().to(self._fitter.device)
        self._signals.deliver(*ranks.highest(self._signals.pending))
        return True

    def _train(self, options: dict[str, Any]) -> None:
        module, steps = self._module, self._steps
        trainer = self._fitter.trainers.make(
            isinstance(module, Descent),
            **options,
            max_epochs=self._epochs - module.epoch,
            callbacks=[self],
            reload_dataloaders_every_n_epochs=int(steps.first > 0),  # the next epoch is longer
        )
        if isinstance(module, Descent):
            each_epoch = math.ceil(steps.count / (together := trainer.accumulate_grad_batches))
            module.updates = range(
                module.epoch * each_epoch + steps.first // together, self._epochs * each_epoch
            )
        # Lightning's own bar writes to standard output, which is for results.
        with progress_bar(
            self._name, self._epochs * steps.count, module.epoch * steps.count + steps.first
        ) as self._bar:
            try:
                with module.at_work(steps.count):
                    trainer.fit(module.train(), steps)
            except SystemExit as error:  # Lightning's answer to a second Ctrl-C
                raise (
                    error.__context__ if isinstance(error.__context__, KeyboardInterrupt) else error
                ) from None

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._signals.hold()  # Lightning has just put in a handler that would stop without saving
        trainer.precision_plugin.load_state_dict(self._scaler)

    def on_train_batch_start(self, trainer: Trainer, module: LightningModule, batch: Any, index: int) -> None:
        self._bar.update()
        if index % trainer.accumulate_grad_batches:
            return
        number, is_due = ranks.highest(self._signals.pending, time.monotonic() >= self._due)
        if number or is_due:
            self._module.settle()
            own = ranks.gathered(lambda: (self._module.sums, self._module.notes))
            optimiser = trainer.optimizers[0].state_dict if isinstance(module, Descent) else lambda: None
            place = {
                "step": self._steps.first + index,
                "ranks": own,
                "scaler": trainer.precision_plugin.state_dict(),
            }
            self._save(lambda: {**place, "optimiser": optimiser()})
        if number:
            raise _Pause(number)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._steps.first = 0

    def _save(self, unfinished: Any) -> None:
        module, started, seconds = self._module, time.monotonic(), self._fitter.save_seconds
        counters = {name: getattr(module, name) for name in module.counters}
        self._fitter.journal.write(
            self._checkpoint, lambda: {"state": module.state_dict(), **counters, **unfinished()}
        )
        self._due = time.monotonic() + (
            seconds and max(seconds, _WORK_PER_SAVE * (time.monotonic() - started))
        )

    def _restore(self, saved: dict[str, Any]) -> None:
        module = self._module
        module.load_state_dict(saved["state"])
        for name in module.counters:
            setattr(module, name, saved[name])
        if "step" in saved:
            logger.info("%s: resuming in pass %d", self._name, module.epoch + 1)
            sums, module.notes = saved["ranks"][ranks.rank()]
            module.sums = {name: own.to(module.device) for name, own in sums.items()}
            self._steps.first, self._scaler = saved["step"], saved["scaler"]
            if isinstance(module, Descent):
                module.optimiser_state = saved["optimiser"]
