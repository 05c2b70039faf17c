"""Corpora: their layouts on disk, their lexicons and language models, and their cached features."""

from artasr.data.corpus import Corpus, Utterance
from artasr.data.language_models import choose_language_model
from artasr.data.language_text import TextModel, language_model_from_text
from artasr.data.reading import read_corpus
from artasr.data.vocabulary import choose_lexicon

__all__ = [
    "Corpus",
    "TextModel",
    "Utterance",
    "choose_language_model",
    "choose_lexicon",
    "language_model_from_text",
    "read_corpus",
]
