"""Running one experiment, from its config to its run folder."""

import json
import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback
from lightning.pytorch.loggers import Logger
from omegaconf import OmegaConf

from artasr.data.corpus import Corpus
from artasr.errors import InputError
from artasr.evaluation.scoring import score_corpus, write_results
from artasr.experiments.composing import compose_config
from artasr.experiments.configs import (
    Config,
    as_yaml,
    flattened,
    inputs_digest,
    plain,
    with_absolute_paths,
    with_output,
    with_values,
)
from artasr.experiments.ignored import ignored_warning
from artasr.experiments.lightning_objects import configured_callbacks, configured_loggers, trainer_options
from artasr.experiments.pipeline import train_recogniser
from artasr.experiments.settings import Experiment
from artasr.experiments.sizing import has_steps, hours_of, sized
from artasr.experiments.sweeps import is_sweep
from artasr.formats.files import write_text
from artasr.formats.tensor_files import write_tensors
from artasr.formats.text import legacy_encoding
from artasr.recogniser import Recogniser, save
from artasr.report.run_report import write_report
from artasr.runtime import ranks
from artasr.runtime.alarm import explained
from artasr.runtime.journal import Journal
from artasr.runtime.launching import launched
from artasr.runtime.messages import library_messages
from artasr.runtime.run_folder import RunFolder, are_same_settings, is_unfinished
from artasr.runtime.signals import stopping_cleanly
from artasr.training import StageTrainer
from artasr.training.trainers import Trainers, quiet_lightning

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    """A finished run.

    Attributes:
        recogniser: the trained recogniser, on the CPU and in eval mode.
        metrics: the contents of metrics.json, such as the test set's "wer".
        folder: the run folder, which holds model.ckpt.
    """

    recogniser: Recogniser = field(repr=False)
    metrics: dict[str, Any]
    folder: Path


def train(
    *overrides: str,
    config_dir: str | PathLike[str] | None = None,
    callbacks: Callback | Sequence[Callback] = (),
    logger: Logger | Sequence[Logger] | bool | None = None,
) -> Run:
    """Run an experiment, from the raw corpus to the test score, as `artasr train` does. An unfinished one is resumed.

    Args:
        overrides: Hydra overrides, such as "experiment=hmm", "data=an4" and "output=run".
        config_dir: a folder with config groups of your own.
        callbacks: Lightning callbacks, beside those of the config.
        logger: Lightning loggers in place of the config's; False for none.
    """
    if not all(isinstance(override, str) for override in overrides):
        raise InputError('give each override as a string of its own, as train("experiment=hmm", "data=an4")')
    if is_sweep(overrides):
        raise InputError(
            "train runs one experiment; for a sweep or a launcher, use the command `artasr train`"
        )
    config = compose_config("train", overrides, config_dir)
    is_named = any(override.lstrip("+").startswith("output=") for override in overrides)
    loggers = (
        None if logger is None or logger is True else [logger] if isinstance(logger, Logger) else logger or []
    )
    return run_config(
        config, is_named, [callbacks] if isinstance(callbacks, Callback) else callbacks or (), loggers
    )


def run_config(
    config: Config,
    is_named: bool = True,
    callbacks: Sequence[Callback] = (),
    loggers: Sequence[Logger] | None = None,
    checkpoint: Path | None = None,
) -> Run:
    """Every rank runs this. A folder that the user did not name has the time in it, so an earlier one is looked for.

    The model is saved as `checkpoint`, or else in the folder.
    """
    started, run = time.monotonic(), Experiment.from_config(config).run
    further_rank = partial(run_config, config, is_named, callbacks, loggers, checkpoint)
    with (
        library_messages(),
        quiet_lightning(),
        legacy_encoding(run.data.get("encoding")),
        stopping_cleanly(),
        launched(config["trainer"], further_rank) as meeting,
    ):
        corpus = run.open_corpus()
        if not corpus.train:
            cause = f"the first problem was {corpus.skipped[0]}" if corpus.skipped else "check data.root"
            raise InputError(f"{run.label}: holds nothing to train on; {cause}")
        folder = RunFolder(
            Path(run.output).expanduser(),
            _comparable(config),
            inputs_digest(config, corpus),
            run.overwrite,
            is_named,
        )
        folder.check()
        trainers = Trainers(trainer_options(config), meeting)
        with trainers.connected(), folder.claimed(), explained(folder.path / "logs" / "train.log"):
            trainers.announce()
            config = with_values(config, folder.earlier_defaults)
            corpus = replace(
                corpus, choices=corpus.choices._replace(language_model=config["data"]["language_model"])
            )
            placed = with_output(config, str(folder.path))
            trainers.options.setdefault("default_root_dir", str(folder.path))
            trainers.loggers = configured_loggers(placed) if loggers is None else loggers
            trainers.callbacks = [*configured_callbacks(placed), *callbacks]
            trainer = StageTrainer(
                trainers,
                Journal(folder.journal, folder.check_held),
                folder.path / "logs",
                run.save_seconds,
                run.datamodule.num_workers,
            )
            return _train_and_score(
                config if is_named else placed,
                corpus,
                trainer,
                folder.path,
                started,
                checkpoint or folder.path / "model.ckpt",
            )


