"""Reading ELAN's files. pympi expands XML entities, and fails on a valid file that names no schema."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

from artasr.errors import InputError
from artasr.formats.labels import Interval, in_order
from artasr.formats.text import excerpt
from artasr.formats.tiers import MOST_TIERS, Tier, folded
from artasr.formats.transcript_text import over_limit, read_bytes, verbatim_text

LARGEST_ELAN_MB = 50
MOST_ELEMENTS = 1_000_000  # five for each annotation
_DEEPEST = 20  # levels of elements; the schema has five
_DECLARATION = re.compile(r"\s*<\?xml[^>]{0,200}>")
_ENCODING = re.compile(rb"\s*<\?xml[^>]{0,100}?encoding\s?=\s?[\"']([\w.-]{1,40})")
_MILLISECONDS = re.compile(r"\s*+[-+]?[0-9]{1,12}(\.0++)?\s*+")
_FIX = "open it in ELAN and save it again"

_Span = tuple[float, float]  # milliseconds


class _RootReached(Exception):
    pass


def read_document(path: Path) -> Element:
    """The whole document, with its comments."""
    text = _xml_text(path)
    if text.count("<") - text.count("</") > MOST_ELEMENTS:
        raise over_limit(path, MOST_ELEMENTS // 5, "annotations")
    root = _parse(path, text)
    if len(root.findall("TIER")) > MOST_TIERS:
        raise over_limit(path, MOST_TIERS, "tiers")
    level = [root]
    for _ in range(_DEEPEST):
        level = [child for element in level for child in element if len(child)]
    if level:
        raise InputError(f"{path}: is nested too deeply for an ELAN file; {_FIX}")
    return root


def read_head(path: Path) -> Element:
    """The document as far as its header, which is all that finding its recordings needs."""
    text = _xml_text(path, "cp1252")  # any warning of the encoding is for when the file is used
    head, found, _ = text.partition("<TIME_ORDER")
    return _parse(path, head[:1_000_000] + "</ANNOTATION_DOCUMENT>" * bool(found))


def _xml_text(path: Path, assumed: str | None = None) -> str:
    data = read_bytes(path, LARGEST_ELAN_MB)
    declared = _ENCODING.match(data[:300])
    encoding = declared[1].decode() if declared else None
    if encoding and encoding.lower().startswith(("utf", "ucs")):  # a file in those shows it by itself
        encoding = None
    elif encoding and encoding.lower() in ("iso-8859-1", "latin1", "latin-1"):  # what Windows means by it
        encoding = "cp1252"
    text = verbatim_text(path, data, LARGEST_ELAN_MB, encoding or assumed).strip("\ufeff\x1a")
    declaration = _DECLARATION.match(text)
    return "\n" * declaration[0].count("\n") + text[declaration.end() :] if declaration else text


def _parse(path: Path, text: str) -> Element:
    def refuse(*_: object) -> None:
        raise InputError(f"{path}: declares a document type or XML entities, which are not read; {_FIX}")

    def stop(*_: object) -> None:
        raise _RootReached

    prologue = expat.ParserCreate()
    prologue.StartDoctypeDeclHandler, prologue.StartElementHandler = refuse, stop
    try:
        with suppress(_RootReached):
            prologue.Parse(text, True)
        builder = ElementTree.TreeBuilder(insert_comments=True, insert_pis=True)
        root = ElementTree.fromstring(text, ElementTree.XMLParser(target=builder))
    except (expat.ExpatError, ElementTree.ParseError) as error:
        raise InputError(f"{path}: is not a whole ELAN file ({error}); {_FIX}") from error
    if root.tag != "ANNOTATION_DOCUMENT":
        raise InputError(f"{path}: is XML, but not ELAN's; {_FIX}")
    return root


def url_paths(url: str) -> list[str]:
    """ELAN leaves spaces and accents in an address as they are, and other programs encode them."""
    path = re.sub(r"^file:(//(?=[/.]))?", "", url.strip().replace("\\", "/"), flags=re.IGNORECASE)
    return [one for one in dict.fromkeys([path, unquote(path)]) if one and "\0" not in one]


def media_links(root: Element) -> list[Element]:
    return root.findall("HEADER/MEDIA_DESCRIPTOR")


def _places(link: Element) -> list[str]:
    return [*url_paths(link.get("RELATIVE_MEDIA_URL", "")), *url_paths(link.get("MEDIA_URL", ""))]


def leads_to(link: Element, path: Path, recording: Path) -> bool:
    """Whether a link in the file at `path` is to the recording.

    Files are moved, so beside the recording its name is enough, unless the link leads to another file.
    """
    files = [path.parent / place for place in _places(link)]
    existing = [file for file in files if os.path.isfile(file)]  # noqa: PTH113 (it never raises)
    if existing and os.path.exists(recording):  # noqa: PTH110
        if any(file.samefile(recording) for file in existing):
            return True
        if existing[0] in files[: len(url_paths(link.get("RELATIVE_MEDIA_URL", "")))]:
            return False
    return path.parent == recording.parent and folded(recording.name) in link_names(link)


def link_names(link: Element) -> set[str]:
    return {folded(PurePosixPath(place).name) for place in _places(link)}


def link_to(root: Element, path: Path, recording: Path) -> Element | None:
    """The link to the recording itself, or to a file of its name."""
    links = media_links(root)
    found = [link for link in links if leads_to(link, path, recording)]
    return next(iter(found or [link for link in links if folded(recording.name) in link_names(link)]), None)


def time_origin(root: Element, path: Path, recording: Path) -> int:
    """The time in the recording, in milliseconds, at which the annotation's time is 0.

    A recording that is not linked is taken to be a converted or renamed copy of one that is.
    """
    links, link = media_links(root), link_to(root, path, recording)
    if link is None:
        stem = folded(recording.stem)
        alike = [one for one in links if stem in {PurePosixPath(name).stem for name in link_names(one)}]
        origins = {_origin(path, one) for one in alike or links}
        if len(origins) > 1:
            raise InputError(
                f"{path}: its media start at different times, and {recording.name} is not among them; "
                "link it in ELAN"
            )
        return next(iter(origins), 0)
    return _origin(path, link)


def _origin(path: Path, link: Element) -> int:
    return _milliseconds(path, link.get("TIME_ORIGIN", "").strip() or "0")


def _milliseconds(path: Path, value: str) -> int:
    if not _MILLISECONDS.fullmatch(value):
        raise InputError(f"{path}: holds the time {excerpt(value)}, which is not in milliseconds; {_FIX}")
    return int(float(value))


def slot_times(root: Element, path: Path) -> dict[str, int | None]:
    """Each time slot's milliseconds, or None if it is not aligned."""
    return {
        slot.get("TIME_SLOT_ID", ""): _milliseconds(path, value)
        if (value := slot.get("TIME_VALUE"))
        else None
        for slot in root.iterfind("TIME_ORDER/TIME_SLOT")
    }


