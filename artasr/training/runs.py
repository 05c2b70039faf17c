"""Whole runs, and the folders that they leave."""

import json
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch
from omegaconf import DictConfig, OmegaConf

from artasr.data.corpus import Corpus, Utterance
from artasr.data.feature_store import FeatureStore
from artasr.data.parts import by_pauses
from artasr.decoding.error_rates import rate_interval
from artasr.errors import InputError
from artasr.formats.files import reason, write_text
from artasr.formats.lexicons import write_unknown_words
from artasr.formats.text import legacy_encoding
from artasr.formats.transcripts import write_trn
from artasr.models import AsynchronousHMM, ContinuityMap
from artasr.recogniser import Recogniser, load, save
from artasr.recogniser.checkpoint import write_tensors
from artasr.recogniser.devices import choose_device
from artasr.training.cutting import cut_long, scoring_sentences
from artasr.training.evaluation import Evaluation, evaluate
from artasr.training.illustrations import illustrate
from artasr.training.path_evaluation import leave_out_likelihood
from artasr.training.preparation import open_corpus
from artasr.training.settings import PATH_KEYS, plain
from artasr.training.tier_evaluation import evaluate_tiers

if TYPE_CHECKING:
    from artasr.training.workbench import Workbench

logger = logging.getLogger(__name__)

_RESULTS = (
    "model.ckpt",
    "metrics.json",
    "config.yaml",
    "report.html",
    "analyses.json",
    "lists.pt",
    "test.ref.trn",
    "test.hyp.trn",
    "test.first_pass.trn",
)


def train(config: DictConfig) -> dict[str, Any]:
    """Run an experiment from the raw corpus to the test score, and give its metrics."""
    with legacy_encoding(config.data.encoding):
        return _train(config)


def evaluate_checkpoint(checkpoint: Path, config: DictConfig, allow: Sequence[str] = ()) -> dict[str, Any]:
    """Score a trained model on a corpus's test set, or on all of an unsplit folder that it was not trained on."""
    with legacy_encoding(config.data.encoding):
        return _evaluate(checkpoint, config, allow)


def _train(config: DictConfig) -> dict[str, Any]:
    started = time.monotonic()
    output = Path(config.output).expanduser()
    _protect(output, config.overwrite)
    corpus = open_corpus(config)
    if not corpus.train:
        cause = f"the first problem was {corpus.skipped[0]}" if corpus.skipped else "check data.root"
        raise InputError(f"{config.data.root}: holds nothing to train on; {cause}")

    # Lightning takes seconds to import, which a wrong call or an evaluation should not wait for.
    from artasr.training.bootstrap import cut_training_set
    from artasr.training.system import train_system
    from artasr.training.workbench import Workbench

    with _logging_to(output / "logs" / "train.log"):
        torch.manual_seed(config.seed)
        fingerprints = [utterance.fingerprint for utterance in corpus.train]
        cut_training_set(config, corpus, output)
        if not corpus.train:
            raise InputError(f"no utterance can be trained on; the first problem was {corpus.skipped[0]}")
        bench = Workbench(config, corpus, output)
        bench.recogniser._training_fingerprints = fingerprints
        _describe_training_set(bench)
        train_system(bench)
        write_text(output / "config.yaml", OmegaConf.to_yaml(_with_absolute_paths(config)))
        save(bench.recogniser, output / "model.ckpt")

        result = _score(bench.recogniser, corpus, corpus.test)
        result.metrics.update(bench.metrics, seconds=round(time.monotonic() - started, 1))
        result.analyses.update(bench.analyses)
        if (second := bench.recogniser.second_pass) is not None:
            lists = {"names": second.names, "development": bench.development_lists, "test": result.lists}
            write_tensors(output / "lists.pt", lists)
        _write_results(output, result, corpus)
        logger.info("saved %s", output / "model.ckpt")
    return result.metrics


def _evaluate(checkpoint: Path, config: DictConfig, allow: Sequence[str]) -> dict[str, Any]:
    recogniser = load(checkpoint, allow).to(choose_device(config.device))
    fixed = {key: value for key, value in plain(config.decoding).items() if value is not None}
    recogniser.search = replace(recogniser.search, **fixed)
    if config.stream_weights is not None:
        if not isinstance(recogniser.model, AsynchronousHMM):
            raise InputError(f"{checkpoint}: this model has no streams; leave stream_weights out")
        recogniser.model.stream_weights = config.stream_weights
    if config.lm is not None:
        recogniser.use_language_model(Path(config.lm).expanduser())
    output = None if config.output is None else Path(config.output).expanduser()
    if output is not None:
        _protect(output, config.overwrite)
    corpus = open_corpus(config)
    utterances = corpus.test
    if not corpus.has_own_split:
        heard = set(recogniser._training_fingerprints)
        utterances = [one for one in corpus.train + corpus.test if one.fingerprint not in heard]
    result = _score(recogniser, corpus, utterances)
    if not result.references and "leave_out" not in result.metrics:
        raise InputError(
            f"{config.data.root}: has no usable test recording that is new to the model; add some"
        )
    result.metrics["skipped"] = len(corpus.skipped)
    if output is not None:
        _write_results(output, result, corpus)
    return result.metrics


