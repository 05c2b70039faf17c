"""N-gram models in arrays: counting, Kneser-Ney estimation, pruning and interpolation."""

from artasr.graphs.ngrams.mixing import interpolate
from artasr.graphs.ngrams.pruning import prune
from artasr.graphs.ngrams.smoothing import kneser_ney

__all__ = ["interpolate", "kneser_ney", "prune"]
