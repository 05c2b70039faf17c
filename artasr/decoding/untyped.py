"""Finding the speech, music and noise in a passage that its transcript lacks, with a garbage model.

The garbage model needs no training, like those of keyword spotting: it scores a frame a fixed step below the
model's best state. A frame's misfit is how far a path's state lies below that best one. Both are measured in
spreads, the usual distance from a frame's best phone to its median one, so the same constants suit every model.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from artasr.decoding.evidence import Evidence
from artasr.decoding.phone_scores import phone_scores
from artasr.features.pauses import runs
from artasr.graphs import Graph, Topology
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.phone_graph import UNTYPED, UNTYPED_ENTRY
from artasr.graphs.state_graph import StateGraph
from artasr.kernels import viterbi

LONGEST_PHONE_SECONDS = 0.6  # a phone in real speech is seldom longer
_LEAST_STEP = 0.35  # the smallest step; a right word's misfit is mostly below it, and a wrong word's above
_EXCESS = 0.25  # the step stays this far above the transcribed words' misfit, in case the model fits badly
_ENTRY = 0.1  # what a stretch of garbage must gain, in spreads times seconds
_SHARED_STEP, _SHARED_ENTRY = 0.6, 0.25  # factors on the step and the entry where another speaker has a turn
_MASKED = 0.4  # the most misfit that a frame can have in another speaker's turn
_IN_PAUSE = 0.01  # the step below silence, so that one stretch of garbage may hold pauses
_IN_LONG_PAUSE = -10.0  # the step where no word may be put
_FIRST_FRAMES = 3  # the weight of a state's first frame, so that squeezing a word aside is no cheap way out
_SUSPECT_MISFIT = 0.15
_GOOD_MISFIT = 0.15  # if the average phone fits this well, no other start would find a better path
_COST_OF_GARBAGE, _COST_OF_LENGTH = 0.04, 0.1  # in choosing between paths: a stretch, and a second too long
_LEAST_SOUND = 0.1  # silence must fit this share of a stretch of garbage badly, for it to count as untyped
_ROUNDS = 4  # the most searches, each with a higher step
_SHORTEST_PHONE_FRAMES = 3


class FrameScores(NamedTuple):
    """Any model's scores for a passage, recast as those of an HMM over frames."""

    topology: Topology
    scores: Tensor  # (frames, pdfs)
    log_transitions: Tensor
    by_phone: np.ndarray  # (frames, phones) the best of each phone's pdfs
    silence: int  # its place among the phones

    @classmethod
    def of(cls, evidence: Sequence[Evidence], topology: Topology, transition_weight: float) -> "FrameScores":
        """Take each pdf's best environment. A segmental model's phones become short chains that share a score."""
        by_phone, silence = phone_scores(evidence, topology), topology.phones.index(SILENCE)
        if isinstance(evidence[0].scores, Tensor):
            scores = torch.stack([torch.as_tensor(part.scores) for part in evidence]).amax(0).float().cpu()
            log_transitions = transition_weight * evidence[0].log_transitions.float().cpu()
        else:
            topology = Topology.left_to_right(topology.phones[: by_phone.shape[1]], _SHORTEST_PHONE_FRAMES)
            scores, log_transitions = by_phone[:, topology.state_phones], torch.zeros(len(topology.sources))
        return cls(topology, scores, log_transitions, by_phone.numpy(), silence)

    def spread(self, counted: np.ndarray) -> float:
        """Average the distance from the best phone to the median one, over the `counted` frames of speech."""
        best = self.by_phone.max(1)
        distances = best - np.quantile(self.by_phone, 0.5, axis=1, method="lower")
        usable = counted & np.isfinite(distances)
        is_speech = usable & (self.by_phone[:, self.silence] < best)
        return (
            max(float(distances[is_speech if is_speech.any() else usable].mean()), 1e-6)
            if usable.any()
            else 1.0
        )

    def shortfalls(self, columns: np.ndarray, topology: Topology) -> np.ndarray:
        """Measure how far each frame's pdf, in the model's own `topology`, scores below the frame's best."""
        frames = np.arange(len(columns))
        if topology is self.topology:
            return self.by_phone.max(1) - self.scores.numpy()[frames, columns]
        return self.by_phone.max(1) - self.by_phone[frames, topology.column_phones[columns]]


def in_overlap(evidence: Sequence[Evidence], view: FrameScores, is_shared: np.ndarray) -> list[Evidence]:
    """Put a floor under the scores of the frames in which another speaker has a turn.

    Such a frame may show only the other voice. Without the floor, words would flee from it and crowd their neighbours.
    """
    if not isinstance(evidence[0].scores, Tensor):
        return list(evidence)
    floors = view.by_phone.max(1) - view.spread(~is_shared) * _MASKED
    floor = torch.from_numpy(np.where(is_shared, floors, -np.inf)[:, None]).to(evidence[0].scores)
    return [part._replace(scores=torch.as_tensor(part.scores).maximum(floor)) for part in evidence]


def may_hold_garbage(misfits: np.ndarray, frame_seconds: float) -> bool:
    """Whether a path with no garbage fits badly for long enough, anywhere, that one with garbage might win."""
    gains = np.cumsum(np.r_[0, misfits - _SUSPECT_MISFIT])
    return not (gains - np.minimum.accumulate(gains)).max() * frame_seconds <= _ENTRY


