"""From scores to words: beam search, lattices, N-best lists and forced alignment."""

from artasr.decoding.decoder import Decoder
from artasr.decoding.lattice import Lattice
from artasr.decoding.tree_search import SearchSettings

__all__ = ["Decoder", "Lattice", "SearchSettings"]
