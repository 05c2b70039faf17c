"""Whole runs, and the folders that they leave."""

import json
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch
from omegaconf import DictConfig, OmegaConf

from artasr import ranks
from artasr.data.corpus import Corpus, Utterance
from artasr.data.feature_store import FeatureStore
from artasr.data.parts import by_pauses
from artasr.decoding.error_rates import rate_interval
from artasr.errors import InputError
from artasr.formats.files import write_text
from artasr.formats.lexicons import write_unknown_words
from artasr.formats.notices import Notices
from artasr.formats.text import legacy_encoding
from artasr.formats.transcripts import write_trn
from artasr.imports import importing, without_scipy_signal, without_torch_compiler
from artasr.models import AsynchronousHMM, ContinuityMap
from artasr.recogniser import Recogniser, load, save
from artasr.recogniser.devices import choose_device
from artasr.recogniser.tensor_files import write_tensors
from artasr.training.cutting import cut_long, cut_turns, scoring_sentences
from artasr.training.evaluation import Evaluation, evaluate
from artasr.training.given import finish_continued
from artasr.training.head_start import extracting_ahead
from artasr.training.illustrations import illustrate
from artasr.training.journal import Journal
from artasr.training.launching import launched
from artasr.training.path_evaluation import leave_out_likelihood
from artasr.training.preparation import open_corpus
from artasr.training.run_folder import RunFolder, protect, saved_config
from artasr.training.settings import plain
from artasr.training.signals import stopping_cleanly
from artasr.training.tier_evaluation import evaluate_tiers

if TYPE_CHECKING:
    from artasr.training.fitting import Fitter
    from artasr.training.workbench import Workbench

logger = logging.getLogger(__name__)


def train(
    config: DictConfig,
    finish: Callable[[Path, dict[str, Any]], None] = lambda *_: None,
    is_named: bool = True,
) -> dict[str, Any]:
    """Run or resume an experiment, from the raw corpus to the test score, and give its metrics.

    One rank calls `finish` with the folder and the metrics, as the run's last step.
    """
    started = time.monotonic()
    with legacy_encoding(config.data.encoding), stopping_cleanly(), launched(config) as size:
        corpus = open_corpus(config)
        if not corpus.train:
            cause = f"the first problem was {corpus.skipped[0]}" if corpus.skipped else "check data.root"
            raise InputError(f"{config.data.root}: holds nothing to train on; {cause}")
        (folder := RunFolder(config, corpus, is_named)).check()
        with extracting_ahead(config, corpus):
            # Lightning takes seconds to import, which a wrong call or an evaluation should not wait for.
            with importing(), without_scipy_signal(), without_torch_compiler():
                from artasr.training.fitting import Fitter
                from artasr.training.trainers import Trainers

            trainers = Trainers(plain(config.trainer), size)
            with trainers.connected(), folder.claimed():
                config.output = config.output if is_named else str(folder.path)
                fitter = Fitter(trainers, Journal(folder.journal), folder.path / "logs", config.save_seconds)
                result = _train(config, corpus, folder.path, fitter)
                result.metrics["seconds"] = round(time.monotonic() - started, 1)
                ranks.by_first(lambda: _write_results(folder.path, result, corpus))
                ranks.by_first(lambda: finish(folder.path, result.metrics))
    return result.metrics


def evaluate_checkpoint(checkpoint: Path, config: DictConfig, allow: Sequence[str] = ()) -> dict[str, Any]:
    """Score a trained model on a corpus's test set, or on all of an unsplit folder that it was not trained on."""
    with legacy_encoding(config.data.encoding):
        return _evaluate(checkpoint, config, allow)


