"""Readers and writers of audio, transcripts, lexicons, language models and annotations."""

from artasr.formats.arpa import read_arpa
from artasr.formats.audio import read_audio
from artasr.formats.labels import Interval
from artasr.formats.lexicons import read_lexicon
from artasr.formats.textgrids import read_textgrid, write_textgrid

__all__ = ["Interval", "read_arpa", "read_audio", "read_lexicon", "read_textgrid", "write_textgrid"]
