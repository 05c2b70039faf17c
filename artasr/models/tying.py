"""Decision trees that tie the states of triphones.

After Young, Odell and Woodland, "Tree-based state tying for high accuracy acoustic modelling". The questions come
from clustering the phones, so no phonetic knowledge of the language is needed.
"""

import heapq
import itertools
from collections.abc import Sequence

import numpy as np
import torch
from einops import rearrange
from torch import Tensor

from artasr.graphs import Topology
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.tied_topology import TiedTopology

_VARIANCE_FLOOR = 0.01  # as a share of the variance of all the data


def frame_contexts(
    topology: Topology, states: np.ndarray, word_places: Tensor | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the left phone, state and right phone of each of an alignment's frames, which index a tying.

    `word_places` changes its value at each word boundary. With it, the contexts across one are numbered after the rest.
    """
    phones = topology.state_phones[states]
    begins = (np.diff(phones, prepend=-1) != 0) | (np.diff(states, prepend=0) < 0)
    spoken, owners = (
        np.pad(phones[begins], 1, constant_values=topology.phones.index(SILENCE)),
        begins.cumsum(),
    )
    across = np.zeros(len(spoken) - 1, np.int64)
    if word_places is not None:
        middles = (np.flatnonzero(begins) + np.flatnonzero(np.r_[begins[1:], True])) // 2
        is_edge = np.diff(word_places.numpy()[middles], prepend=-1, append=-1) != 0
        across = len(topology.phones) * is_edge
    return spoken[owners - 1] + across[owners - 1], states, spoken[owners + 1] + across[owners]


def columns_of(topology: Topology, states: Tensor, word_places: Tensor | None = None) -> Tensor:
    """Find the pdf that each frame of an alignment of context-independent states emits."""
    if not isinstance(topology, TiedTopology):
        return states
    return torch.from_numpy(topology.tying[frame_contexts(topology, states.numpy(), word_places)]).long()


class ContextStatistics:
    """The count, sum and sum of squares of the frames of each triphone state, from which the trees are grown."""

    def __init__(self, topology: Topology, word_positions: bool = False) -> None:
        self.topology, self.word_positions = topology, word_positions
        self._silence = topology.phones.index(SILENCE)
        self._moments: dict[tuple[int, int, int], np.ndarray] = {}

    def add(self, features: Tensor, states: Tensor, word_places: Tensor | None = None) -> None:
        keys, values = (
            np.stack(frame_contexts(self.topology, states.numpy(), word_places), 1),
            features.double().cpu().numpy(),
        )
        starts = np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(1))
        sums = np.add.reduceat(np.stack([values**0, values, values**2], 1), starts)
        for (left, state, right), moments in zip(keys[starts].tolist(), sums, strict=True):
            self._moments[left, state, right] = self._moments.get((left, state, right), 0) + moments

    def tie(
        self, variants: float, fewest_frames: float, whole_phones: bool = False, right: bool = True
    ) -> Tensor:
        """Grow the decision trees, always making the split that gains most likelihood. Silence has no context.

        Args:
            variants: the most tied states (senones) for the average state, or allophones for the average phone.
            fewest_frames: the occupancy that each state must keep on both sides of a split.
            whole_phones: whether to tie whole phones into allophones, rather than single states.
            right: whether questions may ask about the right phone as well as the left.

        Returns:
            The (left phones, states, right phones) pdfs, or the (left phones, phones, right phones) allophones.
        """
        keys, moments = np.array(list(self._moments)), np.stack(list(self._moments.values()))
        count, total, squares = moments.sum(0)
        floor = np.maximum(_VARIANCE_FLOOR * (squares / count - (total / count) ** 2), 1e-10)
        phones, owners = len(self.topology.phones), self.topology.state_phones
        by_state = np.zeros((len(owners), *moments.shape[1:]))
        np.add.at(by_state, keys[:, 1], moments)
        by_state = rearrange(by_state, "(phones states) ... -> phones states ...", phones=phones)
        # As a left context a phone is represented by its last state, and as a right context by its first.
        views = (by_state[:, [0]], by_state[:, [-1]], by_state)
        questions = np.unique(np.concatenate([_phone_classes(view, floor) for view in views]), axis=0)
        if self.word_positions:  # a further question asks whether the context is in another word
            questions = np.vstack([np.tile(questions, 2), np.arange(2 * phones) >= phones])
        contexts = questions.shape[1]

        parts = moments[:, None]
        if whole_phones:
            places, keys[:, 1] = keys[:, 1] % by_state.shape[1], owners[keys[:, 1]]
            keys, rows = np.unique(keys, axis=0, return_inverse=True)
            parts, owners = np.zeros((len(keys), *by_state.shape[1:])), np.arange(phones)
            parts[rows.ravel(), places] = moments
        tying = np.broadcast_to(np.arange(len(owners))[:, None], (contexts, len(owners), contexts)).copy()
        queue: list[tuple[float, int, int, int, np.ndarray]] = []

        def offer(column: int, rows: np.ndarray) -> None:
            answers = np.concatenate([questions[:, keys[rows, side]] for side in (0, 2)[: 1 + right]])
            whole, yes = parts[rows].sum(0), np.tensordot(answers, parts[rows], 1)
            gains = (
                _likelihood(yes, floor) + _likelihood(whole - yes, floor) - _likelihood(whole, floor)
            ).sum(1)
            gains[np.minimum(yes, whole - yes)[..., 0, 0].min(1) < max(fewest_frames, 1)] = 0
            if gains.max() > 0:
                heapq.heappush(
                    queue, (-gains.max(), column, *divmod(int(gains.argmax()), len(questions)), rows)
                )

        for root in np.flatnonzero(owners != self._silence).tolist():
            offer(root, np.flatnonzero(keys[:, 1] == root))
        for new in range(len(owners), round(variants * len(owners))):
            if not queue:
                break
            _, column, side, question, rows = heapq.heappop(queue)
            tree = tying[:, keys[rows[0], 1]]
            tree[(tree == column) & np.expand_dims(questions[question], 1 - side)] = new
            moved = questions[question, keys[rows, 2 * side]]
            offer(column, rows[~moved])
            offer(new, rows[moved])
        return torch.from_numpy(tying).int()


def _likelihood(moments: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Compute the log likelihood of (..., 3, dimensions) moments under their own Gaussian, less a constant a frame."""
    count, total, squares = rearrange(moments, "... moments dimensions -> moments ... dimensions")
    some = np.maximum(count, 1e-10)
    return -0.5 * (count * np.log(np.maximum(squares / some - (total / some) ** 2, floor))).sum(-1)


def _phone_classes(moments: Sequence[np.ndarray] | np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Cluster the phones bottom-up by the least loss of likelihood, and return every cluster as (classes, phones)."""
    classes = list(np.eye(len(moments), dtype=bool))
    live = dict(enumerate(moments))
    while len(live) > 2:
        pairs = np.array(list(itertools.combinations(range(len(live)), 2)))
        clusters = np.stack(list(live.values()))
        losses = _likelihood(clusters, floor).sum(1)[pairs].sum(1) - _likelihood(
            clusters[pairs].sum(1), floor
        ).sum(1)
        first, second = np.array(list(live))[pairs[losses.argmin()]].tolist()
        live[len(classes)] = live.pop(first) + live.pop(second)
        classes.append(classes[first] | classes[second])
    return np.array(classes)
