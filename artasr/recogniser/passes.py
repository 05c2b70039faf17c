"""Decoding a batch of utterances' features: the first pass, and then any second. All recognition goes through here."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from artasr.data.batching import padded
from artasr.decoding.evidence import Evidence
from artasr.decoding.hypothesis import Hypothesis
from artasr.decoding.lattice import Lattice
from artasr.decoding.rescoring import with_confidences, with_lattice_confidences
from artasr.recogniser.first_pass import FirstPass
from artasr.recogniser.second_pass import SecondPass


class Decoding(NamedTuple):
    """What the passes found in one utterance. The lists are empty if no sentence fits into its frames."""

    best: list[Hypothesis]  # the final N-best list
    evidence: list[Evidence]  # of the first pass
    # The first pass's whole list in its order, with any second pass's total scores.
    candidates: list[Hypothesis]
    list_scores: Tensor | None = None  # (candidates, the second pass's score names)
    lattice: Lattice | None = None  # of the first pass, if one was asked for


@torch.no_grad()
def decode_features(
    first_pass: FirstPass,
    second_pass: SecondPass | None,
    utterances: Sequence[Sequence[Tensor]],
    times: Sequence[np.ndarray] = (),
    nbest: int = 1,
    with_lattices: bool = False,
) -> list[Decoding]:
    """Recognise a batch.

    Args:
        utterances: for each, its normalised features for the first pass, and then for each scorer of the second.
        times: each utterance's frame boundaries in seconds; by default they begin at 0.
        nbest: the length of the final lists.
        with_lattices: whether to make lattices. Words get confidences from those, or else from a second pass.
    """
    depth = max(nbest, second_pass.depth if second_pass else 1)
    features, lengths = padded(utterance[0] for utterance in utterances)
    evidence = first_pass.model.batched_evidence(features.to(next(first_pass.model.parameters())), lengths)
    decoder, decodings = first_pass.decoder, []
    results = decoder.search(evidence, first_pass.search, depth, times, with_lattices)
    for utterance, own_evidence, (candidates, lattice) in zip(utterances, evidence, results, strict=True):
        best, scores = candidates, None
        if candidates and second_pass is not None:
            scores = second_pass(utterance[1:], candidates, decoder)
            candidates = second_pass.weighed(candidates, scores)
            # Its weights were fitted as those of a posterior, so they need no scale.
            ranked = sorted(candidates, key=lambda hypothesis: -hypothesis.score)
            best = with_confidences(ranked, 1.0, nbest, second_pass.coverage)
        elif lattice is not None:
            best = with_lattice_confidences(candidates, lattice)
        decodings.append(Decoding(best, own_evidence, candidates, scores, lattice))
    return decodings
