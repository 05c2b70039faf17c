"""The models that rescore a recogniser's N-best lists."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from artasr.decoding.hypothesis import Hypothesis
from artasr.decoding.list_scoring import sentence_scores
from artasr.decoding.rescoring import LIST_SCORES, list_scores
from artasr.features import FrontEnd, Normaliser
from artasr.graphs import Lexicon, Topology
from artasr.graphs.phone_graph import PhoneGraph, sentence_tree
from artasr.models import AcousticModel, ProductionModel
from artasr.models.module_list import ModuleList
from artasr.models.tiers import TierModel
from artasr.registry import Described


class Scorer(nn.Module):
    """A model with its own features. A production model takes the list's alignments, and any other sums over all."""

    def __init__(
        self,
        name: str,
        front_end: FrontEnd,
        normaliser: Normaliser,
        model: Described,
        transition_weight: float = 1,
    ) -> None:
        super().__init__()
        if not isinstance(model, AcousticModel | ProductionModel | TierModel):
            raise TypeError(f'a model of kind "{model.kind}" scores no hypotheses')
        self.name, self.front_end, self.normaliser, self.model = name, front_end, normaliser, model
        self.transition_weight = transition_weight

    @property
    def names(self) -> list[str]:
        """Of its scores."""
        return (
            [f"{self.name}.shape", f"{self.name}.energy"]
            if isinstance(self.model, ProductionModel)
            else [self.name]
        )

    def describe(self) -> dict[str, Any]:
        parts = {name: getattr(self, name).describe() for name in ("front_end", "normaliser", "model")}
        return {"name": self.name, **parts, "transition_weight": self.transition_weight}

    @classmethod
    def build(
        cls, name: str, front_end: dict, normaliser: dict, model: dict, transition_weight: float
    ) -> "Scorer":
        parts = FrontEnd.build(**front_end), Normaliser.build(**normaliser), Described.build(**model)
        return cls(name, *parts, transition_weight)

    def forward(self, features: Tensor, tree: PhoneGraph, states: Sequence[Tensor]) -> Tensor:
        """(N, names) scores, higher for better, of a list's `sentence_tree` and the first pass's alignments."""
        if isinstance(model := self.model, ProductionModel):
            return -model.errors(features, states).cpu()
        graph, scale = model.topology.expand(tree), 1 / model.language_weight
        return sentence_scores(graph, model.evidence(features), len(states), scale, self.transition_weight)[
            :, None
        ]


class SecondPass(nn.Module):
    """Orders the first pass's `depth` best by `weights` times the scores that `names` lists.

    `coverage` is the accuracy of the best hypotheses in the development set's lists.
    """

    weights: Tensor

    def __init__(self, scorers: Sequence[Scorer], depth: int, coverage: float = 1) -> None:
        super().__init__()
        self.scorers: ModuleList[Scorer] = ModuleList(scorers)
        self.depth, self.coverage = depth, coverage
        self.names = [*LIST_SCORES, *(name for scorer in scorers for name in scorer.names)]
        self.register_buffer("weights", torch.eye(len(self.names))[0].clone())

    def describe(self) -> dict[str, Any]:
        return {
            "scorers": [scorer.describe() for scorer in self.scorers],
            "depth": self.depth,
            "coverage": self.coverage,
        }

    @classmethod
    def build(cls, scorers: Sequence[dict[str, Any]], **settings: Any) -> "SecondPass":
        return cls([Scorer.build(**one) for one in scorers], **settings)

    def forward(
        self,
        features: Sequence[Tensor],
        hypotheses: Sequence[Hypothesis],
        topology: Topology,
        lexicon: Lexicon,
        silence: float,
    ) -> Tensor:
        """(N, names) scores of a list with the first pass's order and topology, given each scorer's features."""
        tree = sentence_tree(lexicon, [[word.label for word in one.words] for one in hypotheses], silence)
        states = [topology.states_of(one.states) for one in hypotheses]
        pairs = zip(self.scorers, features, strict=True)
        own = [scorer(frames.to(self.weights), tree, states) for scorer, frames in pairs]
        return torch.cat([list_scores(hypotheses), *own], 1)

    def weighed(self, hypotheses: Sequence[Hypothesis], scores: Tensor) -> list[Hypothesis]:
        """The list in the same order, with the weighted sums as its scores."""
        totals = (scores @ self.weights.to(scores)).tolist()
        return [replace(one, score=total) for one, total in zip(hypotheses, totals, strict=True)]
