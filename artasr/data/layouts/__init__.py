"""One small module for each way in which a corpus lies on disk."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from artasr.data.corpus import Corpus
from artasr.data.layouts.an4 import read_an4
from artasr.data.layouts.demo import read_demo
from artasr.data.layouts.folder import read_folder
from artasr.data.layouts.fsdd import read_fsdd
from artasr.data.layouts.haskins import read_haskins
from artasr.data.layouts.kaldi import read_kaldi
from artasr.data.layouts.lhotse import read_lhotse
from artasr.data.layouts.mocha import read_mocha
from artasr.data.layouts.timit import read_timit
from artasr.data.layouts.xrmb import read_xrmb
from artasr.errors import InputError
from artasr.formats.files import reason
from artasr.formats.sizes import within_memory

LAYOUTS: dict[str, Callable[..., Corpus]] = {
    "an4": read_an4,
    "demo": read_demo,
    "folder": read_folder,
    "fsdd": read_fsdd,
    "haskins": read_haskins,
    "kaldi": read_kaldi,
    "lhotse": read_lhotse,
    "mocha": read_mocha,
    "timit": read_timit,
    "xrmb": read_xrmb,
}


def read_corpus(name: str, root: str | Path | None, **options: Any) -> Corpus:
    if name not in LAYOUTS:
        raise InputError(f'there is no corpus layout "{name}"; choose data= from {", ".join(LAYOUTS)}')
    folder = None if root is None else Path(root).expanduser()
    if folder is not None and not folder.is_dir():
        raise InputError(
            f"{folder}: no such corpus folder; set data.root to the folder that holds the corpus"
        )
    try:
        with within_memory(folder or Path(name)):
            return LAYOUTS[name](folder, **options)
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be read ({reason(error)}); check the folder"
        ) from error
