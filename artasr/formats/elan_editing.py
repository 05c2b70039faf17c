"""Changing an ELAN document while keeping it whole and valid."""

import mimetypes
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from artasr.errors import InputError
from artasr.formats import elan
from artasr.formats.files import write_text
from artasr.formats.linked_files import AUTHOR
from artasr.formats.notices import Notices
from artasr.formats.tier_fitting import xml_text
from artasr.formats.tiers import Tier, unused_name

_SCHEMA = "{http://www.w3.org/2001/XMLSchema-instance}noNamespaceSchemaLocation"
_PLAIN_TYPE = "default-lt"
# The document's parts in the schema's order, each with the attribute that names it.
_PARTS = {
    "LICENSE": "LICENSE_URL",
    "HEADER": "",
    "TIME_ORDER": "",
    "TIER": "TIER_ID",
    "LINGUISTIC_TYPE": "LINGUISTIC_TYPE_ID",
    "LOCALE": "LANGUAGE_CODE",
    "LANGUAGE": "LANG_ID",
    "CONSTRAINT": "STEREOTYPE",
    "CONTROLLED_VOCABULARY": "CV_ID",
    "LEXICON_REF": "LEX_REF_ID",
    "REF_LINK_SET": "LINK_SET_ID",
    "EXTERNAL_REF": "EXT_REF_ID",
}
_CONSTRAINTS = {
    "Time_Subdivision": "Parts of the parent's time, with no gaps between them",
    "Symbolic_Subdivision": "Parts of the parent, in order but with no times",
    "Symbolic_Association": "One annotation for each of the parent's",
    "Included_In": "Within the parent's time, with gaps allowed",
}
_HEADER_PARTS = ("MEDIA_DESCRIPTOR", "LINKED_FILE_DESCRIPTOR", "PROPERTY")
_SLOT_KEYS = ("TIME_SLOT_REF1", "TIME_SLOT_REF2")
_ANNOTATION_KEYS = ("ANNOTATION_ID", "ANNOTATION_REF", "PREVIOUS_ANNOTATION")
_LINK_KEYS = ("REF1", "REF2", "REFS")


