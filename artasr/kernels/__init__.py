"""Batched sums and maxima over the paths of sparse graphs, on CPU and GPU."""

from artasr.kernels.ops import forward, posteriors, segmental_forward, segmental_viterbi, viterbi

__all__ = ["forward", "posteriors", "segmental_forward", "segmental_viterbi", "viterbi"]
