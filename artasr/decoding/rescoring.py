"""N-best rescoring by a weighted sum of several scores, and word confidences from the list."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from artasr.decoding.hypothesis import Hypothesis
from artasr.decoding.lattice import Lattice

LIST_SCORES = ("first_pass", "words", "language", "depth")
_DOUBT = 0.005  # no confidence is nearer to 0 or 1
_PRIOR_PRECISION = 0.1  # of the Gaussian prior on each weight, in units of its score's spread within lists


def list_scores(hypotheses: Sequence[Hypothesis]) -> Tensor:
    """Return the (hypotheses, 4) scores that the list itself gives, as LIST_SCORES names them. Depth is log rank."""
    ranks = torch.arange(1, len(hypotheses) + 1, dtype=torch.float64)
    return torch.column_stack(
        [
            ranks.new_tensor([[entry.score, len(entry.words), entry.language_score] for entry in hypotheses]),
            ranks.log(),
        ]
    )


def fit_weights(scores: Sequence[Tensor], errors: Sequence[Tensor], free: Tensor) -> Tensor:
    """Fit the weights of the scores so that each list's hypotheses with the fewest errors get most posterior.

    Args:
        scores: each N-best list's (hypotheses, scores) scores.
        errors: each list's (hypotheses,) word errors.
        free: a (scores, free weights) matrix. The result is a combination of its columns, which is how some weights
            are tied or left out.
    """
    padded = torch.nn.utils.rnn.pad_sequence([(table - table.mean(0)) @ free for table in scores], True)
    counts = torch.nn.utils.rnn.pad_sequence([wrong.double() for wrong in errors], True, torch.inf)
    spreads = padded[counts.isfinite()].square().mean(0).sqrt().clamp_min(1e-6)
    weights = torch.zeros_like(spreads, requires_grad=True)
    optimiser = torch.optim.LBFGS([weights], max_iter=100, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimiser.zero_grad()
        logits = (padded @ (weights / spreads)).masked_fill(counts.isinf(), -torch.inf).log_softmax(1)
        best = logits.masked_fill(counts > counts.amin(1, keepdim=True), -torch.inf).logsumexp(1)
        (value := _PRIOR_PRECISION / 2 * weights.square().sum() - best.sum()).backward()
        return value

    optimiser.step(loss)
    return free @ (weights.detach() / spreads)


def with_lattice_confidences(hypotheses: Sequence[Hypothesis], lattice: Lattice) -> list[Hypothesis]:
    """Add word confidences from the lattice of the same search."""
    words = list(dict.fromkeys(word for entry in hypotheses for word in entry.words))
    confidence_of = dict(
        zip(words, np.clip(lattice.confidences(words), _DOUBT, 1 - _DOUBT).tolist(), strict=True)
    )
    return [
        replace(entry, confidences=tuple(map(confidence_of.__getitem__, entry.words))) for entry in hypotheses
    ]


def with_confidences(
    hypotheses: Sequence[Hypothesis], scale: float, count: int, coverage: float = 1
) -> list[Hypothesis]:
    """Add word confidences to the first `count` hypotheses. The posteriors are softmax(`scale` * scores).

    A word's confidence is the posterior of the hypotheses that have the same word at its middle, times
    `coverage`, the share of words that such lists can get right at all.
    """
    posteriors = (
        (scale * torch.tensor([entry.score for entry in hypotheses], dtype=torch.float64)).softmax(0).numpy()
    )
    owners = np.repeat(np.arange(len(hypotheses)), [len(entry.words) for entry in hypotheses])
    words = [word for entry in hypotheses for word in entry.words]
    starts, ends, labels = (np.array([word[part] for word in words]) for part in range(3))

    def confidence(start: float, end: float, label: str) -> float:
        middle = (start + end) / 2
        agreeing = owners[(labels == label) & (starts <= middle) & (middle < ends)]
        return float(np.clip(coverage * posteriors[agreeing].sum(), _DOUBT, 1 - _DOUBT))

    return [
        replace(entry, confidences=tuple(confidence(*word) for word in entry.words))
        for entry in hypotheses[:count]
    ]
