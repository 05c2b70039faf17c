"""One small module for each way in which a corpus lies on disk."""

import inspect
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from artasr import plugins
from artasr.data.corpus import Corpus
from artasr.data.layouts.an4 import read_an4
from artasr.data.layouts.demo import read_demo
from artasr.data.layouts.folder import read_folder, read_recordings
from artasr.data.layouts.fsdd import read_fsdd
from artasr.data.layouts.haskins import read_haskins
from artasr.data.layouts.kaldi import read_kaldi
from artasr.data.layouts.lhotse import read_lhotse
from artasr.data.layouts.librispeech import read_librispeech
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
    "librispeech": read_librispeech,
    "mocha": read_mocha,
    "recordings": read_recordings,
    "timit": read_timit,
    "xrmb": read_xrmb,
}


def find_layout(name: str) -> Callable[..., Corpus]:
    """Find a layout's function: one of ours, a plug-in's, or the one with this dotted name."""
    layout = LAYOUTS.get(name) or plugins.load_plugin(plugins.LAYOUTS, name)
    if layout is None and "." not in name:
        choices = ", ".join([*LAYOUTS, *plugins.plugin_names(plugins.LAYOUTS)])
        raise InputError(f'there is no corpus layout "{name}"; choose data= from {choices}')
    return layout or plugins.import_target(name)


def read_from_disk(name: str, root: str | PathLike[str] | None, **options: Any) -> Corpus:
    """Read a corpus just as it lies on disk."""
    layout = find_layout(name)
    try:
        inspect.signature(layout).bind(root, **options)
    except TypeError as error:
        raise InputError(
            f'the settings do not fit the layout "{name}", which {error}; correct them'
        ) from None
    folder = None if root is None else Path(root).expanduser()
    if folder is not None and not folder.is_dir():
        raise InputError(
            f"{folder}: no such corpus folder; set data.root to the folder that holds the corpus"
        )
    try:
        with within_memory(folder or Path(name)):
            return layout(folder, **options)
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be read ({reason(error)}); check the folder"
        ) from error
