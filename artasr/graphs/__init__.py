"""Graphs say which sequences are allowed: from a lexicon and a language model down to HMM states."""

from artasr.graphs.graph import Graph
from artasr.graphs.language_model import LanguageModel
from artasr.graphs.lexicon import Lexicon
from artasr.graphs.phone_graph import alignment_graph, language_graph
from artasr.graphs.segmentation import Segmentation
from artasr.graphs.topology import Topology

__all__ = [
    "Graph",
    "LanguageModel",
    "Lexicon",
    "Segmentation",
    "Topology",
    "alignment_graph",
    "language_graph",
]
