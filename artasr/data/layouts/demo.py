"""The synthetic demo corpus, which is written to the cache on first use."""

from pathlib import Path
from typing import Any

from artasr.data.cache import cached_folder
from artasr.data.corpus import Corpus
from artasr.data.layouts.folder import read_folder


def demo_folder() -> Path:
    from artasr.data.demo import VERSION, write_demo  # the synthesiser's imports are slow

    return cached_folder(f"corpora/demo-{VERSION}", write_demo)


def read_demo(root: Path | None, tracks: dict[str, Any] | None = None) -> Corpus:
    return read_folder(root or demo_folder(), tracks=tracks)
