"""Typed text, with any "NAME:" before each turn and any time stamps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from artasr.formats.clock_times import CLOCK, parse_time
from artasr.formats.conversations import UNNAMED, Script, Turn
from artasr.formats.notices import Notices
from artasr.formats.speaker_labels import speakers_among, split_label
from artasr.formats.tier_names import is_role
from artasr.formats.tiers import folded
from artasr.formats.transcript_text import Line, check_words, filled_lines
from artasr.formats.word_limit import MOST_WORDS

_TO = r" ?(?:-->|->|[-\u2013\u2014]|to) ?"
_SECONDS = r"\d{1,6}[.,]\d{1,6}s?"
_STAMP = (
    rf"(?:[\[(](?P<start>{CLOCK}|{_SECONDS}(?={_TO}))(?:{_TO}(?P<end>{CLOCK}|{_SECONDS}))?[\])]"
    rf"|(?P<bare_start>{CLOCK})(?:{_TO}(?P<bare_end>{CLOCK}))?(?![^\s:]))"
)
_LEADING_STAMP = re.compile(rf"{_STAMP}\s*+(?:[-\u2013:]\s++)?")
_STAMP_AFTER_NAME = re.compile(rf"(?P<name>[^\W_][^:\[\]()]{{0,39}}?)[ \t]{{1,8}}{_STAMP}(?P<colon> ?:|$)")
_CLOSING_STAMP = re.compile(r"#\d\d:\d\d:\d\d[-.]\d{1,3}#")  # of the f4 transcription program
_HEADINGS = frozenset(
    """date time place location title file filename recording audio duration length transcriber transcript language
    participants speakers project session topic""".split()  # noqa: SIM905
) | {"transcribed by", "file name", "recorded by", "interview date"}


@dataclass
class _Row:
    """A line, with its stamp taken out."""

    line: Line
    text: str
    start: float | None = None
    end: float | None = None
    is_bare: bool = False  # the stamp has no brackets, so it could be a time of day that is said
    is_exact: bool = False


@dataclass
class _Draft:
    speaker: str
    first: _Row
    texts: list[str] = field(default_factory=list)


def parse_dialogue(path: Path, text: str, chosen: Sequence[str], notices: Notices) -> Script:
    """Text with neither names nor stamps is one turn, as it stands. A label in `chosen` is surely a name."""
    whole = Script([Turn(UNNAMED, text)])
    has_marks = ":" in text or "\uff1a" in text or text.lstrip()[:1] in ("[", "(")
    check_words(path, [text], 2 * MOST_WORDS if has_marks else MOST_WORDS)
    if not has_marks:
        return whole
    lines = list(filled_lines(text))
    check_words(path, (line.text.rpartition(": ")[2] for line in lines))
    rows = [_row(line) for line in lines]
    headings = _headings(rows)
    speakers = speakers_among([row.text for row in rows[headings:] if row.text], chosen, notices)
    stamped = [row for row in rows if row.start is not None]
    alone = sum(not row.text for row in stamped)
    if not speakers and not (
        any(not row.is_bare or row.end is not None for row in stamped[:1]) or 1 < alone <= len(rows) - alone
    ):
        return whole
    for row in rows[:headings]:
        notices.add("line(s) before the first turn are taken for a heading", row.line.text, row.line.number)

    drafts: list[_Draft] = []
    for row in rows[headings:]:
        label = split_label(row.text)
        name, said = (speakers[label[0]], label[1]) if label and label[0] in speakers else (None, row.text)
        if row.is_bare and name is None and said and row.end is None:
            row.start, said = None, row.line.text.strip()
        if name is not None and row.start is None and drafts and not drafts[-1].texts:
            drafts[-1].speaker = name  # the stamp had a line of its own
        elif name is not None or row.start is not None or not drafts:
            if name is None and not drafts and speakers and said:
                notices.add(
                    "line(s) come before the first name, so their speaker is unknown", said, row.line.number
                )
            drafts.append(_Draft(name or (drafts[-1].speaker if drafts else UNNAMED), row))
        drafts[-1].texts += filter(None, [said])
    return Script(_timed(drafts, notices))


def _row(line: Line) -> _Row:
    text = _CLOSING_STAMP.sub("", line.text).strip()
    if stamp := _LEADING_STAMP.match(text):
        rest = text[stamp.end() :]
    elif (stamp := _STAMP_AFTER_NAME.match(text)) and _is_heading_of_turn(stamp):
        rest = f"{stamp['name'].strip()}: {text[stamp.end() :]}"
    elif (label := split_label(text)) and (stamp := _LEADING_STAMP.match(label[1])) and stamp["start"]:
        rest = f"{label[0]}: {label[1][stamp.end() :]}"
    else:
        return _Row(line, text)
    start, end = (stamp[key] or stamp[f"bare_{key}"] or "" for key in ("start", "end"))
    times = parse_time(start.rstrip("s")), parse_time(end.rstrip("s"))
    return _Row(line, rest.strip(), *times, not stamp["start"], bool(re.search("[.,]", start)))


def _is_heading_of_turn(stamp: re.Match[str]) -> bool:
    """As in "Ana (01:15):" and "Ana  01:15", but not in "We met at 10:30"."""
    return is_role(stamp["name"]) or all(not word[0].islower() for word in stamp["name"].split())


def _headings(rows: Sequence[_Row]) -> int:
    """How many lines at the top tell of the recording, as "Date: 3 May" does."""
    count = 0
    for place, row in enumerate(rows):
        label = split_label(row.text)
        if label and folded(label[0]) in _HEADINGS:
            count = place + 1
        elif label or row.start is not None or place > 20:
            break
    return count


def _timed(drafts: Sequence[_Draft], notices: Notices) -> list[Turn]:
    """A turn with only a start lasts until the next one starts."""
    turns = []
    for draft, following in pairwise([*drafts, None]):
        if draft is None or not draft.texts:
            continue
        row, text = draft.first, " ".join(draft.texts)
        end = row.end
        if end is None and row.is_exact and following is not None:
            end = following.first.start
        if row.start is not None and end is not None and row.start < end:
            turns.append(Turn(draft.speaker, text, row.start, end))
            continue
        if row.start is not None and (end is not None or not row.is_exact):
            why = "do not run forwards" if end is not None else "give only the second in which a turn starts"
            notices.add(f"time stamp(s) {why}, so only their order is used", row.line.text, row.line.number)
        turns.append(Turn(draft.speaker, text))
    return turns
