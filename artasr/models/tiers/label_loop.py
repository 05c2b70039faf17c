"""Any sequence of a tier's labels under a bigram, with each label in its true context."""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np
import torch
from einops import repeat
from torch import Tensor, nn

from artasr.graphs import Graph, LanguageModel, Topology
from artasr.graphs.graph import scaled
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.phone_graph import NO_WORD, PhoneGraph
from artasr.kernels import viterbi
from artasr.kernels.ops import kernel_posteriors

Segment = tuple[int, int, str]  # first frame, the frame after the last, and the label


class LabelLoop(nn.Module):
    """A bigram loop over a tier's labels, which decodes with the unit for each label's context.

    `units[g, l, c, r]` is the topology's phone for label c between l and r, spoken by gender g. A label follows
    itself only if `repeats` is set, and silence never does. `weights` holds the LM weight, the insertion penalty
    for each label, and the weight of the transitions.
    """

    units: Tensor
    bigram: Tensor  # the last row is for the start, and the last column for the end
    weights: Tensor

    def __init__(self, labels: Sequence[str], topology: Topology, genders: int, repeats: bool) -> None:
        super().__init__()
        self.labels, self.topology, self.repeats = list(labels), topology, repeats
        count = len(labels)
        sizes = {"genders": genders, "left": count, "right": count}
        units = repeat(torch.arange(count), "labels -> genders left labels right", **sizes)
        self.register_buffer("units", units.clone())
        self.register_buffer("bigram", torch.zeros(count + 1, count + 1))
        self.register_buffer("weights", torch.tensor([10.0, 0.0, 1.0]))

    def estimate_bigram(self, sentences: Iterable[Sequence[str]]) -> None:
        # The last sentence makes sure that every label is in the vocabulary.
        model = LanguageModel.estimate(chain(sentences, [self.labels]), order=2)
        order = [*map(model.words.index, self.labels), len(model.words)]
        histories = [*model.successors(model.start)[1][order[:-1]], model.start]
        self.bigram.copy_(
            torch.tensor(np.array([model.successors(history)[0][order] for history in histories]))
        )

    def decode(
        self, scores: Tensor, lengths: Tensor, log_transitions: Tensor, gender: int
    ) -> tuple[Tensor, list[list[Segment]]]:
        """Run Viterbi without pruning on (batch, frames, pdfs) scores, and return the best scores and segments."""
        graph, state_labels, entrances = self._graph(log_transitions, gender)
        best, paths = viterbi(scores, graph, lengths)
        segments = []
        for path in paths.cpu().numpy():
            path = path[path >= 0]
            starts = np.flatnonzero(entrances[path] & (np.diff(path, prepend=-1) != 0)).tolist()
            ends = [*starts[1:], len(path)]
            segments.append(
                [
                    (start, end, self.labels[state_labels[path[start]]])
                    for start, end in zip(starts, ends, strict=False)
                ]
            )
        return best, segments

    def posteriors(self, scores: Tensor, lengths: Tensor, log_transitions: Tensor, gender: int) -> Tensor:
        """Compute (batch, frames, pdfs) posteriors by forward-backward, with all scores divided by the LM weight.

        At their own scale the densities make nearly every posterior 0 or 1.
        """
        graph, scale = self._graph(log_transitions, gender)[0], 1 / self.weights[0]
        return kernel_posteriors(scores * scale, scaled(graph, scale), lengths).pdfs

    def _graph(self, log_transitions: Tensor, gender: int) -> tuple[Graph, np.ndarray, np.ndarray]:
        """Return the decoding graph, each state's label, and whether each state begins its unit."""
        language_weight, penalty, transition_weight = self.weights.tolist()
        phone_graph, node_labels = self._phone_graph(
            language_weight * self.bigram.cpu().numpy(), penalty, gender
        )
        states = self.topology.expand(phone_graph)
        graph = states.without_junctions().weighted(transition_weight * log_transitions.detach())
        return graph, node_labels[states.nodes], np.diff(states.nodes, prepend=-1) != 0

    def _phone_graph(self, bigram: np.ndarray, penalty: float, gender: int) -> tuple[PhoneGraph, np.ndarray]:
        """Build the loop. A node is a unit with its label and the next; left contexts that share a unit share it."""
        units, silence = self.units[gender].cpu().numpy(), self.labels.index(SILENCE)
        count = len(units)
        centres, rights = np.indices(units.shape)[1], np.indices(units.shape)[2]
        if (units == units[..., :1]).all():  # no unit depends on the next label, so no node need foresee it
            rights = np.full_like(rights, -1)
        (label, right, unit), node_of = _distinct(centres, rights + 1, units)
        right, node_of = right - 1, node_of.reshape(units.shape) + 2  # after the start and the end

        follows = (right[:, None] == np.arange(count)) | (right[:, None] < 0)
        follows &= (label[:, None] != np.arange(count)) | (self.repeats & (label[:, None] != silence))
        source, following = np.nonzero(follows)
        onward, _ = _distinct(source[:, None] + 2, node_of[label[source], following])
        first, last = np.unique(node_of[silence]), np.flatnonzero((right == silence) | (right < 0)) + 2

        label = np.concatenate([[count, count], label])
        sources = np.concatenate([np.zeros_like(first), onward[0], last])
        targets = np.concatenate([first, onward[1], np.ones_like(last)])
        phone_graph = PhoneGraph(
            vocabulary=(),
            phones=(None, None, *(self.topology.phones[number] for number in unit)),
            words=np.full(len(label), NO_WORD),
            begins_word=np.zeros(len(label), bool),
            pauses=np.zeros(len(label), bool),
            final=np.where(np.arange(len(label)) == 1, 0, -np.inf),
            sources=sources,
            targets=targets,
            weights=bigram[label[sources], label[targets]] - penalty * (targets != 1),
        )
        return phone_graph, label


def _distinct(*columns: np.ndarray) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Return the distinct rows in order, and each row's place among them. `np.unique(axis=0)` is far slower."""
    sizes = [int(column.max(initial=0)) + 1 for column in columns]
    keys, places = np.unique(np.ravel_multi_index(columns, sizes), return_inverse=True)
    return np.unravel_index(keys, sizes), places
