"""The commands that take Hydra overrides."""

import logging
import math
import os
import socket
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf
from tqdm import tqdm

from artasr.cli.hydra_configs import compose_config, run_sweep
from artasr.cli.main import messages, set_up_process
from artasr.errors import InputError
from artasr.formats.text import legacy_encoding
from artasr.imports import importing

logger = logging.getLogger(__name__)

_NOT_FOR_EVALUATION = ("name", "lexicon", "extra_lexicon", "language_model", "tracks")
_CONDITIONS = ("speaker", "fold", "folds", "noise.snr_db", "noise.low_hz", "noise.high_hz")


class _Cost(float):
    """What a sweep's job hands back, perhaps from another machine. It is infinite with no development set."""

    is_likelihood: bool
    unprinted: str

    @classmethod
    def of(cls, metrics: dict[str, Any], config: DictConfig, is_printed: bool) -> "_Cost":
        found, is_likelihood = metrics.get("development", {}), config.choose_by == "leave_out"
        cost = cls(
            -found.get("leave_out", -math.inf)
            if is_likelihood
            else found.get("wer", found.get("per", math.inf))
        )
        cost.is_likelihood, cost.unprinted = (
            is_likelihood,
            "" if is_printed else f"{config.output}: {_summary(metrics)}",
        )
        return cost


def train(options: Namespace) -> int:
    is_sweep = options.multirun or any(
        one.startswith(("sweep=", "hydra/launcher=")) for one in options.overrides
    )
    if is_sweep and not options.cfg:
        _sweep(options)
        return 0
    config = compose_config("train", options.overrides, options.config_dir)
    if options.cfg:
        print(OmegaConf.to_yaml(config), end="")
    else:
        _train_and_print(
            config, is_named=any(one.lstrip("+").startswith("output=") for one in options.overrides)
        )
    return 0


def _sweep(options: Namespace) -> None:
    submitter = socket.gethostname(), os.getpid()

    def job(config: DictConfig) -> float:
        """Gives the cost on the development set, which is what an optimising sweeper may choose by."""
        is_here = submitter == (socket.gethostname(), os.getpid())
        if not is_here:
            set_up_process()
        from artasr.training.run_folder import finished_metrics

        with nullcontext() if is_here else messages():
            if (metrics := finished_metrics(config)) is None:
                metrics = _train_and_print(config)
            else:
                logger.info("%s: is finished already, and stays as it is", config.output)
                is_here = False
        return _Cost.of(metrics, config, is_printed=is_here)

    costs = run_sweep(job, options.overrides, options.config_dir)
    for cost, _ in costs:
        if cost.unprinted:
            print(cost.unprinted)
    if scored := [one for one in costs if math.isfinite(one[0])]:
        cost, description = min(scored)
        if cost.is_likelihood:
            print(f"highest leave-out likelihood, {-cost:.3f}: {description}")
        else:
            print(f"lowest development error, {cost:.2f}%: {description}")


def evaluate(options: Namespace) -> int:
    config = compose_config("evaluate", [*_corpus_of_run(options), *options.overrides])
    with importing():
        from artasr.training.runs import evaluate_checkpoint

    metrics = evaluate_checkpoint(options.checkpoint, config, options.allow)
    if config.output is not None:
        _write_report(config, Path(config.output).expanduser())
    print(_summary(metrics))
    return 1 if metrics["skipped"] else 0


def check(options: Namespace) -> int:
    config = compose_config("train", options.overrides, options.config_dir)
    from artasr.training.checking import find_problems
    from artasr.training.preparation import open_corpus

    problems = _Problems(logging.WARNING)
    package = logging.getLogger("artasr")
    usual, package.handlers = package.handlers, [problems]
    try:
        with legacy_encoding(config.data.encoding):
            corpus = open_corpus(config)
            for problem in find_problems(config, corpus):
                problems.add(problem)
    finally:
        package.handlers = usual
    logger.info(
        "%d problem(s); %d utterances to train on and %d to test",
        len(problems.seen),
        len(corpus.train),
        len(corpus.test),
    )
    return 1 if problems.seen else 0


class _Problems(logging.Handler):
    """The readers' warnings are problems too. Each is printed once, on one line."""

    def __init__(self, level: int) -> None:
        super().__init__(level)
        self.seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        self.add(record.getMessage().removeprefix("skipped "))

    def add(self, problem: str) -> None:
        if problem not in self.seen:
            self.seen.add(problem)
            tqdm.write(" ".join(problem.splitlines()))


def _write_report(config: DictConfig, folder: Path) -> None:
    if config.report:
        with importing():
            from artasr.report.run_report import write_report

        write_report(folder)


def _train_and_print(config: DictConfig, is_named: bool = True) -> dict[str, Any]:
    with importing():
        from artasr.training import runs

    def finish(folder: Path, metrics: dict[str, Any]) -> None:
        _write_report(config, folder)
        if metrics["skipped"]:
            logger.warning(
                "%d recording(s) were skipped; %s/logs/skipped.txt says why", metrics["skipped"], folder
            )
        print(f"{folder}: {_summary(metrics)}", flush=True)

    return runs.train(config, finish, is_named)


def _summary(metrics: dict[str, Any]) -> str:
    lines = [
        f"{name} error {metrics[rate]:.2f}% on {metrics[unit]} test {unit}"
        for rate, name, unit in (("wer", "word", "words"), ("per", "phone", "phones"))
        if unit in metrics
    ]
    for rate, error in list(metrics.get("first_pass", {}).items())[:1]:
        lines.append(f"first pass {error:.2f}%, best in the lists {metrics['oracle'][rate]:.2f}%")
    for tier, found in metrics.get("tiers", {}).items():
        lines.append(f"{tier}: {found['correct']:.1f}% correct, {found['accuracy']:.1f}% accuracy")
    if "leave_out" in metrics:
        lines.append(f"leave-out log likelihood {metrics['leave_out']:.3f} a frame")
    for speaker, found in metrics.get("articulators", {}).items():
        lines.append(
            f"{speaker or 'all'}: paths correlate {found['paths']:.3f} with the tracks; smoothed cepstra "
            f"{found['smoothed_cepstra']:.3f}, supervised {found['supervised']:.3f}"
        )
    return "\n  ".join(lines) or "saved, with no test recordings to score"


def _corpus_of_run(options: Namespace) -> list[str]:
    """Overrides that name the corpus in the config.yaml beside the checkpoint, unless the call names one."""
    saved = (options.checkpoint if options.checkpoint.is_dir() else options.checkpoint.parent) / "config.yaml"
    if any(override.startswith("data=") for override in options.overrides) or not saved.is_file():
        return []
    try:
        config = OmegaConf.load(saved)
        layout = [f"data.{key}" for key in config.data if key not in _NOT_FOR_EVALUATION]
        values = {key: OmegaConf.select(config, key) for key in (*layout, *_CONDITIONS)}
        return [
            f"data={config.data.name}",
            *(f"{key}={value}" for key, value in values.items() if value is not None),
        ]
    except Exception as error:  # YAML and OmegaConf errors share no base class
        raise InputError(
            f"{saved}: does not say which corpus the run used; add data=NAME data.root=DIR"
        ) from error
