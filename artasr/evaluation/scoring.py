"""Every figure that a recogniser has on a test set, and the files that hold them."""

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from artasr.data.corpus import Corpus, Utterance
from artasr.data.feature_store import normalised_store
from artasr.data.parts import by_pauses
from artasr.evaluation.cutting import cut_long, cut_turns, scoring_sentences
from artasr.evaluation.error_rates import rate_interval
from artasr.evaluation.illustrations import illustrate
from artasr.evaluation.paths import leave_out_likelihood
from artasr.evaluation.references import evaluate_boundaries
from artasr.evaluation.tiers import evaluate_tiers
from artasr.evaluation.words import Evaluation, evaluate_words
from artasr.formats.files import write_text
from artasr.formats.transcripts import write_trn
from artasr.recogniser import Recogniser


def score_corpus(recogniser: Recogniser, corpus: Corpus, utterances: Sequence[Utterance]) -> Evaluation:
    """Score the words, and any tiers, paths and boundaries. Long recordings and conversations are cut first."""
    has_words, model = len(recogniser.lexicon) > 0, recogniser.model
    utterances = cut_turns(corpus, utterances, recogniser) if has_words else utterances
    sentences = cut_long(
        corpus, utterances, partial(scoring_sentences, recogniser) if has_words else by_pauses
    )
    store = normalised_store(corpus, sentences, recogniser.front_end, recogniser.normaliser)
    store.warn_of_narrow_bands(recogniser.bandwidth_hz)
    # A model that predicts frames has a figure without transcripts, so their lack is then no fault.
    needs_words = any(utterance.is_transcribed for utterance in utterances) or not model.predicts_frames
    scored = store.utterances if has_words and needs_words else []
    result = evaluate_words(recogniser, corpus, store, scored)
    if result.counts:
        result.metrics["intervals"] = {name: rate_interval(counts) for name, counts in result.counts.items()}
    result.analyses["speakers"] = {
        utterance.name: utterance.speaker for utterance in scored if utterance.name in result.references
    }
    result.analyses |= illustrate(recogniser, corpus, store)
    result.metrics |= leave_out_likelihood(model, store, store.utterances)
    result.metrics |= evaluate_tiers(recogniser, corpus, store, store.utterances)
    result.metrics |= evaluate_boundaries(recogniser, store, scored)
    result.metrics |= {name: getattr(recogniser.search, name) for name in ("language_weight", "word_penalty")}
    return result


def write_results(folder: Path, result: Evaluation, skipped: Sequence[str]) -> None:
    """metrics.json comes last, since it marks the results as whole."""
    write_trn(folder / "test.ref.trn", result.references)
    write_trn(folder / "test.hyp.trn", result.hypotheses)
    if result.first_pass:
        write_trn(folder / "test.first_pass.trn", result.first_pass)
    write_text(folder / "analyses.json", json.dumps(result.analyses, indent=1, ensure_ascii=False) + "\n")
    write_text(folder / "logs" / "skipped.txt", "".join(f"{line}\n" for line in skipped))
    write_text(folder / "metrics.json", json.dumps(result.metrics, indent=2) + "\n")