def _describe_training_set(bench: "Workbench") -> None:
    bench.store.warn_of_narrow_bands(bench.recogniser._bandwidth_hz)
    if (vocabulary := bench.corpus.vocabulary) is not None and vocabulary.unknown:
        _, counts, guesses = vocabulary
        listed = write_unknown_words(
            bench.output, counts, guesses, bench.config.overwrite, bench.config.data.extra_lexicon
        )
        bench.analyses["unknown_words"] = [
            (word, times, " ".join(guesses.get(word, ()))) for word, times in counts.most_common()
        ]
        logger.warning(
            "%d word(s) are not in the lexicon; %s lists them with their guessed sounds. To change a guess, "
            "correct it there and give that file as data.extra_lexicon",
            *(len(counts), listed),
        )
    minutes = sum(map(bench.store.length, bench.everything)) * bench.store.frame_seconds / 60
    logger.info("training on %d utterances (%.1f minutes)", len(bench.everything), minutes)


def _score(recogniser: Recogniser, corpus: Corpus, utterances: Sequence[Utterance]) -> Evaluation:
    cut = partial(scoring_sentences, recogniser) if len(recogniser.lexicon) else by_pauses
    store = FeatureStore(corpus, cut_long(corpus, utterances, cut), recogniser.front_end)
    store.warn_of_narrow_bands(recogniser._bandwidth_hz)
    store.normalise_with(recogniser.normaliser)
    transcribed = any(one.is_transcribed for one in utterances)
    has_paths = isinstance(recogniser.model, ContinuityMap)
    scored = store.utterances if len(recogniser.lexicon) and (transcribed or not has_paths) else []
    result = evaluate(recogniser, corpus, store, scored)
    if result.counts:
        result.metrics["intervals"] = {name: rate_interval(own) for name, own in result.counts.items()}
    result.analyses["speakers"] = {one.name: one.speaker for one in scored if one.name in result.references}
    result.analyses.update(illustrate(recogniser, corpus, store))
    result.metrics.update(leave_out_likelihood(recogniser, store, store.utterances))
    result.metrics.update(evaluate_tiers(recogniser, corpus, store, store.utterances))
    result.metrics.update(
        language_weight=recogniser.search.language_weight, word_penalty=recogniser.search.word_penalty
    )
    return result


def _write_results(output: Path, result: Evaluation, corpus: Corpus) -> None:
    result.metrics["skipped"] = len(corpus.skipped)
    write_trn(output / "test.ref.trn", result.references)
    write_trn(output / "test.hyp.trn", result.hypotheses)
    if result.first_pass:
        write_trn(output / "test.first_pass.trn", result.first_pass)
    write_text(output / "analyses.json", json.dumps(result.analyses, indent=1, ensure_ascii=False) + "\n")
    write_text(output / "logs" / "skipped.txt", "".join(f"{line}\n" for line in corpus.skipped))
    write_text(output / "metrics.json", json.dumps(result.metrics, indent=2) + "\n")


def _protect(output: Path, overwrite: bool) -> None:
    for name in _RESULTS:
        if (output / name).exists() and not overwrite:
            raise InputError(
                f"{output}: already holds a {name}; choose another output=, or add overwrite=true"
            )


def _with_absolute_paths(config: DictConfig) -> DictConfig:
    """So that the saved config means the same from any folder."""
    resolved = OmegaConf.create(plain(config))
    for key in PATH_KEYS:
        value = OmegaConf.select(resolved, key)
        if key != "output" and value is not None and (path := Path(value).expanduser()).exists():
            OmegaConf.update(resolved, key, str(path.absolute()))
    return resolved


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    package = logging.getLogger("artasr")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        handler = logging.FileHandler(path, "w", encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise InputError(
            f"{path.parent}: cannot be written ({reason(error)}); choose another output="
        ) from error
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    package.addHandler(handler)
    try:
        yield
    finally:
        package.removeHandler(handler)
        handler.close()