def read_tiers(root: Element, path: Path, origin: int = 0) -> list[Tier]:
    """Every tier in the document's order, with its times in the recording. A dependent one shares out its parent's."""
    elements = {tier.get("TIER_ID", ""): tier for tier in root.iterfind("TIER")}
    if len(elements) < len(root.findall("TIER")):
        raise InputError(f"{path}: has two tiers of one name; {_FIX}")
    slots: dict[str, float | None] = dict(slot_times(root, path))
    unaligned = {slot for slot, time in slots.items() if time is None}
    last = max((time for time in slots.values() if time is not None), default=0)
    spans: dict[str, _Span] = {}
    tiers: dict[str, Tier] = {}
    guessed: dict[str, set[float]] = {}
    for name in _parents_first(elements):
        element, parent = elements[name], elements[name].get("PARENT_REF")
        aligned, referring = (
            element.findall(f"ANNOTATION/{kind}_ANNOTATION") for kind in ("ALIGNABLE", "REF")
        )
        try:
            edges = [one.attrib[key] for one in aligned for key in ("TIME_SLOT_REF1", "TIME_SLOT_REF2")]
            _spread_slots(edges, slots, last)
            times = [slots[slot] or 0 for slot in edges]
            timed = list(zip(aligned, zip(times[::2], times[1::2], strict=True), strict=True))
            guessed[name] = {time for slot, time in zip(edges, times, strict=True) if slot in unaligned}
            guessed[name] |= guessed.get(parent or "", set()) if referring else set()
            timed += _shared_out(referring, spans, guessed[name])
        except KeyError as error:
            raise InputError(
                f"{path}: the tier {excerpt(name)} refers to {excerpt(str(error.args[0]))}, which is not there; {_FIX}"
            ) from error
        spans |= {one.get("ANNOTATION_ID", ""): span for one, span in timed}
        intervals = [
            Interval((start + origin) / 1000, (end + origin) / 1000, _value(one))
            for one, (start, end) in timed
        ]
        tiers[name] = Tier(
            name,
            in_order(path, intervals),
            participant=element.get("PARTICIPANT", ""),
            parent=parent,
            type_name=element.get("LINGUISTIC_TYPE_REF", ""),
            guessed_times=frozenset((time + origin) / 1000 for time in guessed[name]),
        )
    return [tiers[name] for name in elements]


def _value(annotation: Element) -> str:
    value = annotation.find("ANNOTATION_VALUE")
    return "" if value is None else (value.text or "") + "".join(comment.tail or "" for comment in value)


def _parents_first(tiers: Mapping[str, Element]) -> list[str]:
    def depth(name: str | None) -> int:
        levels = 0
        while name in tiers and levels <= len(tiers):  # parents may form a circle
            name, levels = tiers[str(name)].get("PARENT_REF"), levels + 1
        return levels

    return sorted(tiers, key=depth)


def _spread_slots(edges: Sequence[str], slots: dict[str, float | None], last: float) -> None:
    """Give each unaligned slot of a tier a time, evenly between the aligned ones around it."""
    before: float = 0
    run: dict[str, None] = {}
    for slot in [*edges, None]:
        after = max(last, before + len(run) + 1) if slot is None else slots[slot]
        if after is None:
            run[str(slot)] = None
            continue
        for place, open_slot in enumerate(run, 1):
            slots[open_slot] = before + max(after - before, 0) * place / (len(run) + 1)
        before, run = after, {}


def _shared_out(
    annotations: Sequence[Element], spans: Mapping[str, _Span], guessed: set[float]
) -> Iterator[tuple[Element, _Span]]:
    """Annotations that refer to the same one divide its time evenly. The times between them join `guessed`."""
    families = defaultdict(list)
    for one in annotations:
        families[one.attrib["ANNOTATION_REF"]].append(one)
    for parent, children in families.items():
        start, end = spans[parent]
        inner = [start + (end - start) * place / len(children) for place in range(1, len(children))]
        guessed.update(inner)
        yield from zip(_in_sequence(children), zip([start, *inner], [*inner, end], strict=True), strict=True)


def _in_sequence(children: list[Element]) -> list[Element]:
    """In the order that their PREVIOUS_ANNOTATION gives, or in the file's if that is not one chain."""
    following = {one.get("PREVIOUS_ANNOTATION"): one for one in children}
    chain: list[Element] = []
    previous = None
    while previous in following:
        chain.append(following.pop(previous))
        previous = chain[-1].get("ANNOTATION_ID", "")
    return chain if len(chain) == len(children) else children