def _train_and_score(
    config: Config, corpus: Corpus, trainer: StageTrainer, folder: Path, started: float, checkpoint: Path
) -> Run:
    experiment, loggers = Experiment.from_config(config), trainer.trainers.loggers
    for logger in loggers:
        logger.log_hyperparams(flattened(config))
    settings, sizes = config, dict[str, Any]()
    if not experiment.run.recognition:
        settings, corpus = _for_alignment_only(settings, corpus)
    if has_steps(settings) and experiment.load_init()[1] is None:  # a given model has its size
        settings, sizes = sized(settings, hours_of(corpus.train))
    recogniser, trained, development_lists = train_recogniser(
        Experiment.from_config(settings), corpus, trainer, folder
    )
    ranks.by_first(trainer.journal.check_held)
    ranks.by_first(lambda: write_text(folder / "config.yaml", as_yaml(with_absolute_paths(config))))
    ranks.by_first(lambda: save(recogniser, checkpoint))
    if warning := ignored_warning(config, experiment.plan.recipe):
        _log.warning("%s", warning)
    _log.info("saved %s", checkpoint)
    result = score_corpus(recogniser, corpus, corpus.test)
    result.metrics |= trained.metrics | {
        "skipped": len(corpus.skipped),
        "seconds": round(time.monotonic() - started, 1),
    }
    result.analyses |= trained.analyses | ({"by_hours": sizes} if sizes else {})
    if recogniser.second_pass is not None:
        lists = {
            "names": recogniser.second_pass.names,
            "development": development_lists,
            "test": result.lists,
        }
        ranks.by_first(lambda: write_tensors(folder / "lists.pt", lists))
    ranks.by_first(lambda: write_results(folder, result, corpus.skipped))
    if experiment.run.report:
        ranks.by_first(lambda: write_report(folder))
    for logger in loggers:
        logger.log_metrics(
            {f"test_{rate}": result.metrics[rate] for rate in ("wer", "per") if rate in result.metrics}, 0
        )
        logger.finalize("success")
    if corpus.skipped:
        _log.warning(
            "%d recording(s) were skipped; %s/logs/skipped.txt says why", len(corpus.skipped), folder
        )
    return Run(recogniser.cpu(), json.loads(json.dumps(result.metrics)), folder)


def _for_alignment_only(config: Config, corpus: Corpus) -> tuple[Config, Corpus]:
    """Leave out the text's language model, the development set, the second pass and the test. Train on all else."""
    changes: dict[str, Any] = {"development_share": 0.0, "rescoring.members": {}, "rescoring.models": []}
    train = corpus.train if corpus.has_own_split else corpus.train + corpus.test
    if (text := corpus.choices.language_text) is not None:
        _log.warning("%s: is not used, since recognition=false needs no language model", text)
    choices = corpus.choices._replace(language_text=None)
    return with_values(config, changes), replace(corpus, train=train, test=[], choices=choices)


def finished_metrics(config: Config) -> dict[str, Any] | None:
    """Give the metrics of the run in `output`, if that is finished, has this config, and is not to be overwritten."""
    folder = Path(config["output"]).expanduser()
    with suppress(OSError, ValueError, KeyError):
        is_same = are_same_settings(
            _comparable(plain(OmegaConf.load(folder / "config.yaml"))), _comparable(config)
        )
        if is_same and not config["overwrite"] and not is_unfinished(folder):
            return json.loads((folder / "metrics.json").read_text())
    return None


def _comparable(config: Config) -> dict[str, Any]:
    """Give the settings by which two runs are told apart, wherever their folders are."""
    return flattened(with_output(with_absolute_paths(config), "OUTPUT"))
