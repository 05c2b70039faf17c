"""Transcribing recordings of any length. Their pieces are decoded in batches, which run side by side."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import torch

from artasr.decoding.hypothesis import Hypothesis
from artasr.decoding.lattice import Lattice
from artasr.progress import progress
from artasr.recogniser.first_pass import FirstPass
from artasr.recogniser.joining import best_choices, join_hypotheses
from artasr.recogniser.passes import decode_features
from artasr.recogniser.recording import Piece, Recording, features_of
from artasr.recogniser.second_pass import SecondPass
from artasr.runtime.ranks import in_runs
from artasr.threads import map_in_threads

Item = TypeVar("Item")

_BATCH_FRAMES = 4000
_RUNS_PER_THREAD, _LONGEST_RUN = 3, 64  # a run is the recordings that one thread takes at a time
_HELD_FRAMES = 60_000  # of the recordings that a thread holds at once, unless one alone is longer


def transcribe_recordings(
    first_pass: FirstPass,
    second_pass: SecondPass | None,
    recordings: Sequence[Callable[[], Recording]],
    nbest: int,
    confidences: bool,
) -> list[Hypothesis]:
    """Give each recording's best hypothesis. Each of `recordings` opens one, in the thread that will decode it."""
    with_lattices = second_pass is None and (confidences or nbest > 1)
    decode = partial(_decode, first_pass, second_pass, nbest, with_lattices)

    def transcribe_run(run: Sequence[Callable[[], Recording]]) -> list[Hypothesis]:
        opened, best = (open_one() for open_one in run), []
        for held in _in_groups(opened, lambda recording: len(recording.frames), _HELD_FRAMES):
            pieces = [Piece(recording, frames) for recording in held for frames in recording.pieces]
            pieces.sort(key=lambda piece: len(piece.frames), reverse=True)
            batches = list(_in_groups(pieces, lambda piece: len(piece.frames), _BATCH_FRAMES))
            results = progress(map_in_threads(decode, batches), "recognising", len(batches))
            lists = dict(zip(pieces, [hypotheses for batch in results for hypotheses in batch], strict=True))
            for recording in held:
                found = {frames: lists[Piece(recording, frames)] for frames in recording.pieces}
                best.append(_joined(first_pass, recording, found, nbest))
        return best

    # Each thread gets a few runs, so that none is left to work alone for long.
    length = min(len(recordings) // (_RUNS_PER_THREAD * torch.get_num_threads()), _LONGEST_RUN) or 1
    return [best for run in map_in_threads(transcribe_run, in_runs(recordings, length)) for best in run]


def find_lattices(first_pass: FirstPass, recording: Recording) -> list[Lattice]:
    """Give the first pass's lattice for each of the recording's pieces that is long enough for one."""
    lattices = []
    for frames in recording.pieces:
        features, times = [[recording.features(frames)]], [recording.times_of(frames)]
        if lattice := decode_features(first_pass, None, features, times, with_lattices=True)[0].lattice:
            lattices.append(lattice)
    if not lattices:
        raise recording.too_short("a word")
    return lattices


def _decode(
    first_pass: FirstPass,
    second_pass: SecondPass | None,
    nbest: int,
    with_lattices: bool,
    batch: Sequence[Piece],
) -> list[list[Hypothesis]]:
    features = list(
        zip(*(features_of(batch, source) for source in range(len(batch[0].recording.sources))), strict=True)
    )
    times = [recording.times_of(frames) for recording, frames in batch]
    return [
        found.best
        for found in decode_features(first_pass, second_pass, features, times, nbest, with_lattices)
    ]


def _joined(
    first_pass: FirstPass, recording: Recording, lists: dict[range, list[Hypothesis]], nbest: int
) -> Hypothesis:
    """Put the pieces' N-best lists together into the recording's."""
    if not (lists := {frames: found for frames, found in lists.items() if found}):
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
