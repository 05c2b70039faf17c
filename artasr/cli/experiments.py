"""The commands that take Hydra overrides."""

import logging
import math
import os
import socket
from argparse import Namespace
from collections.abc import Callable
from functools import wraps
from typing import Any

from tqdm import tqdm

from artasr.cli.main import set_up_process
from artasr.errors import InputError
from artasr.experiments.composing import compose_config
from artasr.experiments.configs import Config, as_yaml
from artasr.experiments.evaluating import evaluate as evaluate_checkpoint
from artasr.experiments.sweeps import development_cost, is_sweep, run_sweep
from artasr.formats.text import legacy_encoding
from artasr.runtime.failures import RankFailed
from artasr.runtime.launching import has_outside_ranks, is_first_rank

logger = logging.getLogger(__name__)


class _Cost(float):
    """What a sweep's job hands back, perhaps from another machine. A sweeper sees only the number."""

    is_likelihood: bool
    unprinted: str


def _reporting_ranks(command: Callable[[Namespace], int]) -> Callable[[Namespace], int]:
    """Print another rank's failure as it came. This rank's traceback would only mislead."""

    @wraps(command)
    def reporting(options: Namespace) -> int:
        try:
            return command(options)
        except RankFailed as error:
            logger.error("%s", error)
            return 1

    return reporting


@_reporting_ranks
def train(options: Namespace) -> int:
    if options.cfg:
        config = compose_config("train", options.overrides, options.config_dir)
        _experiment(config)
        print(as_yaml(config), end="")
    elif options.multirun or is_sweep(options.overrides):
        _sweep(options)
    else:
        from artasr.experiments.training import train as train_experiment

        run = train_experiment(*options.overrides, config_dir=options.config_dir)
        if is_first_rank():
            print(f"{run.folder}: {_summary(run.metrics)}")
    return 0


def _experiment(config: Config) -> Any:
    from artasr.experiments.settings import (
        Experiment,  # it imports Lightning, which `evaluate` need not wait for
    )

    return Experiment.from_config(config)


def _sweep(options: Namespace) -> None:
    submitter = socket.gethostname(), os.getpid()
    fatal: list[Exception] = []

    def job(config: Config) -> _Cost:
        from artasr.experiments.training import finished_metrics, run_config

        if not (is_here := submitter == (socket.gethostname(), os.getpid())):
            set_up_process()
        if fatal:  # Hydra goes on to the next job, which would wait for a rank that may be gone
            raise fatal[0]
        if (metrics := finished_metrics(config)) is None:
            try:
                metrics = run_config(config).metrics
            except Exception as error:
                if not isinstance(error, InputError) and has_outside_ranks(config["trainer"]):
                    fatal.append(error)
                raise
        else:
            logger.info("%s: is finished already, and stays as it is", config["output"])
        summary, cost = (
            f"{config['output']}: {_summary(metrics)}",
            _Cost(development_cost(metrics, config["choose_by"])),
        )
        if is_first_rank():
            print(summary, flush=True)
        cost.is_likelihood, cost.unprinted = config["choose_by"] == "leave_out", "" if is_here else summary
        return cost

    costs = run_sweep(job, options.overrides, options.config_dir)
    for cost, _ in costs:
        if cost.unprinted:
            print(cost.unprinted)
    if scored := [pair for pair in costs if math.isfinite(pair[0])]:
        cost, description = min(scored)
        if cost.is_likelihood:
            print(f"highest leave-out likelihood, {-cost:.3f}: {description}")
        else:
            print(f"lowest development error, {cost:.2f}%: {description}")


def evaluate(options: Namespace) -> int:
    metrics = evaluate_checkpoint(
        options.checkpoint, *options.overrides, config_dir=options.config_dir, allow=options.allow
    )
    print(_summary(metrics))
    return 1 if metrics["skipped"] else 0


@_reporting_ranks
def adapt(options: Namespace) -> int:
    from artasr.experiments import adapting

    paths, overrides = adapting.split_overrides(options.paths)
    adapting.adapt(
        options.checkpoint,
        paths,
        *overrides,
        output=options.output,
        lexicon=options.lexicon,
        tiers=options.tier or (),
        allow=options.allow,
        overwrite=options.overwrite,
    )
    return 0


def check(options: Namespace) -> int:
    from artasr.experiments.checking import find_problems

    experiment = _experiment(compose_config("train", options.overrides, options.config_dir))
    problems, package = _Problems(logging.WARNING), logging.getLogger("artasr")
    usual, package.handlers = package.handlers, [problems]
    try:
        with legacy_encoding(experiment.run.data.get("encoding")):
            corpus = experiment.run.open_corpus()
            for problem in find_problems(experiment, corpus):
                problems.add(problem)
    finally:
        package.handlers = usual
    logger.info(
        "%d problem(s); %d utterances to train on and %d to test",
        *(len(problems.seen), len(corpus.train), len(corpus.test)),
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
    matched = "principal_components"  # which a run of the first release lacks
    for speaker, found in metrics.get("articulators", {}).items():
        lines.append(
            f"{speaker or 'all'}: paths correlate {found['paths']:.3f} with the tracks; smoothed cepstra "
            f"{found['smoothed_cepstra']:.3f}, supervised {found['supervised']:.3f}"
            + (f", as many principal components {found[matched]:.3f}" if matched in found else "")
        )
    return "\n  ".join(lines) or "saved, with no test recordings to score"
