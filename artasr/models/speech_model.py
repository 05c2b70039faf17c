"""What every model of speech can do: rescore an N-best list, and name its training criterion."""

from collections.abc import Sequence
from typing import Any, ClassVar

from torch import Tensor

from artasr.decoding.evidence import Evidence
from artasr.decoding.list_scoring import sentence_scores
from artasr.graphs import Topology
from artasr.graphs.phone_graph import PhoneGraph
from artasr.models.criteria import Competitors, Criterion
from artasr.registry import Described


class SpeechModel(Described):
    """The base of acoustic models, of the feature tiers and of the production model."""

    topology: Topology
    language_weight: ClassVar[float] = 10.0  # the LM weight that suits its scores, until one is tuned
    score_names: ClassVar[tuple[str, ...]] = ("",)  # the names of the scores that `rescore` returns
    reads_timed_phones: ClassVar[bool] = (
        False  # whether `rescore` is given `Segmentation`s in place of states
    )
    explains_misfits: ClassVar[bool] = False  # whether it has `misfits`, as the synthesis model does

    def evidence(self, features: Tensor) -> list[Evidence]:
        """Score one utterance's (frames, dimensions) features for every pdf of the topology."""
        raise NotImplementedError

    def rescore(
        self, features: Tensor, tree: PhoneGraph, alignments: Sequence[Any], transition_weight: float
    ) -> Tensor:
        """Score the hypotheses of one utterance's N-best list. By default each is summed over all its alignments.

        Args:
            features: the utterance's (frames, dimensions) features.
            tree: the hypotheses' `sentence_tree`.
            alignments: each hypothesis's (frames,) context-independent states in the first pass, or its
                `Segmentation` if the model `reads_timed_phones`.
            transition_weight: the scale of the log transition probabilities.

        Returns:
            (hypotheses, score names) scores on the CPU, of which higher is better.
        """
        graph, scale = self.topology.expand(tree), 1 / self.language_weight
        scores = sentence_scores(graph, self.evidence(features), len(alignments), scale, transition_weight)
        return scores[:, None]

    def criterion(self, competitors: Competitors) -> Criterion:
        """Return the objective that training by gradient maximises."""
        raise NotImplementedError
