"""Aligning a set of utterances with their transcripts."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from artasr.data.corpus import Utterance
from artasr.data.feature_store import FeatureStore
from artasr.data.splicing import spliced
from artasr.data.stored import Stored
from artasr.decoding.untyped import FrameScores
from artasr.errors import InputError
from artasr.formats.audio import read_audio
from artasr.formats.labels import Interval
from artasr.graphs.tokens import phones_in
from artasr.recogniser import Recogniser
from artasr.recogniser.fine_times import with_fine_times
from artasr.runtime import ranks
from artasr.runtime.journal import Journal
from artasr.runtime.rounds import in_rounds

_UTTERANCES_AT_ONCE = 8


class Alignment(NamedTuple):
    """A forced alignment holds the chosen pronunciations and pauses, and each frame's pdf."""

    phones: tuple[Interval, ...]
    states: Tensor
    words: tuple[Interval, ...] = ()
    spreads: tuple[
        float, ...
    ] = ()  # with fine times, the standard deviation of each boundary between the phones


@torch.no_grad()
def align_corpus(
    recogniser: Recogniser,
    store: FeatureStore,
    utterances: Sequence[Utterance],
    journal: Journal | None = None,
    fine_times: bool = False,
) -> Stored[Utterance, Alignment]:
    """Force-align the utterances, and leave out those that cannot be. The ranks share the work.

    With `fine_times` the boundaries are those that `artasr align` would give, and the states follow them.
    """
    like, runs = next(recogniser.parameters()), ranks.in_runs(utterances, _UTTERANCES_AT_ONCE)

    def aligned(one: Utterance) -> Alignment:
        with suppress(InputError):
            tokens = one.tokens(recogniser.lexicon)
            able = recogniser.knowing(phones_in(tokens, recogniser.lexicon))
            evidence = able.model.frame_evidence(store[one].to(like))
            found = able.force_align(evidence, tokens)
            if not fine_times:
                return Alignment(found.phones, found.states, found.words)
            (waveform, rate), times = read_audio(*one.clip), recogniser.decoder.frame_times(len(found.states))
            view = FrameScores.of(evidence, able.model.topology, 0)
            fine = with_fine_times(able, found, view, times, (spliced(waveform, rate, one.omitted), rate))
            states = following(found.states, found.phones, fine.phones, times)
            return Alignment(
                fine.phones, states, fine.words, tuple(spread for _, spread in fine.boundary_spreads)
            )
        return Alignment((), torch.zeros(0, dtype=torch.int64))

    remember = None if journal is None else partial(journal.remember_parts, "alignments")
    packs = in_rounds(lambda run: _packed(list(map(aligned, run))), runs, "aligning", True, remember)
    alignments = (alignment for pack in packs for alignment in _unpacked(**pack))
    return Stored(
        (utterance, alignment)
        for utterance, alignment in zip(utterances, alignments, strict=True)
        if alignment.phones
    )


def following(states: Tensor, old: Sequence[Interval], new: Sequence[Interval], times: np.ndarray) -> Tensor:
    """Stretch each phone's states from its old interval to its new one."""
    old_edges, new_edges = ([phone.start for phone in tier] + [tier[-1].end] for tier in (old, new))
    centres = np.interp((times[:-1] + times[1:]) / 2, new_edges, old_edges)
    return states[torch.from_numpy((np.searchsorted(times, centres) - 1).clip(0, len(states) - 1))]


def _packed(alignments: Sequence[Alignment]) -> dict[str, Any]:
    """Pack alignments into few objects, since the safe unpickler is slow on many."""
    return {
        **_packed_tiers([alignment.phones for alignment in alignments]),
        "states": torch.cat([alignment.states for alignment in alignments]).int(),
        "sizes": torch.tensor([(len(alignment.phones), len(alignment.states)) for alignment in alignments]),
        "words": _packed_tiers([alignment.words for alignment in alignments])
        | {"counts": [len(alignment.words) for alignment in alignments]},
        "spreads": torch.tensor([spread for alignment in alignments for spread in alignment.spreads]),
    }


def _packed_tiers(tiers: Sequence[Sequence[Interval]]) -> dict[str, Any]:
    intervals = [interval for tier in tiers for interval in tier]
    return {
        "labels": "\n".join(interval.label for interval in intervals),
        "times": torch.tensor([interval[:2] for interval in intervals], dtype=torch.float64),
    }


def _unpacked(
    labels: str,
    times: Tensor,
    states: Tensor,
    sizes: Tensor,
    words: dict[str, Any] | None = None,
    spreads: Tensor | None = None,
) -> list[Alignment]:
    """The first release's journals have no words."""
    counts, frames = sizes.T.tolist()
    word_tiers = [()] * len(counts) if words is None else _unpacked_tiers(**words)
    each = iter([] if spreads is None else spreads.tolist())
    spread_tiers = [tuple(islice(each, max(count - 1, 0))) for count in counts]
    phone_tiers = _unpacked_tiers(labels, times, counts)
    return list(map(Alignment, phone_tiers, states.long().split(frames), word_tiers, spread_tiers))


def _unpacked_tiers(labels: str, times: Tensor, counts: Sequence[int]) -> list[tuple[Interval, ...]]:
    intervals = map(
        lambda edges, label: Interval(edges[0], edges[1], sys.intern(label)),
        times.tolist(),
        labels.split("\n"),
    )
    return [tuple(islice(intervals, count)) for count in counts]
