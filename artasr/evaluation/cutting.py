"""Cutting conversations into turns, and long transcribed recordings into sentences, by aligning them."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import torch

from artasr.data.corpus import Corpus, Utterance
from artasr.data.parts import LONGEST_UTTERANCE_SECONDS, by_pauses, lasts_over
from artasr.errors import InputError
from artasr.features.pauses import MARGIN_SECONDS
from artasr.formats.audio import read_audio
from artasr.graphs.tokens import plain_tokens
from artasr.recogniser import Recogniser
from artasr.recogniser.aligner import Aligner
from artasr.recogniser.recording import Recording
from artasr.recogniser.turns import TurnAligner
from artasr.runtime import ranks

logger = logging.getLogger(__name__)


def cut_long(
    corpus: Corpus, utterances: Sequence[Utterance], cut: Callable[[Utterance], list[Utterance]]
) -> list[Utterance]:
    """Replace each long utterance by its parts: `cut` splits a transcribed one, and pauses split any other."""

    def parts_or_problem(one: Utterance) -> list[Utterance] | str | None:
        try:
            if lasts_over(one.clip, LONGEST_UTTERANCE_SECONDS):
                return cut(one) if one.is_transcribed else by_pauses(one)
        except InputError as error:
            return str(error) if str(error).startswith(str(one.audio)) else f"{one.clip}: {error}"
        return None

    kept = []
    for utterance, parts in zip(utterances, ranks.each(parts_or_problem, utterances, "cutting"), strict=True):
        if isinstance(parts, str):
            corpus.skip(parts)
        else:
            kept += [utterance] if parts is None else parts
    return kept


def cut_turns(corpus: Corpus, utterances: Sequence[Utterance], recogniser: Recogniser) -> list[Utterance]:
    """Replace each utterance whose turns lack times by its turns, which forced alignment places."""

    def turns_or_problem(one: Utterance) -> list[Utterance] | str:
        try:
            aligner = TurnAligner(recogniser, one.clip, one.turns or ())
        except InputError as error:
            return str(error)
        parts = []
        for number, turn in enumerate(aligner.turns, 1):
            start, end = turn.times or (0, one.seconds())
            speaker_audio = replace(
                one, speaker=turn.speaker, channel=aligner.channels.get(turn.speaker, one.channel)
            )
            parts.append(speaker_audio.part(number, start, end, turn.text))
        return parts

    untimed = [utterance for utterance in utterances if utterance.turns]
    parts = dict(zip(untimed, ranks.each(turns_or_problem, untimed, "turns") if untimed else (), strict=True))
    kept = []
    for utterance in utterances:
        if isinstance(turns := parts.get(utterance, [utterance]), str):
            corpus.skip(turns)
        else:
            kept += turns
    return kept


def training_sentences(
    recogniser: Recogniser, utterance: Utterance, trusting: bool = False
) -> list[Utterance]:
    """Cut an utterance into sentences, leaving out words that the recording lacks and speech that is untyped."""
    sentences, _ = _sentences(recogniser, utterance, trusting)
    if not trusting and (lacking := sum(len(text.split()) for _, _, text, spoken in sentences if not spoken)):
        logger.warning(
            "%s: %d of its transcript's words are not found in it, so they are left out",
            utterance.clip,
            lacking,
        )
    return [
        utterance.part(number, *sentence[:3]) for number, sentence in enumerate(sentences, 1) if sentence[3]
    ]


def scoring_sentences(recogniser: Recogniser, utterance: Utterance) -> list[Utterance]:
    """Cut an utterance into sentences, leaving out only long pauses: words that are hard to align are likely errors."""
    sentences, _ = _sentences(recogniser, utterance, True)
    edges = [
        0.0,
        *((sentence[1] + following[0]) / 2 for sentence, following in pairwise(sentences)),
        utterance.seconds(),
    ]
    return [
        utterance.part(
            number, max(first, start - 4 * MARGIN_SECONDS), min(last, end + 4 * MARGIN_SECONDS), text
        )
        for number, ((start, end, text, _), (first, last)) in enumerate(
            zip(sentences, pairwise(edges), strict=True), 1
        )
    ] or by_pauses(utterance)


def misfit(recogniser: Recogniser, utterance: Utterance) -> float:
    return _sentences(recogniser, utterance, True)[1]


@torch.no_grad()
def _sentences(
    recogniser: Recogniser, utterance: Utterance, trusting: bool
) -> tuple[list[tuple[float, float, str, bool]], float]:
    """Return each sentence's start, end, text and whether it was spoken, and the whole alignment's misfit."""
    recording, words = (
        Recording(read_audio(*utterance.clip), [recogniser]),
        utterance.words(recogniser.lexicon),
    )
    aligner, times = Aligner(recogniser, recording, plain_tokens(words)), recording.times.tolist()
    return [
        (times[part.start], times[part.stop], " ".join(words[word_range.start : word_range.stop]), spoken)
        for word_range, part, spoken in aligner.find_sentences(range(len(words)), recording.frames, trusting)
    ], aligner.misfit
