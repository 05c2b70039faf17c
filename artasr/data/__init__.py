"""Corpora: their layouts on disk, their lexicons and language models, and their cached features."""

from artasr.data.corpus import Corpus, Utterance
from artasr.data.language_models import choose_language_model
from artasr.data.reading import read_corpus
from artasr.data.vocabulary import choose_lexicon

__all__ = ["Corpus", "Utterance", "choose_language_model", "choose_lexicon", "read_corpus"]
