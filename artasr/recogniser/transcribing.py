"""Transcribing recordings of any length. Their pieces are decoded in batches, which run side by side."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

from artasr.decoding.hypothesis import Hypothesis
from artasr.progress import progress
from artasr.recogniser.first_pass import FirstPass
from artasr.recogniser.joining import best_choices, join_hypotheses
from artasr.recogniser.passes import decode_features
from artasr.recogniser.recording import Recording
from artasr.recogniser.second_pass import SecondPass
from artasr.threads import map_in_threads

Item = TypeVar("Item")

_BATCH_FRAMES = 4000
_CONFIDENCE_DEPTH = 100  # of the list that confidences come from
_HELD_FRAMES = 60_000  # of the recordings that are in memory at once, unless one alone is longer


class _Piece(NamedTuple):
    recording: Recording
    frames: range


def transcribe_recordings(
    first_pass: FirstPass,
    second_pass: SecondPass | None,
    recordings: Iterable[Recording],
    nbest: int,
    confidences: bool,
) -> Iterator[Hypothesis]:
    """Give each recording's best hypothesis, in their order."""
    decode = partial(_decode, first_pass, second_pass, nbest, _CONFIDENCE_DEPTH if confidences else 1)
    for held in _in_groups(recordings, lambda recording: len(recording.frames), _HELD_FRAMES):
        pieces = [_Piece(recording, frames) for recording in held for frames in recording.pieces]
        pieces.sort(key=lambda piece: len(piece.frames), reverse=True)
        batches = list(_in_groups(pieces, lambda piece: len(piece.frames), _BATCH_FRAMES))
        results = progress(map_in_threads(decode, batches), "recognising", len(batches))
        lists = dict(zip(pieces, [hypotheses for batch in results for hypotheses in batch], strict=True))
        for recording in held:
            found = {frames: lists[_Piece(recording, frames)] for frames in recording.pieces}
            yield _joined(first_pass, recording, {frames: own for frames, own in found.items() if own}, nbest)


def _decode(
    first_pass: FirstPass, second_pass: SecondPass | None, nbest: int, depth: int, batch: Sequence[_Piece]
) -> list[list[Hypothesis]]:
    sources = range(1 + (len(second_pass.scorers) if second_pass else 0))
    features = [[recording.features(frames, source) for source in sources] for recording, frames in batch]
    times = [recording.times_of(frames) for recording, frames in batch]
    return [found.best for found in decode_features(first_pass, second_pass, features, times, nbest, depth)]


def _joined(
    first_pass: FirstPass, recording: Recording, lists: dict[range, list[Hypothesis]], nbest: int
) -> Hypothesis:
    """Put the pieces' N-best lists together into the recording's."""
    if not lists:
        raise recording.too_short("a word")
    distinct: dict[str, Hypothesis] = {}
    for choice in best_choices(list(lists.values()), nbest):
        whole = join_hypotheses(
            list(zip(lists, choice, strict=True)), recording.times, first_pass.model.topology
        )
        distinct.setdefault(whole.text, whole)
    best, *others = distinct.values()
    return replace(best, alternatives=tuple(others))


def _in_groups(items: Iterable[Item], size_of: Callable[[Item], int], enough: int) -> Iterator[list[Item]]:
    """Gather items in order. A group ends once their sizes add up to `enough`."""
    group, size = [], 0
    for item in items:
        group.append(item)
        if (size := size + size_of(item)) >= enough:
            yield group
            group, size = [], 0
    if group:
        yield group
