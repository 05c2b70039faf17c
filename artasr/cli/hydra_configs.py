"""Composing configs and running sweeps, with Hydra's errors as ours.

`hydra.main` is not used: it takes over the arguments, the logging and the exit status.
"""

import logging
import re
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from artasr.errors import InputError
from artasr.training.settings import PATH_KEYS, check_settings, plain

logger = logging.getLogger(__name__)

# What the members of a second pass take from the run that they belong to.
_RUN_KEYS = {
    *("data", "fold", "folds", "speaker", "noise", "events", "silence_probability", "development_share"),
    *("trainer", "output", "overwrite", "init", "allow", "seed", "rescoring", "report", "save_seconds"),
}


def compose_config(name: str, overrides: Sequence[str], config_dir: Path | None = None) -> DictConfig:
    with _hydra(config_dir) as search_path:
        config = compose(name, [*search_path, *map(_quoted, overrides)])
        OmegaConf.resolve(config)
        _compose_members(config, search_path)
    check_settings(config)
    return config


def run_sweep(
    job: Callable[[DictConfig], Any], overrides: Sequence[str], config_dir: Path | None
) -> list[tuple[Any, str]]:
    """Run `job` on each config of the sweep, through the configured launcher, each in its own subfolder.

    Gives what each job returned, with its folder and the overrides that set it apart.
    """

    def in_subfolder(config: DictConfig) -> Any:
        config.output = HydraConfig.get().runtime.output_dir
        _compose_members(config, search_path)
        check_settings(config)
        logger.info("%s: %s", config.output, HydraConfig.get().job.override_dirname)
        return job(config)

    # In a sweep a comma separates values, even in a path.
    overrides = [override if "," in override else _quoted(override) for override in overrides]
    with _hydra(config_dir) as search_path:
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
            raise InputError(
                f"the launcher failed ({cause}); check its settings and the "
                "logs in the output's .submitit folder, and run the same command again"
            ) from error
    jobs = [job for batch in batches or () for job in batch]  # an optimising sweeper reports by itself
    common = set.intersection(*(set(job.overrides) for job in jobs)) if jobs else set()
    return [
        (
            job.return_value,
            " ".join(
                [job.hydra_cfg.hydra.runtime.output_dir, *(one for one in job.overrides if one not in common)]
            ),
        )
        for job in jobs
    ]


def _compose_members(config: DictConfig, search_path: Sequence[str]) -> None:
    """Fill in each of `rescoring.members` from the experiment that it names."""
    members = OmegaConf.select(config, "rescoring.members", default={})
    if not isinstance(members, Mapping):
        raise InputError(
            "rescoring.members must hold models by name; add one as +rescoring.members.NAME.experiment=hmm"
        )
    for name, changes in list(members.items()):
        if changes is None:
            continue
        if not (str(name).isidentifier() and isinstance(changes, DictConfig) and changes.get("experiment")):
            raise InputError(
                f"rescoring.members.{name} needs a plain name and an experiment; "
                "write +rescoring.members.NAME.experiment=hmm"
            )
        settings = plain(changes)
        experiment = settings.pop("experiment")
        if shared := sorted(settings.keys() & _RUN_KEYS):
            raise InputError(f"rescoring.members.{name} shares {shared[0]} with the run; set it there")
        own = compose("train", [*search_path, f"experiment={experiment}"])
        own.merge_with(settings)
        check_settings(own)
        with open_dict(config):
            config.rescoring.members[name] = {"experiment": experiment} | {
                key: value for key, value in plain(own).items() if key not in _RUN_KEYS
            }


@contextmanager
def _hydra(config_dir: Path | None) -> Iterator[list[str]]:
    if config_dir is not None and not config_dir.is_dir():
        raise InputError(f"{config_dir}: no such folder; check --config-dir")
    try:
        with initialize_config_module("artasr.configs", version_base="1.3"):
            yield (
                []
                if config_dir is None
                else [f"hydra.searchpath=[{_quote(f'file://{config_dir.absolute()}')}]"]
            )
    except MissingConfigException as error:
        if "submitit" in (error.missing_cfg_file or "") and find_spec("submitit") is None:
            raise InputError(
                "the launcher is not installed; run pip install hydra-submitit-launcher"
            ) from error
        choices = f"choose from {', '.join(error.options)}" if error.options else "check its name"
        raise InputError(f"there is no config {error.missing_cfg_file}; {choices}") from error
    except (HydraException, OmegaConfBaseException) as error:
        cause = str(error).strip().splitlines()[0].rstrip(".")
        raise InputError(f"{cause}; write KEY=VALUE, with a key that `artasr train --cfg` lists") from error


def _quoted(override: str) -> str:
    """Let a path hold spaces, accents and brackets, which Hydra's grammar would refuse."""
    key, _, value = override.partition("=")
    if key.startswith("+trainer."):  # any of the Trainer's arguments, whether the config has it or not
        return f"+{override}"
    if (
        key not in (*PATH_KEYS, "speaker", "data.url", "data.train", "data.test")
        or value in ("null", "")
        or re.match("['\"]|.*\\$\\{", value)
    ):
        return override
    return f"{key}={_quote(value)}"


def _quote(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()
