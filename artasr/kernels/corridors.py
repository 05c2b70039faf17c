"""An E step that looks only near an earlier one's paths. It is for the CPU: dense products would gain nothing."""

import numpy as np
import torch
from torch import Tensor

from artasr.graphs.graph import Graph, scaled
from artasr.graphs.state_graph import TransitionGraph
from artasr.kernels import cpu
from artasr.kernels.cpu import mixtures as sparse
from artasr.kernels.mixtures import Mixtures, MixtureStatistics

# The kernel drops posteriors below exp(-35). With scores scaled by this, it keeps paths that are 175 nats behind.
_TEMPERING = 0.2
_MARGIN_FRAMES = 2


def find_corridor(scores: Tensor, graph: Graph, lengths: Tensor) -> Tensor:
    """(B, S, 2) ranges of frames, in which each state is on or beside a path that is not far behind the best."""
    stays = cpu.stays(_TEMPERING * scores, scaled(graph, _TEMPERING).to(dtype=scores.dtype), lengths)
    stays += (stays[..., 1:] > 0) * np.array([-_MARGIN_FRAMES, _MARGIN_FRAMES], stays.dtype)
    # Training keeps one for every utterance, so it should be small.
    return torch.from_numpy(stays.astype(np.int16) if stays.max() < 2**15 else stays)


def expect_in_corridor(
    features: Tensor,
    graphs: TransitionGraph,
    lengths: Tensor,
    corridor: Tensor,
    log_transitions: Tensor,
    mixtures: Mixtures,
) -> tuple[Tensor, Tensor, MixtureStatistics]:
    """The (B,) totals over the paths inside the corridor, the transitions' counts, and the mixtures' statistics.

    A total of -inf says that the utterance was left out, and may yet have a path.
    """
    if corridor.shape[:2] != graphs.graph.pdfs.shape or len(corridor) != len(features):
        raise ValueError("the corridor was found for another batch")
    totals, counts, moments = sparse.expect_within(
        features, graphs, lengths, corridor, log_transitions, mixtures
    )
    return totals, counts, MixtureStatistics(*moments)
