"""Running the stages of a recipe, each under a Lightning Trainer of its own."""

import logging
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from torch.utils.data import DataLoader

from artasr.errors import InputError
from artasr.formats.files import reason, write_text
from artasr.progress import progress_bar
from artasr.runtime import ranks
from artasr.runtime.journal import Journal
from artasr.runtime.signals import HeldSignals
from artasr.training.batches import Batches, StepSource
from artasr.training.data_module import SpeechDataModule
from artasr.training.gradient import Descent
from artasr.training.loaders import StepOrder
from artasr.training.modules import TrainingModule
from artasr.training.progress_saver import Pause, ProgressSaver
from artasr.training.trainers import Trainers

logger = logging.getLogger(__name__)

_VALIDATIONS = 5  # in a stage, unless a callback or the config asks for more
# Advice that does not apply: EM has no optimiser, we log by epoch, an encoder may be frozen, we start the ranks, and
# cached features need no workers.
_ADVICE = (
    "no optimizer|logging interval|LeafSpec|in eval mode|srun|GPU available but not used"
    "|many workers|val_dataloader"
)


@dataclass
class StageTrainer:
    """Runs a recipe's stages with the run's trainer settings, loggers and callbacks, and saves them as they go.

    A restart runs the recipe again from its top, and each stage goes on from where it was saved.
    """

    trainers: Trainers
    journal: Journal
    logs: Path
    save_seconds: float
    num_workers: int = 0
    prefix: str = ""  # of the stages of a side model, such as the aligner
    awaits_main_stage: bool = True

    @property
    def device(self) -> torch.device:
        """The device that this rank trains on."""
        return self.trainers.device

    def within(self, name: str) -> "StageTrainer":
        """Give the trainer for a side model, whose stages are logged under this name."""
        return replace(self, prefix=f"{self.prefix}{name}/", awaits_main_stage=False)

    def fit(
        self,
        stage: str,
        module: TrainingModule,
        batches: StepSource,
        epochs: int,
        validate: SpeechDataModule | None = None,
        **options: Any,
    ) -> None:
        """Run one stage.

        Args:
            stage: its name in the logs.
            module: an `EMModule` or a `GradientModule`.
            batches: as the data module's `batches` gives them.
            epochs: its passes over them. With 0, the stage is left out.
            validate: the data module whose development set is scored as the stage goes. A run's first stage that has
                one is its main stage: the one that `trainer.max_epochs`, early stopping and checkpoints apply to.
            options: arguments of Lightning's `Trainer` for this stage. Those of the config come first.
        """
        if epochs == 0:
            return
        if is_main := validate is not None and self.awaits_main_stage:
            self.awaits_main_stage, epochs = False, self.trainers.max_epochs(epochs)
        module.stage, module.epochs = self.prefix + stage, epochs
        has_gradients = isinstance(module, Descent)
        seed = int(torch.randint(2**31, ()))
        order = StepOrder(batches, has_gradients, seed, lambda: 0 if self.trainers.overfits else module.epoch)
        validation = self._validation(module, cast(Batches, batches), validate) if validate else None
        monitors = self.trainers.monitors if is_main else []
        options["check_val_every_n_epoch"] = 1 if monitors else max(epochs // _VALIDATIONS, 1)
        name = "-".join(module.stage.split("/")[-2:])
        checkpoint, gpus = (
            self.journal.next_file(f"{name}.ckpt"),
            [self.device] * (self.device.type == "cuda"),
        )
        with torch.random.fork_rng(gpus), warnings.catch_warnings(), HeldSignals() as signals:
            warnings.filterwarnings("ignore", f".*({_ADVICE})")
            saver = ProgressSaver(
                module, order, monitors, self.journal, checkpoint, self.save_seconds, signals
            )
            module.to(self.device)
            while not saver.restore():
                try:
                    self._train(module, order, validation, saver, is_main, options)
                except Pause as pause:
                    signals.deliver(*pause.args)  # its handler may let the run go on
                    module.to(self.device)
                else:
                    saver.save()
                    break
            module.eval().to(self.device)
            signals.deliver(*ranks.highest(signals.pending))
        self._write_history(stage, module.history)

    def _validation(
        self, module: TrainingModule, batches: Batches, data: SpeechDataModule
    ) -> DataLoader | None:
        if (held_out := data.validation_batches(batches)) is None:
            return None
        if module.recogniser is not None:
            module.validate_with(data.development_recogniser())
        return StepOrder(held_out).loader(self.num_workers)

    def _train(
        self,
        module: TrainingModule,
        order: StepOrder,
        validation: DataLoader | None,
        saver: ProgressSaver,
        is_main: bool,
        options: dict[str, Any],
    ) -> None:
        ranks.agree_on(module)
        epochs = module.epochs or 0
        trainer = self.trainers.make(
            isinstance(module, Descent),
            is_main,
            [saver],
            **options,
            max_epochs=epochs - module.epoch,
            reload_dataloaders_every_n_epochs=int(order.first > 0),  # the next epoch is longer
        )
        # Lightning's own bar writes to standard output, which is for results.
        done = module.epoch * order.count + order.first
        with progress_bar(str(module.stage), epochs * order.count, done) as saver.bar:
            try:
                trainer.fit(module.train(), order.loader(self.num_workers), validation)
            except SystemExit as error:  # Lightning's answer to a second Ctrl-C
                raise (
                    error.__context__ if isinstance(error.__context__, KeyboardInterrupt) else error
                ) from None
            except (RuntimeError, MisconfigurationException) as error:
                self._check_monitors(trainer, str(module.stage), error)
                raise
            except OSError as error:  # from a logger or a callback
                raise InputError(
                    f"{error.filename or self.logs.parent}: cannot be written ({reason(error)}); make room, and run "
                    "the same command again"
                ) from error
            finally:
                module.release()

    def _check_monitors(self, trainer: Trainer, stage: str, error: Exception) -> None:
        """Say so if the error is that a callback monitors a metric which is not logged."""
        logged = sorted(
            name for name in trainer.callback_metrics if "/" not in name and name not in ("step", "epoch")
        )
        for name in (getattr(monitor, "monitor", None) for monitor in self.trainers.monitors):
            if name and name not in trainer.callback_metrics and name in str(error):
                advice = "" if "val_loss" in logged else ", or raise development_share"
                raise InputError(
                    f'a callback monitors {name}, which the stage "{stage}" does not log; '
                    f"choose from {', '.join(logged)}{advice}"
                ) from error

    def _write_history(self, stage: str, history: list[float]) -> None:
        if history:
            rows = "".join(f"{value},{number}\n" for number, value in enumerate(history, 1))
            path = self.logs / self.prefix / stage / "metrics.csv"
            ranks.by_first(lambda: write_text(path, f"log_likelihood,step\n{rows}"))
            logger.info("%s: %d passes, log likelihood %.2f a frame", stage, len(history), history[-1])
