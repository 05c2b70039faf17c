"""Finding the ELAN and CHAT files that link to a recording under another name, or from another folder."""

import os
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element

from artasr.errors import InputError
from artasr.formats import elan
from artasr.formats.chat import media_name
from artasr.formats.tiers import folded
from artasr.formats.transcript_text import LARGEST_TRANSCRIPT_MB, read_bytes, verbatim_text

AUTHOR = "artasr"  # of an ELAN file that artasr began

_Links = dict[
    str, list[tuple[Path, Element | None]]
]  # by the folded name that is linked to; CHAT has no element


class LinkedFiles:
    """Each folder is read once. A file that cannot be read links to nothing, and so counts as a stray one."""

    def __init__(self) -> None:
        self._inside: dict[tuple[Path, bool], _Links] = {}
        self._below: dict[Path, _Links] = {}

    def beside(self, recording: Path) -> list[Path]:
        return _linking(self._links_in(recording.parent, True), recording)

    def nearby(self, recording: Path) -> list[Path]:
        """The ELAN files one folder up, down or across whose link leads to the recording."""
        folder = recording.parent
        above = folder.parent if folder.name not in ("", "..") else folder / ".."
        indexes = [self._links_below(folder), self._links_in(above, False), self._links_below(above)]
        return [
            path
            for links in indexes
            for path in _linking(links, recording)
            if not path.parent.samefile(folder)
        ]

    def _links_below(self, folder: Path) -> _Links:
        if folder not in self._below:
            self._below[folder] = defaultdict(list)
            for entry in _entries(folder):
                if os.path.isdir(entry):  # noqa: PTH112 (it never raises)
                    for name, links in self._links_in(Path(entry), False).items():
                        self._below[folder][name] += links
        return self._below[folder]

    def _links_in(self, folder: Path, is_own: bool) -> _Links:
        if (folder, is_own) not in self._inside:
            links: _Links = defaultdict(list)
            for entry in _entries(folder):
                suffix = entry[-4:].lower()
                if suffix in (".eaf", ".cha") and os.path.isfile(entry):  # noqa: PTH113
                    with suppress(InputError):
                        _add_links(links, Path(entry), is_own)
            self._inside[folder, is_own] = links
        return self._inside[folder, is_own]


def _entries(folder: Path) -> list[str]:
    with suppress(OSError), os.scandir(folder) as entries:
        return sorted(entry.path for entry in entries if not entry.name.startswith((".", "~$")))
    return []


def _add_links(links: _Links, path: Path, is_own: bool) -> None:
    if path.suffix.lower() == ".cha":
        data = read_bytes(path, LARGEST_TRANSCRIPT_MB) if is_own else b""
        # Any warning of the encoding is for when the file is used.
        if data and (name := media_name(verbatim_text(path, data, LARGEST_TRANSCRIPT_MB, "cp1252"))):
            links[name].append((path, None))
        return
    root = elan.read_head(path)
    if is_own or root.get("AUTHOR") != AUTHOR:  # an earlier run's output folder holds no transcripts
        for link in elan.media_links(root):
            for name in elan.link_names(link):
                links[name].append((path, link))


def _linking(links: _Links, recording: Path) -> list[Path]:
    named = [*links.get(folded(recording.name), ()), *links.get(folded(recording.stem), ())]
    return list(
        dict.fromkeys(path for path, link in named if link is None or elan.leads_to(link, path, recording))
    )
