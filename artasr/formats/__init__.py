"""Readers and writers of audio, transcripts, lexicons, language models and annotations."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from artasr.formats.arpa import read_arpa, write_arpa
    from artasr.formats.audio import read_audio
    from artasr.formats.cache import CacheUsage, cache_usage, clear_cache
    from artasr.formats.labels import Interval
    from artasr.formats.lexicons import read_lexicon
    from artasr.formats.prose.reading import read_sentences, text_perplexity
    from artasr.formats.textgrids import read_textgrid, write_textgrid

__all__ = [
    "CacheUsage",
    "Interval",
    "cache_usage",
    "clear_cache",
    "read_arpa",
    "read_audio",
    "read_lexicon",
    "read_sentences",
    "read_textgrid",
    "text_perplexity",
    "write_arpa",
    "write_textgrid",
]

_HOMES = {
    **dict.fromkeys(("CacheUsage", "cache_usage", "clear_cache"), "cache"),
    "Interval": "labels",
    "read_arpa": "arpa",
    "read_audio": "audio",
    "read_lexicon": "lexicons",
    "read_sentences": "prose.reading",
    "read_textgrid": "textgrids",
    "text_perplexity": "prose.reading",
    "write_arpa": "arpa",
    "write_textgrid": "textgrids",
}


def __getattr__(name: str) -> Any:
    # Reading a transcript should not cost the seconds and the memory of importing torch.
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
