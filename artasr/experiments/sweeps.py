"""Sweeps: a run for each config that Hydra's sweeper proposes, through its launcher."""

import logging
import math
import os
import re
import socket
import traceback
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from os import PathLike
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from artasr.errors import InputError
from artasr.experiments.composing import completed, hydra_context, prepared
from artasr.experiments.configs import Config
from artasr.experiments.submitted import failing_as_a_task, is_submitted

logger = logging.getLogger(__name__)


def is_sweep(overrides: Sequence[str]) -> bool:
    """Whether the overrides ask for a sweep even without --multirun."""
    return any(override.startswith(("sweep=", "hydra/launcher=", "hydra/sweeper=")) for override in overrides)


def development_cost(metrics: dict[str, Any], choose_by: str) -> float:
    """Give what a sweep minimises. It is infinite with no development set, and never looks at the test set."""
    found = metrics.get("development", {})
    return (
        -found.get("leave_out", -math.inf)
        if choose_by == "leave_out"
        else found.get("wer", found.get("per", math.inf))
    )


def run_sweep(
    job: Callable[[Config], Any], overrides: Sequence[str], config_dir: str | PathLike[str] | None
) -> list[tuple[Any, str]]:
    """Run `job` on each config of the sweep, each in its own subfolder of `output`.

    Returns:
        What each job returned, with its folder and the overrides that set it apart. An optimising sweeper keeps its
        results to itself, so they are then those of the jobs that ran in this process.
    """
    local: list[tuple[Any, str, list[str]]] = []
    submitter = socket.gethostname(), os.getpid()

    def in_subfolder(config: DictConfig) -> Any:
        hydra = HydraConfig.get()
        config.output = hydra.runtime.output_dir
        logger.info("%s: %s", config.output, hydra.job.override_dirname)
        changes = list(hydra.overrides.task)
        is_task = is_submitted() and submitter != (socket.gethostname(), os.getpid())
        with failing_as_a_task(changes) if is_task else nullcontext():
            local.append((job(completed(config, search_path, changes)), config.output, changes))
        return local[-1][0]

    # In a sweep a comma separates values, even in a path.
    overrides = [prepared(override, quotes_paths="," not in override) for override in overrides]
    with hydra_context(config_dir) as search_path:
        hydra = GlobalHydra.instance().hydra
        assert hydra is not None
        try:
            batches = hydra.multirun(
                "train", in_subfolder, [*search_path, *overrides], with_log_configuration=False
            )
        except RuntimeError as error:
            if "submitit" not in traceback.extract_tb(error.__traceback__)[-1].filename:
                raise
            cause = str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
            if state := re.search(r"any output \(state: (.*)\)", str(error)):
                cause = f"job {cause.split()[1]} ended as {state[1]}, with no result"
            raise InputError(
                f"the launcher failed ({cause}); check its settings and the "
                "logs in the output's .submitit folder, and run the same command again"
            ) from error
    jobs = [
        (found.return_value, found.hydra_cfg.hydra.runtime.output_dir, found.overrides)
        for batch in batches or ()
        for found in batch
    ] or local
    common = set.intersection(*(set(changes) for _, _, changes in jobs)) if jobs else set()
    return [
        (value, " ".join([folder, *(change for change in changes if change not in common)]))
        for value, folder, changes in jobs
    ]
