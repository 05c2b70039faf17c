"""Lightning's trainers for the stages of a run, and the process group, loggers and callbacks that they share."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import (
    Checkpoint,
    GradientAccumulationScheduler,
    LearningRateMonitor,
    ModelSummary,
    ProgressBar,
    StochasticWeightAveraging,
)
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities import rank_zero_only
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from artasr.errors import InputError
from artasr.runtime import ranks

_GRADIENT_OPTIONS = ("gradient_clip_val", "gradient_clip_algorithm", "accumulate_grad_batches", "max_steps")
_GRADIENT_CALLBACKS = (GradientAccumulationScheduler, LearningRateMonitor, StochasticWeightAveraging)
_MAIN_STAGE_OPTIONS = ("min_epochs", "enable_checkpointing")


class _SummingStrategy(DDPStrategy):
    """For stages with no gradient, whose statistics are summed once an epoch and whose model may change its shape."""

    def configure_ddp(self) -> None:
        pass


class Trainers:
    """Makes a `Trainer` for each stage of a job of `size` ranks. `options` are its configured arguments.

    Attributes:
        loggers, callbacks: the user's, which may be set once the run's folder is known.
        overfits: whether `overfit_batches` asks for the same few batches in every epoch.
    """

    def __init__(self, options: Mapping[str, Any], size: int) -> None:
        self.options, self._size = {key: value for key, value in options.items() if value is not None}, size
        self.loggers: Sequence[Logger] = ()
        self.callbacks: Sequence[Callback] = ()
        if str(self.options.pop("strategy", "auto")).partition("_")[0] not in ("auto", "ddp"):
            raise InputError("trainer.strategy must be auto or ddp, since every rank holds the whole model")
        if (precision := str(self.options.get("precision"))) in ("64", "64-true", "16-true", "bf16-true"):
            raise InputError(
                f"trainer.precision={precision} would change the type of the weights, which each model sets for "
                "itself; use 32-true, bf16-mixed or 16-mixed"
            )
        # Lightning would replace the sampler that places our steps, so the stages fix their order themselves.
        self.overfits = bool(batches := self.options.pop("overfit_batches", 0))
        if self.overfits:
            self.options |= {"limit_train_batches": batches, "limit_val_batches": batches}
        if self.options.get("accelerator") == "auto" and not torch.cuda.is_available():
            self.options["accelerator"] = "cpu"  # Apple's GPUs have no float64
        self._probe = self.make(True, True, [], max_epochs=1)
        self.device = self._probe.strategy.root_device

    @property
    def monitors(self) -> list[Callback]:
        """The callbacks that follow one curve, such as early stopping and checkpoints. They join the main stage."""
        return [
            callback
            for callback in self.callbacks
            if isinstance(callback, Checkpoint) or getattr(callback, "monitor", None)
        ]

    def max_epochs(self, default: int) -> int:
        """Give the length of the main stage."""
        return configured if (configured := self.options.get("max_epochs", -1)) >= 0 else default

    @contextmanager
    def connected(self) -> Iterator[None]:
        """Meet the other ranks, if there are any."""
        if self._size == 1:
            yield
            return
        try:
            self._probe.strategy.setup_environment()
            with ranks.working_together():
                yield
        finally:
            rank_zero_only.rank = 0  # type: ignore[attr-defined]
            if torch.distributed.is_initialized():
                torch.distributed.destroy_process_group()

    def make(
        self, has_gradients: bool, is_main: bool, callbacks: Sequence[Callback], **options: Any
    ) -> Trainer:
        """`callbacks` and `options` are the stage's own. Configured options come first, but for `max_epochs`."""
        callbacks = [
            *callbacks,
            *(
                callback
                for callback in self.callbacks
                if (is_main or callback not in self.monitors)
                and (has_gradients or not isinstance(callback, _GRADIENT_CALLBACKS))
            ),
        ]
        ours: dict[str, Any] = {
            "logger": list(self.loggers) or False,
            "callbacks": callbacks,
            "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks),
            "enable_model_summary": any(isinstance(callback, ModelSummary) for callback in callbacks),
            "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in callbacks),
            "num_sanity_val_steps": 0,
            "use_distributed_sampler": False,
            "plugins": [self._environment()],
        }
        if self._size > 1:
            ours["strategy"] = DDPStrategy() if has_gradients else _SummingStrategy()
        left_out = (*_GRADIENT_OPTIONS * (not has_gradients), *_MAIN_STAGE_OPTIONS * (not is_main))
        configured = {key: value for key, value in self.options.items() if key not in left_out}
        if not has_gradients and str(configured.get("precision")) in ("16", "16-mixed"):
            del configured["precision"]  # its gradient scaler would find nothing to scale
        try:
            return Trainer(**{**ours, **options, **configured, "max_epochs": options["max_epochs"]})
        except (MisconfigurationException, TypeError, ValueError) as error:
            cause = " ".join(str(error).split())
            raise InputError(
                f"the trainer's settings cannot be used here ({cause}); try trainer=cpu"
            ) from error

    def _environment(self) -> Any:
        """Not Slurm's, which would requeue by itself. `launched` has put what that knows into the environment."""
        is_elastic = self._size > 1 and TorchElasticEnvironment.detect()
        return TorchElasticEnvironment() if is_elastic else LightningEnvironment()


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Each of a run's many trainers would otherwise announce its devices."""
    loggers = [logging.getLogger(name) for name in ("lightning", "lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
