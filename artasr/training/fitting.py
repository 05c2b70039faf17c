"""Running one stage of training under the configured Lightning trainer."""

import logging
import warnings
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from torch.utils.data import DataLoader

from artasr.errors import InputError
from artasr.progress import progress_bar
from artasr.training.modules import Training

logger = logging.getLogger(__name__)


class Fitter:
    """Makes a trainer for each stage. `options` are arguments of Lightning's `Trainer`."""

    def __init__(self, options: dict[str, Any], logs: Path) -> None:
        for name in ("lightning.pytorch", "lightning.fabric"):
            logging.getLogger(name).setLevel(logging.WARNING)
        self._options, self._logs = {key: value for key, value in options.items() if value is not None}, logs
        trainer = self._trainer("check", 1)
        if trainer.world_size > 1:
            raise InputError("training runs in one process; set trainer.devices=1 and trainer.num_nodes=1")
        self.device = trainer.strategy.root_device

    def fit(self, stage: str, module: Training, batches: Any, epochs: int, **options: Any) -> None:
        """`options` are the stage's own, for its trainer. Those that were configured come first."""
        if epochs == 0:
            return
        # A sum of statistics is the same in any order, and a fixed one keeps its rounding the same too.
        loader = DataLoader(batches, batch_size=None, shuffle=module.automatic_optimization)
        with warnings.catch_warnings():
            # Advice that does not apply: loading is cheap, EM has no optimiser, we log by epoch,
            # and an encoder may be frozen.
            for advice in (
                "many workers",
                "no optimizer",
                "logging interval",
                "LeafSpec",
                "in eval mode",
                "exists and is not empty",
            ):
                warnings.filterwarnings("ignore", f".*{advice}")
            self._trainer(stage, epochs, **options).fit(module.train(), loader)
        module.eval().to(self.device)
        if module.history:
            logger.info(
                "%s: %d passes, log likelihood %.2f a frame", stage, len(module.history), module.history[-1]
            )

    def _trainer(self, stage: str, epochs: int, **options: Any) -> Trainer:
        ours = {
            "max_epochs": epochs,
            "logger": CSVLogger(self._logs, name=stage, version=""),
            "callbacks": [_StageProgress(stage)],
            "enable_checkpointing": False,
            "enable_model_summary": False,
            "enable_progress_bar": False,
        }
        try:
            return Trainer(**{**ours, **options, **self._options})
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise InputError(
                f"the trainer's settings cannot be used here ({error}); try trainer=cpu"
            ) from error


class _StageProgress(Callback):
    """One bar for all epochs. Lightning's own writes to standard output, which is for results."""

    def __init__(self, stage: str) -> None:
        self._stage = stage

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._bar = progress_bar(self._stage, int(trainer.num_training_batches * (trainer.max_epochs or 0)))

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self._bar.update()

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._bar.close()
