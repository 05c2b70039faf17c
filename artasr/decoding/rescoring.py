"""Putting an N-best list in a new order, by a weighted sum of several scores."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from artasr.decoding.hypothesis import Hypothesis

LIST_SCORES = ("first_pass", "words", "language", "depth")
_DOUBT = 0.005  # no confidence is nearer to 0 or 1
_PRIOR_PRECISION = 0.1  # of each weight, in units of its score's spread within lists


def list_scores(hypotheses: Sequence[Hypothesis]) -> Tensor:
    """(N, 4) scores that the list itself gives, as LIST_SCORES names them. Depth is the log of the rank."""
    ranks = torch.arange(1, len(hypotheses) + 1, dtype=torch.float64)
    return torch.column_stack(
        [
            ranks.new_tensor([[one.score, len(one.words), one.language_score] for one in hypotheses]),
            ranks.log(),
        ]
    )


def fit_weights(scores: Sequence[Tensor], errors: Sequence[Tensor], free: Tensor) -> Tensor:
    """(K,) weights under which each list's (N, K) scores give its fewest-error hypotheses most posterior.

    The weights are a combination of the columns of (K, F) `free`, which is how some are tied or left out.
    """
    padded = torch.nn.utils.rnn.pad_sequence([(one - one.mean(0)) @ free for one in scores], True)
    counts = torch.nn.utils.rnn.pad_sequence([one.double() for one in errors], True, torch.inf)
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


def with_confidences(
    hypotheses: Sequence[Hypothesis], scale: float, count: int, coverage: float = 1
) -> list[Hypothesis]:
    """The first `count` of a list whose posteriors are the softmax of `scale` times its scores.

    A word's confidence is the posterior of the hypotheses that have the same word at its middle, times
    `coverage`, the share of words that such lists can get right at all.
    """
    posteriors = (
        (scale * torch.tensor([one.score for one in hypotheses], dtype=torch.float64)).softmax(0).numpy()
    )
    owners = np.repeat(np.arange(len(hypotheses)), [len(one.words) for one in hypotheses])
    words = [word for one in hypotheses for word in one.words]
    starts, ends, labels = (np.array([word[part] for word in words]) for part in range(3))

    def confidence(start: float, end: float, label: str) -> float:
        middle = (start + end) / 2
        agreeing = owners[(labels == label) & (starts <= middle) & (middle < ends)]
        return float(np.clip(coverage * posteriors[agreeing].sum(), _DOUBT, 1 - _DOUBT))

    return [
        replace(one, confidences=tuple(confidence(*word) for word in one.words)) for one in hypotheses[:count]
    ]
