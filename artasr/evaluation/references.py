"""The timed labels that a corpus has for its utterances, and a recogniser's boundaries against them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from artasr.data.corpus import Utterance
from artasr.data.feature_store import FeatureStore
from artasr.errors import InputError
from artasr.evaluation.aligning import align_corpus
from artasr.evaluation.boundaries import boundary_metrics
from artasr.formats.timed_labels import TimedLabels, read_timed_labels
from artasr.formats.transcripts import TranscriptFinder
from artasr.recogniser import Recogniser


def timed_references(utterances: Sequence[Utterance]) -> dict[Utterance, TimedLabels]:
    """Give the timed phones of the utterances that have any, and the timed words of those that are whole files."""
    finder, references = TranscriptFinder(), {}
    for utterance in utterances:
        reference = TimedLabels(phones=utterance.phones or ())
        is_whole = not utterance.start and utterance.end is None and not utterance.omitted
        if is_whole and (utterance.phones or utterance.sentences):
            with suppress(InputError, OSError):
                speakers = list(read_timed_labels(finder.siblings(utterance.audio).values()).values())
                reference = reference._replace(words=speakers[0].words if len(speakers) == 1 else ())
        # One interval with one word in it is a transcript, and says nothing about where the word is.
        if reference.phones or len(reference.words) > 1:
            references[utterance] = reference
    return references


def evaluate_boundaries(
    recogniser: Recogniser, store: FeatureStore, utterances: Sequence[Utterance]
) -> dict[str, Any]:
    """Align from the audio and the transcripts alone, and give the figures for metrics.json, if there are any."""
    references = timed_references(utterances)
    if not references:
        return {}
    found = align_corpus(recogniser, store, list(references), fine_times=True)
    words_count = not recogniser.lexicon.is_phonetic
    metrics = boundary_metrics(
        (references[utterance], TimedLabels(own.words if words_count else (), own.phones))
        for utterance, own in found.items()
    )
    return {"boundaries": metrics} if metrics else {}