class Document:
    """The document of the file at `path`, or a new one if there is no `root`."""

    def __init__(self, path: Path, recording: Path, root: Element | None = None) -> None:
        if root is None:
            date = datetime.now(UTC).isoformat(timespec="seconds")
            root = Element("ANNOTATION_DOCUMENT", AUTHOR=AUTHOR, DATE=date, FORMAT="3.0", VERSION="3.0")
            root.extend(
                Element("CONSTRAINT", DESCRIPTION=text, STEREOTYPE=name)
                for name, text in _CONSTRAINTS.items()
            )
        self.path, self.recording, self.root = path, recording, root
        self.origin = elan.time_origin(root, path, recording)
        self.tiers = elan.read_tiers(root, path, self.origin)
        self._header = self._part("HEADER", TIME_UNITS="milliseconds")
        self._time_order = self._part("TIME_ORDER")
        self._new_slots: list[tuple[float, Element]] = []
        ids = {value for one in root.iter() for key, value in one.items() if key.endswith("_ID")}
        self._last_used = self._header.find("PROPERTY[@NAME='lastUsedAnnotationId']")
        if self._last_used is not None:
            ids.add(f"a{(self._last_used.text or '').strip()}")
        self._annotation_ids, self._slot_ids = _fresh_ids("a", ids), _fresh_ids("ts", ids)

    def _part(self, tag: str, **attributes: str) -> Element:
        if (part := self.root.find(tag)) is None:
            _insert(self.root, part := Element(tag, attributes), list(_PARTS))
        return part

    def linked_digests(self) -> set[str]:
        """Of the tiers with an annotation that a referential link points to."""
        links = self.root.iterfind("REF_LINK_SET/*")
        linked = {one for link in links for key in _LINK_KEYS for one in link.get(key, "").split()}
        return {
            tier.digest
            for tier, element in zip(self.tiers, self.root.iterfind("TIER"), strict=True)
            if linked and any(one.get("ANNOTATION_ID") in linked for one in element.iterfind("ANNOTATION/*"))
        }

    def keep(self, names: Mapping[str, str]) -> None:
        """Keep only the tiers in `names`, each under its new name."""
        unused = set()
        for tier in self.root.findall("TIER"):
            if tier.get("TIER_ID", "") not in names:
                self.root.remove(tier)
                unused |= _slots_of([tier])
                continue
            for key in ("TIER_ID", "PARENT_REF"):
                if tier.get(key) in names:
                    tier.set(key, names[tier.attrib[key]])
        unused -= _slots_of(self.root.iterfind("TIER"))
        self._time_order[:] = [slot for slot in self._time_order if slot.get("TIME_SLOT_ID") not in unused]

    def add(self, tier: Tier, name: str) -> None:
        """Add an independent tier, whose times must be whole milliseconds from the origin on."""
        element = Element("TIER", LINGUISTIC_TYPE_REF=self._plain_type(), TIER_ID=name)
        if tier.participant:
            element.set("PARTICIPANT", tier.participant)
        for start, end, label in tier.intervals:
            attributes = {"ANNOTATION_ID": next(self._annotation_ids)}
            for key, seconds in zip(_SLOT_KEYS, (start, end), strict=True):
                attributes[key] = self._new_slot(time := round(seconds * 1000) - self.origin, time)
            annotation = SubElement(SubElement(element, "ANNOTATION"), "ALIGNABLE_ANNOTATION", attributes)
            SubElement(annotation, "ANNOTATION_VALUE").text = label
        _insert(self.root, element, list(_PARTS))

    def _new_slot(self, time: int | None, place: float) -> str:
        slot = Element("TIME_SLOT", TIME_SLOT_ID=next(self._slot_ids))
        if time is not None:
            slot.set("TIME_VALUE", str(time))
        self._new_slots.append((place, slot))
        return slot.attrib["TIME_SLOT_ID"]

    def _plain_type(self) -> str:
        plain = {"GRAPHIC_REFERENCES": "false", "LINGUISTIC_TYPE_ID": _PLAIN_TYPE, "TIME_ALIGNABLE": "true"}
        return self._define(Element("LINGUISTIC_TYPE", plain))

    def _define(self, definition: Element) -> str:
        """Add a type, vocabulary or the like unless it is there, and give the name that it has here."""
        key, name = _PARTS[definition.tag], definition.get(_PARTS[definition.tag], "")
        known = {one.get(key, ""): one for one in self.root.iterfind(definition.tag)}
        may_differ = definition.tag in ("LINGUISTIC_TYPE", "CONTROLLED_VOCABULARY")
        for other_name, other in known.items():
            is_namesake = other_name == name or other_name.startswith(f"{name} (")
            if is_namesake and (not may_differ or _outline(other, key) == _outline(definition, key)):
                return other_name
        if name in known:
            definition.set(key, name := unused_name(name, "added", known))
        _insert(self.root, definition, list(_PARTS))
        return name

    def take_in(self, other: "Document") -> None:
        """Add all that another document holds, with new ids. Their tiers' names must differ."""
        ids: dict[str, str] = {}
        place, used = 0.0, _slots_of(other.root.iterfind("TIER"))
        for slot, time in elan.slot_times(other.root, other.path).items():
            if time is not None:
                place = time = time + other.origin - self.origin
            if slot in used and place < 0:
                raise InputError(
                    f"{other.path}: has annotations from before the time origin of {self.path.name}, so the two "
                    "cannot be joined; choose another --output"
                )
            if slot in used:
                ids[slot] = self._new_slot(time, place)
        for one in other.root.iterfind("TIER/ANNOTATION/*[@ANNOTATION_ID]"):
            ids[one.attrib["ANNOTATION_ID"]] = next(self._annotation_ids)

        renamed: dict[tuple[str, str], str] = {}
        for tag in reversed(_PARTS):  # each part refers only to later ones
            for part in map(deepcopy, other.root.iterfind(tag) if _PARTS[tag] else ()):
                for kind in ("CONTROLLED_VOCABULARY", "LINGUISTIC_TYPE"):
                    if (name := part.get(f"{kind}_REF")) is not None:
                        part.set(f"{kind}_REF", renamed.get((kind, name), name))
                for one in part.iter():
                    for key in one.attrib.keys() & {*_SLOT_KEYS, *_ANNOTATION_KEYS, *_LINK_KEYS}:
                        one.set(key, " ".join(ids.get(old, old) for old in one.attrib[key].split()))
                if tag == "TIER":
                    _insert(self.root, part, list(_PARTS))
                else:
                    name = part.get(_PARTS[tag], "")
                    renamed[tag, name] = self._define(part)
        known = {name for link in elan.media_links(self.root) for name in elan.link_names(link)}
        for link in elan.media_links(other.root):
            if not known & elan.link_names(link):
                _insert(self._header, deepcopy(link), _HEADER_PARTS)

    def move_to(self, path: Path, notices: Notices) -> None:
        """Make the links lead from `path`, and link the recording."""
        link = elan.link_to(self.root, self.path, self.recording)
        for one in self._header if not _is_same_folder(path.parent, self.path.parent) else ():
            for key in one.attrib.keys() & {"RELATIVE_MEDIA_URL", "RELATIVE_LINK_URL"}:
                for place in elan.url_paths(one.attrib[key])[-1:]:
                    one.set(key, xml_text(_relative_url(self.path.parent / place, path.parent), notices))
        if link is None:
            kind = mimetypes.guess_type(self.recording.name)[0] or ""
            link = Element(
                "MEDIA_DESCRIPTOR", MIME_TYPE=kind if kind.startswith(("audio/", "video/")) else "audio/*"
            )
            link.set("MEDIA_URL", xml_text(_absolute_url(self.recording), notices))
            if self.origin:
                link.set("TIME_ORIGIN", str(self.origin))
            _insert(self._header, link, _HEADER_PARTS)
        link.set("RELATIVE_MEDIA_URL", xml_text(_relative_url(self.recording, path.parent), notices))
        self.path = path

    def write(self) -> None:
        self._time_order[:] = _merged_slots(self._time_order, sorted(self._new_slots, key=lambda new: new[0]))
        self._new_slots = []
        if self._last_used is None:
            self._last_used = Element("PROPERTY", NAME="lastUsedAnnotationId")
            _insert(self._header, self._last_used, _HEADER_PARTS)
        self._last_used.text = str(int(next(self._annotation_ids)[1:]) - 1)
        version = self.root.get("VERSION", "3.0")
        self.root.attrib.setdefault(_SCHEMA, f"http://www.mpi.nl/tools/elan/EAFv{version}.xsd")
        ElementTree.indent(self.root, "    ")
        # A carriage return that is written as it is would be read as a line feed.
        text = ElementTree.tostring(self.root, encoding="unicode").replace("\r", "&#13;")
        write_text(self.path, f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n')


def _fresh_ids(prefix: str, taken: Collection[str]) -> Iterator[str]:
    numbers = (int(one[len(prefix) :]) for one in taken if re.fullmatch(prefix + "[0-9]{1,9}", one))
    return (one for number in count(max(numbers, default=0) + 1) if (one := f"{prefix}{number}") not in taken)


def _slots_of(tiers: Iterable[Element]) -> set[str]:
    annotations = (one for tier in tiers for one in tier.iterfind("ANNOTATION/ALIGNABLE_ANNOTATION"))
    return {one.get(key, "") for one in annotations for key in _SLOT_KEYS}


def _outline(definition: Element, key: str) -> list[object]:
    """All that a definition says, but for its name and for what only repeats a default."""
    said = {(name, value) for name, value in definition.items() if name != key} - {
        ("GRAPHIC_REFERENCES", "false")
    }
    return [
        said,
        *((one.tag, one.attrib, (one.text or "").strip()) for part in definition for one in part.iter()),
    ]


def _insert(parent: Element, child: Element, order: Collection[str]) -> None:
    """After the last child that the schema does not put later."""
    earlier = list(order)[: list(order).index(child.tag) + 1]
    parent.insert(
        max((place + 1 for place, one in enumerate(parent) if one.tag in earlier), default=0), child
    )


def _merged_slots(old: Iterable[Element], new: list[tuple[float, Element]]) -> list[Element]:
    """The old slots keep their order, which is all that places the unaligned ones."""
    merged, at = [], 0
    for slot in old:
        while at < len(new) and slot.get("TIME_VALUE") and new[at][0] < float(slot.attrib["TIME_VALUE"]):
            merged.append(new[at][1])
            at += 1
        merged.append(slot)
    return merged + [slot for _, slot in new[at:]]


def _is_same_folder(one: Path, other: Path) -> bool:
    return os.path.realpath(one) == os.path.realpath(other)


def _place(file: Path) -> Path:
    """A file that is a link keeps its own name."""
    return Path(os.path.realpath(file.parent), file.name)


def _absolute_url(file: Path) -> str:
    return "file:///" + _escaped(_place(file).as_posix().lstrip("/"))


def _relative_url(file: Path, folder: Path) -> str:
    with suppress(ValueError):  # on another drive
        relative = Path(os.path.relpath(_place(file), os.path.realpath(folder))).as_posix()
        return _escaped(relative if relative.startswith("../") else f"./{relative}")
    return _absolute_url(file)


def _escaped(path: str) -> str:
    """Like ELAN, this leaves spaces and accents as they are. Only what would make the address invalid is encoded."""
    return re.sub(r"[%#\[\]]", lambda mark: f"%{ord(mark[0]):02X}", path)
