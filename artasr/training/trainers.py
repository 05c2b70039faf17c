"""Lightning's trainers, and the process group that they share."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.plugins.environments import (
    LightningEnvironment,
    TorchElasticEnvironment,
)
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities import rank_zero_only
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from artasr import ranks
from artasr.errors import InputError

_OF_GRADIENTS = ("gradient_clip_val", "gradient_clip_algorithm", "accumulate_grad_batches")


class _SummingStrategy(DDPStrategy):
    """For stages with no gradient, whose statistics are summed once an epoch and whose model may change its shape."""

    def configure_ddp(self) -> None:
        pass


class Trainers:
    """`options` are arguments of Lightning's `Trainer`, for a job of `size` ranks."""

    def __init__(self, options: dict[str, Any], size: int) -> None:
        for name in ("lightning", "lightning.pytorch", "lightning.fabric"):
            logging.getLogger(name).setLevel(logging.WARNING)
        self.options, self._size = {key: value for key, value in options.items() if value is not None}, size
        if self.options.pop("strategy", "auto").partition("_")[0] not in ("auto", "ddp"):
            raise InputError("trainer.strategy must be auto or ddp, since every rank holds the whole model")
        if self.options.get("accelerator") == "auto" and not torch.cuda.is_available():
            self.options["accelerator"] = "cpu"  # Apple's GPUs have no float64
        self._probe = self.make(True, max_epochs=1)
        self.device = self._probe.strategy.root_device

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

    def make(self, has_gradients: bool, **options: Any) -> Trainer:
        """`options` are the stage's own. Those that were configured come first, but for the number of epochs."""
        ours: dict[str, Any] = {
            "logger": False,
            "enable_checkpointing": False,
            "enable_model_summary": False,
            "enable_progress_bar": False,
            "use_distributed_sampler": False,
            "plugins": [self._environment()],
        }
        if self._size > 1:
            ours["strategy"] = DDPStrategy() if has_gradients else _SummingStrategy()
        configured = {
            key: value for key, value in self.options.items() if has_gradients or key not in _OF_GRADIENTS
        }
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
