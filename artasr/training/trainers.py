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
from artasr.kernels.backends import backend_name
from artasr.runtime import ranks
from artasr.runtime.devices import precision_for, try_out
from artasr.runtime.launching import count_ranks
from artasr.runtime.meeting import Meeting
from artasr.runtime.seats import (
    Seat,
    check_seats,
    choose_accelerator,
    describe_seats,
    sees_only_own_gpu,
    without_peer_access,
)

logger = logging.getLogger(__name__)

_GRADIENT_OPTIONS = ("gradient_clip_val", "gradient_clip_algorithm", "accumulate_grad_batches", "max_steps")
_GRADIENT_CALLBACKS = (GradientAccumulationScheduler, LearningRateMonitor, StochasticWeightAveraging)
_MAIN_STAGE_OPTIONS = ("min_epochs", "enable_checkpointing")
_ADVICE = {"machine only has": "lower trainer.devices, or book more GPUs", "accelerator": "try trainer=cpu"}


class _SummingStrategy(DDPStrategy):
    """For stages with no gradient, whose statistics are summed once an epoch and whose model may change its shape."""

    def configure_ddp(self) -> None:
        pass


class Trainers:
    """Makes a `Trainer` for each stage of a job, whose ranks have this `meeting`. `options` are as configured.

    Attributes:
        loggers, callbacks: the user's, which may be set once the run's folder is known.
        overfits: whether `overfit_batches` asks for the same few batches in every epoch.
    """

    def __init__(self, options: Mapping[str, Any], meeting: Meeting | None) -> None:
        self.options = {key: value for key, value in options.items() if value is not None}
        self._meeting, self._seats = meeting, list[Seat]()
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
        self.options["accelerator"] = choose_accelerator(self.options.get("accelerator", "auto"))
        self._on_node = count_ranks(options)[0]
        if self.options.get("devices") in ("auto", -1):  # Lightning's own count may differ
            self.options["devices"] = self._on_node
        self._sees_one_gpu = self.options["accelerator"] == "cuda" and sees_only_own_gpu(self._on_node)
        if self._sees_one_gpu:
            self.options["devices"] = 1
        self._probe = self.make(True, True, [], max_epochs=1)
        self.device = self._probe.strategy.root_device
        if self.device.type == "cuda":
            torch.cuda.set_device(
                try_out(self.device, "use trainer=cpu, or install a torch that suits the card")
            )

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
        """Join the other ranks, if there are any, in a process group."""
        own = Seat.at(self.device)
        if self._meeting is None:
            self._seats = [own]
            yield
            return
        self._seats = [Seat(*seat) for seat in self._meeting.share("seat", own)]
        check_seats(self._seats)
        try:
            with without_peer_access(self._sees_one_gpu), self._meeting.grouped(self.device):
                self._probe.strategy.setup_environment()
                yield
        finally:
            rank_zero_only.rank = 0  # type: ignore[attr-defined]

    def announce(self) -> None:
        """Log the devices, ranks, precision and kernel back end."""
        precision = str(self._probe.precision)
        if "precision" not in self.options and (mixed := precision_for(self.device)) != precision:
            precision += f" ({mixed} for a network)"
        backends = ranks.gathered(lambda: backend_name(self.device))
        logger.info(
            "running on %s; precision %s; kernels %s",
            *(describe_seats(self._seats), precision, " and ".join(dict.fromkeys(backends))),
        )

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
        if self._meeting is not None:
            # Lightning counts a node's ranks by this list, and takes this rank's device from it.
            devices = [torch.device("cuda", 0)] * self._on_node if self._sees_one_gpu else None
            ours["strategy"] = (DDPStrategy if has_gradients else _SummingStrategy)(parallel_devices=devices)
        left_out = (*_GRADIENT_OPTIONS * (not has_gradients), *_MAIN_STAGE_OPTIONS * (not is_main))
        configured = {key: value for key, value in self.options.items() if key not in left_out}
        if not has_gradients and str(configured.get("precision")) in ("16", "16-mixed"):
            del configured["precision"]  # its gradient scaler would find nothing to scale
        try:
            return Trainer(**{**ours, **options, **configured, "max_epochs": options["max_epochs"]})
        except (MisconfigurationException, TypeError, ValueError) as error:
            cause = " ".join(str(error).split())
            advice = next((fix for words, fix in _ADVICE.items() if words in cause), "correct them")
            raise InputError(f"the trainer's settings cannot be used here ({cause}); {advice}") from error

    def _environment(self) -> Any:
        """Not Slurm's, which would requeue by itself. `launched` has put what that knows into the environment."""
        is_elastic = self._meeting is not None and TorchElasticEnvironment.detect()
        return TorchElasticEnvironment() if is_elastic else LightningEnvironment()


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Each of a run's many trainers would otherwise announce its devices."""
    loggers = [logging.getLogger(name) for name in ("lightning", "lightning.pytorch", "lightning.fabric")]
    levels = [one.level for one in loggers]
    for one in loggers:
        one.setLevel(logging.WARNING)
    try:
        yield
    finally:
        for one, level in zip(loggers, levels, strict=True):
            one.setLevel(level)
