"""Batched sums and maxima over the paths of sparse graphs, on CPU and GPU."""

from artasr.kernels.ops import forward, viterbi

__all__ = ["forward", "viterbi"]
