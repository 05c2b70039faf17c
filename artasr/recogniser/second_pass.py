"""The models that rescore a recogniser's N-best lists."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from artasr.decoding import Decoder
from artasr.decoding.hypothesis import Hypothesis
from artasr.decoding.rescoring import LIST_SCORES, list_scores
from artasr.features import FrontEnd, Normaliser
from artasr.graphs.phone_graph import sentence_tree
from artasr.models.module_list import ModuleList
from artasr.models.speech_model import SpeechModel


class Scorer(nn.Module):
    """A model that rescores N-best lists, with its own front end and normaliser."""

    def __init__(
        self,
        name: str,
        front_end: FrontEnd,
        normaliser: Normaliser,
        model: SpeechModel,
        transition_weight: float = 1,
    ) -> None:
        super().__init__()
        self.name, self.front_end, self.normaliser, self.model = name, front_end, normaliser, model
        self.transition_weight = transition_weight

    @property
    def names(self) -> list[str]:
        """The names of the scores that it gives each hypothesis."""
        return [f"{self.name}.{part}" if part else self.name for part in self.model.score_names]

    def describe(self) -> dict[str, Any]:
        parts = {name: getattr(self, name).describe() for name in ("front_end", "normaliser", "model")}
        return {"name": self.name, **parts, "transition_weight": self.transition_weight}

    @classmethod
    def build(
        cls, name: str, front_end: dict, normaliser: dict, model: dict, transition_weight: float
    ) -> "Scorer":
        parts = FrontEnd.build(**front_end), Normaliser.build(**normaliser), SpeechModel.build(**model)
        return cls(name, *parts, transition_weight)


class SecondPass(nn.Module):
    """Reranks the first pass's `depth`-best list by the weighted sum of the scores that `names` lists.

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
        return cls([Scorer.build(**scorer) for scorer in scorers], **settings)

    def forward(
        self, features: Sequence[Tensor], hypotheses: Sequence[Hypothesis], decoder: Decoder
    ) -> Tensor:
        """Give the (hypotheses, names) scores of the list that `decoder` made, from each scorer's features."""
        sentences = [[word.label for word in hypothesis.words] for hypothesis in hypotheses]
        tree = sentence_tree(decoder.lexicon, sentences, decoder.silence_probability)
        states, scores = [decoder.topology.states_of(hypothesis.states) for hypothesis in hypotheses], []
        for scorer, frames in zip(self.scorers, features, strict=True):
            model = scorer.model
            alignments = (
                list(map(Hypothesis.segmentation, hypotheses)) if model.reads_timed_phones else states
            )
            scores.append(model.rescore(frames.to(self.weights), tree, alignments, scorer.transition_weight))
        return torch.cat([list_scores(hypotheses), *scores], 1)

    def weighed(self, hypotheses: Sequence[Hypothesis], scores: Tensor) -> list[Hypothesis]:
        """Return the N-best list in the same order, with the weighted sums as its scores."""
        totals = (scores @ self.weights.to(scores)).tolist()
        return [
            replace(hypothesis, score=total) for hypothesis, total in zip(hypotheses, totals, strict=True)
        ]
