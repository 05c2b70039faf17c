"""Any model's evidence as one score for each phone and frame, and from those a score for each aligned word."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from artasr.decoding.evidence import Evidence
from artasr.decoding.hypothesis import Hypothesis
from artasr.graphs import Topology

_SEGMENT_FRAMES = 5
_SHARPNESS = 3.0  # the posteriors' acoustic scale is this divided by the model's usual LM weight


def phone_scores(evidence: Sequence[Evidence], topology: Topology) -> Tensor:
    """Return (frames, phones) scores, each the best over the phone's states, contexts and environments."""
    columns = torch.stack([_by_frame(part) for part in evidence]).amax(0).float().cpu()
    owners = torch.from_numpy(topology.column_phones)
    scores = columns.new_full((int(owners.max()) + 1, len(columns)), -torch.inf)
    return scores.scatter_reduce(0, owners[:, None].expand(-1, len(columns)), columns.T, "amax").T


def word_scores(
    found: Hypothesis, scores: Tensor, topology: Topology, times: np.ndarray, language_weight: float
) -> tuple[float, ...]:
    """Average the posteriors of each word's phones over its frames. Every phone competes, with no context."""
    posteriors = (scores * _SHARPNESS / language_weight).softmax(1).numpy()
    aligned = posteriors[np.arange(len(scores)), topology.column_phones[found.states.numpy()]]
    edges = np.searchsorted(times, np.reshape([word[:2] for word in found.words], (-1, 2)))
    return tuple(float(aligned[start:stop].mean()) for start, stop in edges)


def _by_frame(evidence: Evidence) -> Tensor:
    """Return (frames, pdfs) scores. A segmental model's score for a frame is its share of a short segment there."""
    if isinstance(evidence.scores, Tensor):
        return evidence.scores
    chunks = evidence.scores.chunks(torch.zeros_like(evidence.log_transitions))
    length = min(_SEGMENT_FRAMES, len(evidence.log_transitions), len(evidence.scores))
    by_end = torch.cat([chunk[:, length - 1] for chunk in chunks]) / length
    return by_end[(torch.arange(len(by_end)) + length // 2).clamp(length - 1, len(by_end) - 1)]