def _train(config: DictConfig, corpus: Corpus, output: Path, fitter: "Fitter") -> Evaluation:
    from artasr.training.bootstrap import cut_training_set
    from artasr.training.screening import cut_untyped
    from artasr.training.system import train_system
    from artasr.training.workbench import Workbench

    torch.manual_seed(config.seed)
    fingerprints = [utterance.fingerprint for utterance in corpus.train]
    cut_training_set(config, corpus, fitter)
    cut_untyped(config, corpus, fitter)
    if not corpus.train:
        raise InputError(f"no utterance can be trained on; the first problem was {corpus.skipped[0]}")
    bench = Workbench(config, corpus, fitter)
    bench.recogniser._training_fingerprints = fingerprints
    _describe_training_set(bench, output)
    train_system(bench)
    finish_continued(config, bench.recogniser)
    ranks.by_first(lambda: write_text(output / "config.yaml", OmegaConf.to_yaml(saved_config(config))))
    ranks.by_first(lambda: save(bench.recogniser, output / "model.ckpt"))
    logger.info("saved %s", output / "model.ckpt")

    result = _score(bench.recogniser, corpus, corpus.test)
    result.metrics.update(bench.metrics, skipped=len(corpus.skipped))
    result.analyses.update(bench.analyses)
    if (second := bench.recogniser.second_pass) is not None:
        lists = {"names": second.names, "development": bench.development_lists, "test": result.lists}
        ranks.by_first(lambda: write_tensors(output / "lists.pt", lists))
    return result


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
        protect(output, config.overwrite)
    corpus = open_corpus(config)
    utterances = corpus.test
    if not corpus.has_own_split:
        heard = set(recogniser._training_fingerprints)
        utterances = [one for one in corpus.train + corpus.test if heard.isdisjoint(_fingerprints(one))]
    result = _score(recogniser, corpus, utterances)
    if not result.references and "leave_out" not in result.metrics:
        raise InputError(
            f"{config.data.root}: has no usable test recording that is new to the model; add some"
        )
    result.metrics["skipped"] = len(corpus.skipped)
    if output is not None:
        _write_results(output, result, corpus)
    return result.metrics


def _fingerprints(utterance: Utterance) -> tuple[int, int]:
    """Its own, and that of its whole recording, which a model may have been trained on uncut."""
    return utterance.fingerprint, replace(utterance, start=0.0, end=None).fingerprint


def _describe_training_set(bench: "Workbench", output: Path) -> None:
    bench.store.warn_of_narrow_bands(bench.recogniser._bandwidth_hz)
    if (vocabulary := bench.corpus.vocabulary) is not None and vocabulary.unknown:
        _, counts, guesses = vocabulary
        write = partial(
            write_unknown_words,
            output,
            counts,
            guesses,
            bench.config.overwrite,
            bench.config.data.extra_lexicon,
        )
        listed = bench.fitter.journal.remember("unknown-words", lambda: str(ranks.by_first(write)))
        bench.analyses["unknown_words"] = [
            (word, times, " ".join(guesses.get(word, ()))) for word, times in counts.most_common()
        ]
        logger.warning(
            "%d word(s) are not in the lexicon; %s lists them with their guessed sounds. To change a guess, "
            "correct it there and give that file as data.extra_lexicon",
            *(len(counts), listed),
        )
    minutes = sum(map(bench.store.length, bench.everything)) * bench.store.frame_seconds / 60
    with Notices(bench.config.data.root or bench.config.data.name) as notices:
        for one in bench.everything if bench.is_supervised else ():
            one.tokens(bench.recogniser.lexicon, notices)
    doing = "training on" if bench.is_new else f"starting from {bench.config.init}, with"
    logger.info("%s %d utterances (%.1f minutes)", doing, len(bench.everything), minutes)


def _score(recogniser: Recogniser, corpus: Corpus, utterances: Sequence[Utterance]) -> Evaluation:
    cut = partial(scoring_sentences, recogniser) if len(recogniser.lexicon) else by_pauses
    utterances = cut_turns(corpus, utterances, recogniser) if len(recogniser.lexicon) else utterances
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
    write_trn(output / "test.ref.trn", result.references)
    write_trn(output / "test.hyp.trn", result.hypotheses)
    if result.first_pass:
        write_trn(output / "test.first_pass.trn", result.first_pass)
    write_text(output / "analyses.json", json.dumps(result.analyses, indent=1, ensure_ascii=False) + "\n")
    write_text(output / "logs" / "skipped.txt", "".join(f"{line}\n" for line in corpus.skipped))
    write_text(output / "metrics.json", json.dumps(result.metrics, indent=2) + "\n")