class Placement(NamedTuple):
    """A path with garbage, frame by frame."""

    words: np.ndarray  # the place in the graph's vocabulary of the last word that has begun, or -1
    phones: np.ndarray  # the graph's node, or -1 outside the words
    is_garbage: np.ndarray
    is_untyped: np.ndarray  # garbage that is no long pause, nor the quiet beside one
    misfits: np.ndarray

    @property
    def is_word(self) -> np.ndarray:
        return self.phones >= 0

    def phone_lengths(self) -> np.ndarray:
        """Return the length, in frames, of the phone that each frame lies in, and 0 outside the words."""
        lengths = np.diff(np.flatnonzero(np.diff(self.phones, prepend=-2, append=-2)))
        return lengths.repeat(lengths) * self.is_word


class GarbageSearch:
    """Viterbi search of one passage with a garbage model. It can be run under several normalisations.

    Args:
        graph: the states of a `token_graph` with loops for untyped speech.
        is_pause: whether each frame lies in a long pause, which no word may take.
        is_shared: whether another speaker has a turn there.
    """

    def __init__(
        self, graph: StateGraph, frame_seconds: float, is_pause: np.ndarray, is_shared: np.ndarray
    ) -> None:
        self._graph, self._frame_seconds = graph, frame_seconds
        self._is_pause, self._is_shared = is_pause, is_shared
        self._marks = graph.phone_graph.words[graph.nodes]
        self._is_garbage = np.isin(self._marks, (UNTYPED_ENTRY, UNTYPED))
        self._is_word = ~self._is_garbage & ~graph.phone_graph.pauses[graph.nodes]
        # The columns of the costs: those that the graph uses, the same for first frames, and the two of garbage.
        self._used, pdfs = np.unique(graph.pdfs, return_inverse=True)
        self._pdfs = np.where(self._is_garbage, 2 * len(self._used) + (self._marks == UNTYPED), pdfs)
        self._arcs = replace(graph, pdfs=self._pdfs).without_junctions()

    def place(self, view: FrameScores, spread: float, is_free: np.ndarray) -> Placement | None:
        """Find the best path, if there is any. Garbage costs nothing in the frames that `is_free` marks."""
        first_pdfs = torch.from_numpy(self._pdfs + len(self._used) * self._is_word)
        arcs = _with_first_frames(self._arcs.weighted(view.log_transitions), first_pdfs)
        step = _LEAST_STEP
        for _ in range(_ROUNDS):
            steps = step * np.where(self._is_shared, _SHARED_STEP, 1) * ~is_free
            placement = self._best_path(view, arcs, spread, np.where(self._is_pause, _IN_LONG_PAUSE, steps))
            if placement is None or not placement.is_garbage.any():
                break
            judged = placement.is_word & ~self._is_shared
            needed = _EXCESS + (placement.misfits[judged].mean() if judged.any() else 0)
            if needed < 1.2 * step:
                break
            step = needed
        return placement

    def in_long_phones(self, placement: Placement) -> np.ndarray:
        return placement.phone_lengths() * self._frame_seconds > LONGEST_PHONE_SECONDS

    def cost(self, placement: Placement) -> float:
        """Rate a path across normalisations: the average phone's misfit, plus a little for garbage and long phones."""
        lengths = placement.phone_lengths()
        shares = placement.is_word / lengths.clip(1)  # each phone counts once
        excess = (lengths * self._frame_seconds - LONGEST_PHONE_SECONDS).clip(0)
        return float(
            shares @ np.where(placement.is_word, placement.misfits, 0) / max(shares.sum(), 1)
            + _COST_OF_LENGTH * shares @ excess
            + _COST_OF_GARBAGE * len(runs(placement.is_garbage & ~self._is_pause & ~self._is_shared))
        )

    def is_doubtful(self, placement: Placement) -> bool:
        return self.cost(placement) > _GOOD_MISFIT or bool(self.in_long_phones(placement).any())

    def _best_path(
        self, view: FrameScores, arcs: Graph, spread: float, steps: np.ndarray
    ) -> Placement | None:
        best = view.by_phone.max(1)
        misfits = (best[:, None] - view.scores.numpy()[:, self._used]) / spread
        silent = (best - view.by_phone[:, view.silence]) / spread + _IN_PAUSE
        garbage = np.minimum(steps, silent)
        entries = _ENTRY / self._frame_seconds * np.where(self._is_shared, _SHARED_ENTRY, 1) * ~self._is_pause
        entering = garbage + entries / view.topology.fewest_frames([SILENCE])
        costs = np.column_stack([misfits, _FIRST_FRAMES * misfits, entering, garbage])
        total, paths = viterbi(torch.from_numpy(-spread * costs).float()[None], arcs)[:2]
        if not total.isfinite():
            return None
        path = paths[0].numpy() % len(self._pdfs)
        is_untyped, is_sound = self._is_garbage[path] & ~self._is_pause, silent > _SUSPECT_MISFIT
        for run in runs(is_untyped):
            is_untyped[run.start : run.stop] = is_sound[run.start : run.stop].mean() > _LEAST_SOUND
        return Placement(
            np.maximum.accumulate(self._marks[path].clip(-1)),
            np.where(self._is_word[path], self._graph.nodes[path], -1),
            self._is_garbage[path],
            is_untyped,
            costs[np.arange(len(path)), self._pdfs[path]],
        )


def _with_first_frames(graph: Graph, first_pdfs: Tensor) -> Graph:
    """Give each state a copy that emits only its first frame, from `first_pdfs`. The paths stay the same."""
    count = graph.pdfs.shape[1]
    targets = graph.targets + count * (graph.sources != graph.targets)
    return Graph(
        initial=torch.cat([torch.full_like(graph.initial, -torch.inf), graph.initial], 1),
        final=graph.final.repeat(1, 2),
        pdfs=torch.cat([graph.pdfs, first_pdfs[None]], 1),
        sources=torch.cat([graph.sources, graph.sources + count], 1),
        targets=targets.repeat(1, 2),
        weights=graph.weights.repeat(1, 2),
    )
