"""Scoring a checkpoint on a corpus."""

from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from artasr.blueprints import typed
from artasr.data.corpus import Utterance
from artasr.errors import InputError
from artasr.evaluation.scoring import score_corpus, write_results
from artasr.evaluation.tuning import DecodingSettings
from artasr.experiments.composing import compose_config
from artasr.experiments.configs import flattened, plain
from artasr.experiments.corpus_settings import READ_CORPUS, CorpusSettings, NoiseSettings
from artasr.formats.text import legacy_encoding
from artasr.recogniser import load
from artasr.recogniser.built_in import is_built_in
from artasr.recogniser.devices import choose_device
from artasr.recogniser.waveforms import naming
from artasr.report.run_report import write_report
from artasr.runtime.run_folder import protect
from artasr.values import Amounts, PathName, Switch

_NOT_FOR_EVALUATION = (
    "_target_",
    "name",
    "lexicon",
    "extra_lexicon",
    "language_model",
    "tracks",
    "language_text",
    "language_order",
    "language_vocabulary",
    "language_prune",
)
_CONDITIONS = ("speaker", "fold", "folds", *(f"noise.{field.name}" for field in fields(NoiseSettings)))


@dataclass(frozen=True)
class EvaluationSettings(CorpusSettings):
    output: PathName | None
    overwrite: Switch
    report: Switch
    lm: PathName | None
    rescoring_lm: PathName | None
    stream_weights: Amounts | None
    device: Any
    decoding: DecodingSettings


def evaluate(
    checkpoint: str | PathLike[str],
    *overrides: str,
    config_dir: str | PathLike[str] | None = None,
    allow: Collection[str] = (),
) -> dict[str, Any]:
    """Score a checkpoint on a corpus's test set, as `artasr evaluate` does, and give the metrics.

    Of a folder that has no test set, every recording that the model was not trained on is scored.

    Args:
        checkpoint: a model.ckpt or its run folder.
        overrides: Hydra overrides. Without "data=...", the corpus is that of the run.
        config_dir: a folder with config groups of your own.
        allow: as for `load`.
    """
    checkpoint = Path(checkpoint)
    inherited = (
        [] if any(override.startswith("data=") for override in overrides) else _corpus_of_run(checkpoint)
    )
    settings = typed(EvaluationSettings, compose_config("evaluate", [*inherited, *overrides], config_dir))
    recogniser = load(checkpoint, allow).to(choose_device(settings.device))
    recogniser.search = replace(recogniser.search, **settings.decoding.fixed)
    if settings.stream_weights is not None:
        with naming(checkpoint):
            recogniser.model.weight_streams(settings.stream_weights)
    folder = None if settings.output is None else Path(settings.output).expanduser()
    if folder is not None:
        protect(folder, settings.overwrite)
    with legacy_encoding(settings.data.get("encoding")):
        if settings.lm is not None:
            recogniser.use_language_model(Path(settings.lm).expanduser())
        if settings.rescoring_lm is not None:
            recogniser.use_language_model(Path(settings.rescoring_lm).expanduser(), rescoring=True)
        corpus, heard = settings.open_corpus(), set(recogniser.training_fingerprints)
        utterances = corpus.test
        if not corpus.has_own_split:
            utterances = [one for one in corpus.train + corpus.test if heard.isdisjoint(_fingerprints(one))]
        result = score_corpus(recogniser, corpus, utterances)
    if not result.references and "leave_out" not in result.metrics:
        raise InputError(f"{settings.label}: has no usable test recording that is new to the model; add some")
    result.metrics["skipped"] = len(corpus.skipped)
    if folder is not None:
        write_results(folder, result, corpus.skipped)
        if settings.report:
            write_report(folder)
    return result.metrics


def _fingerprints(utterance: Utterance) -> tuple[int, int]:
    """Give its own, and that of its whole recording, which a model may have been trained on uncut."""
    return utterance.fingerprint, replace(utterance, start=0.0, end=None).fingerprint


def _corpus_of_run(checkpoint: Path) -> list[str]:
    """Give the overrides that name the corpus in the config.yaml beside the checkpoint. It imports nothing."""
    saved = (checkpoint if checkpoint.is_dir() else checkpoint.parent) / "config.yaml"
    if is_built_in(checkpoint) or not saved.is_file():
        return []
    problem = f"{saved}: does not say which corpus the run used; add data=NAME data.root=DIR"
    try:
        config = plain(OmegaConf.load(saved))
        data, values = config["data"], flattened(config)
        keys = [*(f"data.{key}" for key in data if key not in _NOT_FOR_EVALUATION), *_CONDITIONS]
        overrides = [
            f"data={data['name']}",
            *(f"{key}={values[key]}" for key in keys if values.get(key) is not None),
        ]
    except Exception as error:  # YAML and OmegaConf errors share no base class
        raise InputError(problem) from error
    if data.get("_target_", READ_CORPUS) != READ_CORPUS:
        raise InputError(
            f"{saved}: its corpus is read by {data['_target_']}, which is not imported unasked; add data=NAME "
            "data.root=DIR, with any --config-dir"
        )
    return overrides
