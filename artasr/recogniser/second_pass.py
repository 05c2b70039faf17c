"""The models that rescore a recogniser's N-best lists."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from artasr.decoding.alignment import align
from artasr.decoding.hypothesis import Hypothesis
from artasr.decoding.rescoring import LIST_SCORES, list_scores
from artasr.features import FrontEnd, Normaliser
from artasr.graphs import Lexicon, alignment_graph
from artasr.models import AcousticModel, ProductionModel
from artasr.models.module_list import ModuleList
from artasr.registry import Described


class Scorer(nn.Module):
    """A model with its own features. A production model takes the list's alignments, and any other aligns anew."""

    def __init__(
        self, front_end: FrontEnd, normaliser: Normaliser, model: Described, transition_weight: float = 1
    ) -> None:
        super().__init__()
        if not isinstance(model, AcousticModel | ProductionModel):
            raise TypeError(f'a model of kind "{model.kind}" scores no hypotheses')
        self.front_end, self.normaliser, self.model = front_end, normaliser, model
        self.transition_weight = transition_weight
        self.names = ["shape", "energy"] if isinstance(model, ProductionModel) else [model.kind]

    def describe(self) -> dict[str, Any]:
        parts = {name: getattr(self, name).describe() for name in ("front_end", "normaliser", "model")}
        return {**parts, "transition_weight": self.transition_weight}

    @classmethod
    def build(cls, front_end: dict, normaliser: dict, model: dict, transition_weight: float) -> "Scorer":
        return cls(
            FrontEnd.build(**front_end),
            Normaliser.build(**normaliser),
            Described.build(**model),
            transition_weight,
        )

    def forward(
        self, features: Tensor, hypotheses: Sequence[Hypothesis], lexicon: Lexicon, silence: float
    ) -> Tensor:
        """(N, names) scores, higher for better."""
        if isinstance(self.model, ProductionModel):
            return -self.model.errors(features, [one.states for one in hypotheses]).cpu()
        evidence, times, scores = self.model.evidence(features), np.arange(len(features) + 1), []
        for one in hypotheses:
            graph = self.model.topology.expand(
                alignment_graph(lexicon, [word.label for word in one.words], silence)
            )
            found = [
                (align(graph, part, times, self.transition_weight), part.log_prior or 0) for part in evidence
            ]
            scores.append([path.score + prior if path else -torch.inf for path, prior in found])
        totals = torch.tensor(scores, dtype=torch.float64).logsumexp(1, keepdim=True)
        # What this model cannot align counts as the worst that it can.
        return totals.clamp_min(min(totals[totals.isfinite()].tolist(), default=0.0))


class SecondPass(nn.Module):
    """Orders the first pass's `depth` best by `weights` times the scores that `names` lists."""

    weights: Tensor

    def __init__(self, scorers: Sequence[Scorer], depth: int) -> None:
        super().__init__()
        self.scorers: ModuleList[Scorer] = ModuleList(scorers)
        self.depth = depth
        self.names = [*LIST_SCORES, *(name for scorer in scorers for name in scorer.names)]
        self.register_buffer("weights", torch.eye(len(self.names))[0].clone())

    def describe(self) -> dict[str, Any]:
        return {"scorers": [scorer.describe() for scorer in self.scorers], "depth": self.depth}

    @classmethod
    def build(cls, scorers: Sequence[dict[str, Any]], depth: int) -> "SecondPass":
        return cls([Scorer.build(**one) for one in scorers], depth)

    def forward(
        self, features: Sequence[Tensor], hypotheses: Sequence[Hypothesis], lexicon: Lexicon, silence: float
    ) -> Tensor:
        """(N, names) scores of a list in the first pass's order, given each scorer's features."""
        pairs = zip(self.scorers, features, strict=True)
        own = [scorer(frames.to(self.weights), hypotheses, lexicon, silence) for scorer, frames in pairs]
        return torch.cat([list_scores(hypotheses), *own], 1)

    def weighed(self, hypotheses: Sequence[Hypothesis], scores: Tensor) -> list[Hypothesis]:
        """The list in the same order, with the weighted sums as its scores."""
        totals = (scores @ self.weights.to(scores)).tolist()
        return [replace(one, score=total) for one, total in zip(hypotheses, totals, strict=True)]
