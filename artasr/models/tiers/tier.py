"""One tier: an HMM for each unit, and the loop that recognises their labels."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import torch
from einops import rearrange
from torch import Tensor, nn

from artasr.graphs.lexicon import SILENCE
from artasr.graphs.phone_graph import PhoneGraph, chain_graph
from artasr.kernels.columns import sum_columns
from artasr.kernels.trajectories import log_sum_runs
from artasr.models.hmm import GaussianHMM
from artasr.models.tiers.back_off import BackOff, Unit, in_context
from artasr.models.tiers.label_loop import LabelLoop

Sentence = tuple[Sequence[str], str | None]  # labels, and the speaker's gender if it is known


class Tier(nn.Module):
    """One feature tier: a GMM-HMM of its context-dependent units, and the loop that decodes their labels.

    Each of `units` is a list of the fields of a `Unit`, and `hmm` holds further arguments of `GaussianHMM`.
    """

    def __init__(
        self,
        labels: Sequence[str],
        units: Sequence[Sequence[Any]],
        genders: Sequence[str | None],
        repeats: bool,
        hmm: dict[str, Any],
    ) -> None:
        super().__init__()
        self.arguments = {
            "labels": list(labels),
            "units": [list(unit) for unit in units],
            "genders": list(genders),
            "repeats": repeats,
            "hmm": hmm,
        }
        self.labels, self.units, self.genders = list(labels), [Unit(*unit) for unit in units], list(genders)
        self.hmm = GaussianHMM([str(number) for number in range(len(units))], **hmm)
        self.loop = LabelLoop(labels, self.hmm.topology, len(genders), repeats)

    @classmethod
    def for_sentences(
        cls,
        sentences: Collection[Sentence],
        parts: Sequence[str],
        threshold: int,
        repeats: bool,
        hmm: dict[str, Any],
    ) -> tuple[Tier, Iterator[PhoneGraph]]:
        """Make an untrained tier whose units depend on `parts`, and the graph of each sentence's units."""
        labels = sorted({SILENCE, *(label for sentence, _ in sentences for label in sentence)})
        genders = sorted({gender if "gender" in parts else None for _, gender in sentences}, key=str)

        def tokens() -> Iterator[Unit]:
            return (token for sentence in sentences for token in in_context(*sentence))

        back_off = BackOff(tokens(), threshold, parts)
        contexts = itertools.product(genders, labels, labels, labels)
        resolved = [
            back_off.resolve(Unit(label, left, right, gender)) for gender, left, label, right in contexts
        ]
        number_of = {unit: number for number, unit in enumerate(dict.fromkeys(resolved))}

        tier = cls(labels, list(number_of), genders, repeats, hmm)
        tier.loop.units.copy_(torch.tensor([number_of[unit] for unit in resolved]).view_as(tier.loop.units))
        names = (str(number_of[unit]) for unit in back_off.assign(tokens, number_of))
        return tier, (chain_graph(list(itertools.islice(names, len(sentence)))) for sentence, _ in sentences)

    def graph(self, labels: Sequence[str], gender: int) -> PhoneGraph:
        """Chain the units of these labels in their contexts. Labels that training never met are left out."""
        places = [self.labels.index(label) for label in (SILENCE, *labels, SILENCE) if label in self.labels]
        units = self.loop.units[gender, places[:-2], places[1:-1], places[2:]]
        return chain_graph(list(map(str, units.tolist())))

    @torch.no_grad()
    def start_from(self, simpler: Tier) -> None:
        """Copy each unit from the unit of a context-independent tier that has its label and, if any, its gender."""
        number_of = {unit: number for number, unit in enumerate(simpler.units)}
        any_with = {unit.label: number for number, unit in enumerate(simpler.units)}
        parents = [
            number_of.get(unit.keeping(["gender"]), number_of.get(Unit(unit.label), any_with[unit.label]))
            for unit in self.units
        ]
        states = torch.arange(simpler.hmm.topology.num_states)
        by_unit = rearrange(states, "(units states) -> units states", units=len(simpler.units))
        originals = rearrange(by_unit[parents], "units states -> (units states)")
        self.hmm.mixtures.copy_from(simpler.hmm.mixtures, originals)
        by_state = rearrange(simpler.hmm.transitions.logits, "(states moves) -> states moves", moves=2)
        self.hmm.transitions.logits.copy_(rearrange(by_state[originals], "states moves -> (states moves)"))

    def frame_posteriors(self, scores: Tensor) -> Tensor:
        """Turn (batch, frames, pdfs) scores into (batch, frames, labels) log posteriors, by Bayes' rule."""
        labels = torch.tensor([self.labels.index(unit.label) for unit in self.units], device=scores.device)
        owners = labels.repeat_interleave(scores.shape[2] // len(labels))
        return log_sum_runs(scores - owners.bincount()[owners].log(), owners, len(self.labels)).log_softmax(2)

    def posteriors(self, scores: Tensor, lengths: Tensor, gender: int) -> Tensor:
        """Compute (batch, frames, labels, states in a unit) posteriors, summed over the contexts."""
        states = self.hmm.topology.num_states // len(self.units)
        columns = [
            self.labels.index(unit.label) * states + place for unit in self.units for place in range(states)
        ]
        posteriors = self.loop.posteriors(scores, lengths, self.hmm.log_transitions(), gender)
        pooled = sum_columns(
            posteriors, torch.tensor([columns], device=scores.device), len(self.labels) * states
        )
        return rearrange(pooled, "batch frames (labels states) -> batch frames labels states", states=states)
