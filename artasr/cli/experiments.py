"""The commands that take Hydra overrides."""

import logging
from argparse import Namespace
from typing import Any

from omegaconf import DictConfig, OmegaConf

from artasr.cli.hydra_configs import compose_config, run_sweep
from artasr.errors import InputError

logger = logging.getLogger(__name__)


def train(options: Namespace) -> int:
    if options.multirun:
        run_sweep(_train_and_print, options.overrides, options.config_dir)
        return 0
    config = compose_config("train", options.overrides, options.config_dir)
    if options.cfg:
        print(OmegaConf.to_yaml(config), end="")
    else:
        _train_and_print(config)
    return 0


def evaluate(options: Namespace) -> int:
    config = compose_config("evaluate", [*_corpus_of_run(options), *options.overrides])
    from artasr.training.runs import evaluate_checkpoint

    metrics = evaluate_checkpoint(options.checkpoint, config)
    print(_summary(metrics))
    return 1 if metrics["skipped"] else 0


def _train_and_print(config: DictConfig) -> float | None:
    """Gives the development error, which is what an optimising sweeper may choose by."""
    from artasr.training import runs

    metrics = runs.train(config)
    if metrics["skipped"]:
        logger.warning(
            "%d recording(s) were skipped; %s/logs/skipped.txt says why", metrics["skipped"], config.output
        )
    print(f"{config.output}: {_summary(metrics)}", flush=True)
    development = metrics.get("development", {})
    return development.get("wer", development.get("per"))


def _summary(metrics: dict[str, Any]) -> str:
    for rate, name, unit in (("wer", "word", "words"), ("per", "phone", "phones")):
        if unit in metrics:
            return f"{name} error {metrics[rate]:.2f}% on {metrics[unit]} test {unit}"
    return "trained, with no test recordings to score"


def _corpus_of_run(options: Namespace) -> list[str]:
    """Overrides that name the corpus in the config.yaml beside the checkpoint, unless the call names one."""
    saved = (options.checkpoint if options.checkpoint.is_dir() else options.checkpoint.parent) / "config.yaml"
    if any(override.startswith("data=") for override in options.overrides) or not saved.is_file():
        return []
    try:
        data = OmegaConf.load(saved).data
        settings = [
            f"data.{key}={data[key]}" for key in ("root", "url", "test_share") if data.get(key) is not None
        ]
        return [f"data={data.name}", *settings]
    except Exception as error:  # YAML and OmegaConf errors share no base class
        raise InputError(
            f"{saved}: does not say which corpus the run used; add data=NAME data.root=DIR"
        ) from error
