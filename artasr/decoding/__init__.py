"""From scores to words: beam search, N-best lists and forced alignment."""

from artasr.decoding.decoder import Decoder
from artasr.decoding.tree_search import SearchSettings

__all__ = ["Decoder", "SearchSettings"]
