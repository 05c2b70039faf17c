"""The commands that take Hydra overrides."""

import logging
from argparse import Namespace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf
from tqdm import tqdm

from artasr.cli.hydra_configs import compose_config, run_sweep
from artasr.errors import InputError
from artasr.formats.text import legacy_encoding

logger = logging.getLogger(__name__)

_NOT_FOR_EVALUATION = ("name", "lexicon", "extra_lexicon", "language_model", "tracks")
_CONDITIONS = ("speaker", "fold", "folds", "noise.snr_db", "noise.low_hz", "noise.high_hz")


def train(options: Namespace) -> int:
    if not options.cfg and (options.multirun or any(one.startswith("sweep=") for one in options.overrides)):
        criteria = []

        def job(config: DictConfig) -> float | None:
            criteria.append(config.choose_by)
            return _train_and_print(config)

        if scored := [
            one for one in run_sweep(job, options.overrides, options.config_dir) if one[0] is not None
        ]:
            cost, description = min(scored)
            if "leave_out" in criteria:
                print(f"highest leave-out likelihood, {-cost:.3f}: {description}")
            else:
                print(f"lowest development error, {cost:.2f}%: {description}")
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

    metrics = evaluate_checkpoint(options.checkpoint, config, options.allow)
    _write_report(config)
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


def _write_report(config: DictConfig) -> None:
    if config.report and config.output is not None:
        from artasr.report.run_report import write_report

        write_report(Path(config.output).expanduser())


def _train_and_print(config: DictConfig) -> float | None:
    """Gives the cost on the development set, which is what an optimising sweeper may choose by."""
    from artasr.training import runs

    metrics = runs.train(config)
    _write_report(config)
    if metrics["skipped"]:
        logger.warning(
            "%d recording(s) were skipped; %s/logs/skipped.txt says why", metrics["skipped"], config.output
        )
    print(f"{config.output}: {_summary(metrics)}", flush=True)
    development = metrics.get("development", {})
    if config.choose_by == "leave_out":
        return -development["leave_out"] if "leave_out" in development else None
    return development.get("wer", development.get("per"))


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
    return "\n  ".join(lines) or "trained, with no test recordings to score"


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
