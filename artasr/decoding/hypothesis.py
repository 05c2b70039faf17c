"""A path through a graph, read as timed words and phones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from artasr.formats.labels import Interval
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.segmentation import Segmentation
from artasr.graphs.state_graph import StateGraph

TimedPath = tuple[tuple[Interval, ...], tuple[Interval, ...], Tensor]  # the words, the phones and the pdfs


class StepTiming(Protocol):
    """For a search whose steps are several frames long."""

    @property
    def step_times(self) -> np.ndarray:
        """The start of each step and the end of the last, in seconds."""

    def at_full_rate(self, path: TimedPath) -> TimedPath:
        """Turn a path whose times count steps into one with seconds, and with a pdf for each frame."""


Timing = np.ndarray | StepTiming  # an array holds the start of each frame and the end of the last


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """One word string and its best alignment. Times are seconds, and scores are natural logs.

    Attributes:
        words: the words' intervals; pauses lie between them.
        phones: the phones' intervals, silence included, which cover the recording.
        states: (frames,) the pdf of each frame, which is its column of the scores.
        acoustic_score: log p(frames, path | words), with transitions and optional silences.
        language_score: log P(words), unweighted; 0 for an alignment.
        score: acoustic_score + language_weight * language_score - word_penalty * len(words).
        alternatives: the next best word strings, if an N-best list was asked for.
        streams: in an alignment by an asynchronous model, each stream's own states, labelled like "AA.2".
        environments: for a model with hidden environments, the posterior of each.
        confidences: the probability that each word is right, if there was a list to take it from.
        word_scores: in an alignment, how well each word fits its audio, from 0 to 1.
        word_misfits: in an alignment, how far each word's states score below the best ones. It is 0 at best and
            about 1 for phones drawn at random, whatever the model.
        untyped: in an alignment, the stretches of speech, music or noise that the transcript lacks.
        boundary_spreads: in an alignment, the time of each boundary with its standard deviation. See `uncertainties`.
    """

    words: tuple[Interval, ...]
    phones: tuple[Interval, ...]
    states: Tensor = field(repr=False)
    acoustic_score: float
    language_score: float
    score: float
    alternatives: tuple[Hypothesis, ...] = field(default=(), repr=False)
    streams: tuple[tuple[Interval, ...], ...] = field(default=(), repr=False)
    environments: tuple[float, ...] = field(default=(), repr=False)
    confidences: tuple[float, ...] = field(default=(), repr=False)
    word_scores: tuple[float, ...] = field(default=(), repr=False)
    word_misfits: tuple[float, ...] = field(default=(), repr=False)
    untyped: tuple[Interval, ...] = field(default=(), repr=False)
    boundary_spreads: tuple[tuple[float, float], ...] = field(default=(), repr=False)

    @property
    def uncertainties(self) -> tuple[tuple[float, float], ...]:
        """For each of an alignment's phones, the standard deviations of its start and its end, in seconds.

        One is NaN where the model did not place the boundary, as at the edge of the recording or of a timed interval.
        """
        spread_at = dict(self.boundary_spreads)
        return tuple(
            (spread_at.get(start, math.nan), spread_at.get(end, math.nan)) for start, end, _ in self.phones
        )

    @property
    def text(self) -> str:
        """The words, joined by spaces. Recognised words have the lexicon's spelling, and aligned words yours."""
        return " ".join(word.label for word in self.words)

    @property
    def nbest(self) -> tuple[Hypothesis, ...]:
        """This hypothesis, then its alternatives."""
        return (self, *self.alternatives)

    def segmentation(self) -> Segmentation:
        """Give the phones with their durations in the frames of `states`."""
        times = [*(phone.start for phone in self.phones), self.phones[-1].end]
        edges = np.interp(times, (times[0], times[-1]), (0, len(self.states))).round().astype(int)
        return Segmentation(tuple(phone.label for phone in self.phones), tuple(np.diff(edges).tolist()))


def read_path(
    graph: StateGraph, path: np.ndarray, times: np.ndarray, names: Sequence[str] | None = None
) -> TimedPath:
    """Return the words, phones and pdfs of a path, which may list the junctions that it passes.

    `times` holds the start of each frame and the end of the last. `names` gives the words, if arcs name them.
    """
    emitting = path < len(graph.pdfs)
    states = path[emitting]
    phone_graph, nodes = graph.phone_graph, graph.nodes[states]
    is_start = np.concatenate([[True], ~emitting[:-1]])[emitting]  # after a junction
    is_start[1:] |= nodes[1:] != nodes[:-1]
    nodes, edges = nodes[is_start], [*times[: len(is_start)][is_start].tolist(), float(times[-1])]
    marks = (
        by_node[nodes].tolist()
        for by_node in (phone_graph.pauses, phone_graph.begins_word, phone_graph.words)
    )
    words: list[list[Any]] = []
    phones: list[list[Any]] = []
    for node, (start, end), is_pause, begins_word, word in zip(
        nodes.tolist(), pairwise(edges), *marks, strict=True
    ):
        if (phone := phone_graph.phones[node]) == SILENCE and phones and phones[-1][2] == SILENCE:
            phones[-1][1] = end
        else:
            phones.append([start, end, phone])
        if is_pause:
            continue
        if begins_word:
            words.append([start, end, ""])
        words[-1][1:] = end, phone_graph.vocabulary[word] if word >= 0 else words[-1][2]
    if names is not None:
        words = [[start, end, name] for (start, end, _), name in zip(words, names, strict=True)]
    return (
        tuple(map(Interval._make, words)),
        tuple(map(Interval._make, phones)),
        torch.from_numpy(graph.pdfs[states]),
    )


def runs_of(labels: Sequence[str], times: np.ndarray) -> tuple[Interval, ...]:
    """Merge each run of equal frame labels into one interval."""
    runs = [(label, list(frames)) for label, frames in groupby(range(len(labels)), labels.__getitem__)]
    return tuple(Interval(float(times[run[0]]), float(times[run[-1] + 1]), label) for label, run in runs)
