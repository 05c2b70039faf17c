"""The commands that take Hydra overrides."""

import logging
from argparse import Namespace
from typing import Any

from omegaconf import DictConfig, OmegaConf

from artasr.cli.hydra_configs import compose_config, run_sweep
from artasr.errors import InputError

logger = logging.getLogger(__name__)

_CONDITIONS = ("speaker", "fold", "folds", "noise.snr_db", "noise.low_hz", "noise.high_hz")


def train(options: Namespace) -> int:
    if not options.cfg and (options.multirun or any(one.startswith("sweep=") for one in options.overrides)):
        jobs = run_sweep(_train_and_print, options.overrides, options.config_dir)
        if scored := [job for job in jobs if job[0] is not None]:
            error, description = min(scored)
            print(f"lowest development error, {error:.2f}%: {description}")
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
            lines = [f"{name} error {metrics[rate]:.2f}% on {metrics[unit]} test {unit}"]
            for tier, found in metrics.get("tiers", {}).items():
                lines.append(f"  {tier}: {found['correct']:.1f}% correct, {found['accuracy']:.1f}% accuracy")
            return "\n".join(lines)
    return "trained, with no test recordings to score"


def _corpus_of_run(options: Namespace) -> list[str]:
    """Overrides that name the corpus in the config.yaml beside the checkpoint, unless the call names one."""
    saved = (options.checkpoint if options.checkpoint.is_dir() else options.checkpoint.parent) / "config.yaml"
    if any(override.startswith("data=") for override in options.overrides) or not saved.is_file():
        return []
    try:
        config = OmegaConf.load(saved)
        layout = [f"data.{key}" for key in config.data if key not in ("name", "lexicon", "language_model")]
        values = {key: OmegaConf.select(config, key) for key in (*layout, *_CONDITIONS)}
        return [
            f"data={config.data.name}",
            *(f"{key}={value}" for key, value in values.items() if value is not None),
        ]
    except Exception as error:  # YAML and OmegaConf errors share no base class
        raise InputError(
            f"{saved}: does not say which corpus the run used; add data=NAME data.root=DIR"
        ) from error
