"""What a first pass confuses with the training transcripts."""

import logging
from bisect import bisect
from collections.abc import Sequence
from contextlib import suppress
from difflib import SequenceMatcher
from functools import partial

from artasr.data.batching import INFERENCE_FRAMES, by_length, stream_groups
from artasr.data.corpus import Utterance
from artasr.data.stored import Stored
from artasr.decoding.hypothesis import Hypothesis
from artasr.errors import InputError
from artasr.evaluation.words import group_decoder
from artasr.graphs import Segmentation
from artasr.graphs.lexicon import SILENCE
from artasr.models.production.stretches import Confusion, Spoken, cropped
from artasr.recogniser import Recogniser
from artasr.recogniser.passes import Decoding
from artasr.training import SpeechDataModule, StageTrainer

logger = logging.getLogger(__name__)

_MARGIN_FRAMES = 6  # around the words that differ, since their neighbours are co-articulated with them
_LONGEST_FRAMES = 150


def find_confusions(
    first_pass: Recogniser, data: SpeechDataModule, trainer: StageTrainer, depth: int, most: int
) -> Stored[Utterance, Spoken]:
    """Align each training utterance, and keep up to `most` distinct confusions from its `depth`-best list."""
    quick = first_pass.variant(search=first_pass.search.rough())
    digest, groups = (
        partial(_plain_confusions, quick, most),
        by_length(data.features, data.utterances, INFERENCE_FRAMES),
    )
    decode = group_decoder(quick, data.corpus, data.features, data.utterances, digest, nbest=depth)

    def in_groups(whole: list) -> list[list]:
        found = dict(zip(data.utterances, whole, strict=True))
        return [[found[utterance] for utterance in group] for group in groups]

    remember = partial(trainer.journal.remember_parts, "confusions", from_whole=in_groups)
    spoken = Stored(
        (utterance, _spoken(*found))
        for utterance, found in stream_groups(decode, groups, "confusions", True, remember)
        if found
    )
    if lost := [utterance.name for utterance in data.utterances if utterance not in spoken]:
        logger.warning(
            "the first pass cannot align %d utterance(s), such as %s, so the synthesis model does not learn "
            "from them; check their transcripts",
            len(lost),
            lost[0],
        )
    return spoken


def _plain_confusions(first_pass: Recogniser, most: int, utterance: Utterance, decoding: Decoding) -> list:
    """Give the transcript's alignment and its confusions as values that a journal can hold, or [] if it has none."""
    with suppress(InputError):
        said = first_pass.force_align(decoding.evidence, utterance.tokens(first_pass.lexicon))
        found = confusions_of(said, decoding.candidates)[:most]
        rivals = [[start, stop, _plain(rival), offset] for start, stop, rival, offset in found]
        return [_plain(said.segmentation()), rivals]
    return []


def confusions_of(said: Hypothesis, rivals: Sequence[Hypothesis]) -> list[Confusion]:
    """List the distinct stretches in which the rivals have other words and other phones, the best rival's first."""
    frames, seconds, found = len(said.states), said.phones[-1].end, {}
    for rival in rivals:
        changes = SequenceMatcher(None, range(len(said.words)), _places_in(said, rival), False).get_opcodes()
        for change, first, last, rival_first, rival_last in changes:
            own, other = _phones_of(said, first, last), _phones_of(rival, rival_first, rival_last)
            if change == "equal" or own == other or (first, last, other) in found:
                continue
            differing = [*said.words[first:last], *rival.words[rival_first:rival_last]]
            start = min(word.start for word in differing) * frames / seconds
            stop = max(word.end for word in differing) * frames / seconds
            if stop - start <= _LONGEST_FRAMES:
                span = max(round(start) - _MARGIN_FRAMES, 0), min(round(stop) + _MARGIN_FRAMES, frames)
                found[first, last, other] = cropped(rival.segmentation(), *span)
    return list(found.values())


def _places_in(said: Hypothesis, rival: Hypothesis) -> list[int]:
    """Give each of the rival's words the place of the same word at the same time in `said`, or else -1."""
    starts, places = [word.start for word in said.words], []
    for start, end, label in rival.words:
        place = bisect(starts, (start + end) / 2) - 1
        places.append(place if place >= 0 and said.words[place].label.casefold() == label.casefold() else -1)
    return places


def _phones_of(hypothesis: Hypothesis, first: int, last: int) -> tuple[str, ...]:
    """Give the phones of a range of a hypothesis's words."""
    if first == last:
        return ()
    start, end = hypothesis.words[first].start, hypothesis.words[last - 1].end
    return tuple(
        label
        for begins, ends, label in hypothesis.phones
        if label != SILENCE and start < (begins + ends) / 2 < end
    )


def _plain(timed: Segmentation) -> list[str]:
    # Two strings, since the safe unpickler is slow on many small objects.
    return [" ".join(timed.phones), " ".join(map(str, timed.durations))]


def _spoken(said: list[str], rivals: list[list]) -> Spoken:
    return Spoken(
        _timed(*said),
        [Confusion(start, stop, _timed(*rival), offset) for start, stop, rival, offset in rivals],
    )


def _timed(phones: str, durations: str) -> Segmentation:
    return Segmentation(tuple(phones.split(" ")), tuple(map(int, durations.split())))
