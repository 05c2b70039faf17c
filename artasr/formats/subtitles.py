"""SubRip (.srt) and WebVTT subtitles. pysubs2 drops the voices, and takes notes and damaged times for speech."""

import html
import re
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

from artasr.errors import InputError
from artasr.formats.clock_times import CLOCK, parse_time
from artasr.formats.conversations import UNNAMED, Script, Turn
from artasr.formats.notices import Notices
from artasr.formats.speaker_labels import speakers_among, split_label
from artasr.formats.text import excerpt
from artasr.formats.transcript_text import Line, WordCount, over_limit
from artasr.formats.word_limit import MOST_WORDS

_MOST_TOKENS = 5 * MOST_WORDS  # a cue's number and times take four
_TIMES = re.compile(rf"({CLOCK})[ \t]*+(?:--?>|[\u2013\u2014]>)[ \t]*+({CLOCK})(?!\S)")
_LIKE_TIMES = re.compile(r"[^\s>]{0,20}\s?\d[:,.]\S{0,20}\s{0,3}-->|\d\d:\d\d:\d\d,\d*+\s?-{0,2}$")
_OTHER_BLOCK = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)(\s|$)")
_VOICE = re.compile(r"<v(?:\.[^\s<>]{0,100}+)?+(?:[ \t]++([^<>]{0,100}+))?>|(</v>)")
_MARKUP = re.compile(
    r"<rt>[^<]{0,100}+(?:</rt>)?"  # ruby repeats the word before it
    r"|</?(?:[ibus]|c|em|strong|font|span|ruby|rt|lang)(?:[.\s][^<>]{0,200}+)?>|<\d[\d:.]{3,15}+>"
    r"|\{\\[^{}]{0,200}+\}|\{/?[ibu]\}|[♪♫]",
    re.IGNORECASE,
)
_BREAK = re.compile(r"<br ?/?>|\\N", re.IGNORECASE)
_CHANGE = re.compile(r"(?:>>++|[-\u2010\u2013\u2014](?![-\d]))\s*+")
_SECOND_DASH = re.compile(r"(?<=[.?!])\s(?=-\s?\w)")
_ENTITY = re.compile(r"&#?\w{2,8};")


class _Cue(NamedTuple):
    start: float
    end: float
    lines: list[Line]


class _Part(NamedTuple):
    """A line, or as much of it as has one voice."""

    cue: int
    line: int
    voice: str | None
    is_change: bool  # a dash or >> says that another speaker begins
    text: str


def is_subtitles(text: str) -> bool:
    """Whether the first cue begins the text, and its times have a line of their own."""
    lines = [line.strip() for line in text[:1000].split("\n") if line.strip()]
    if lines and lines[0].startswith("WEBVTT"):
        return True
    return any(_TIMES.fullmatch(line) for line in lines[:3]) or any(
        number.isdigit() and _TIMES.match(line) for number, line in pairwise(lines[:3])
    )


def parse_subtitles(path: Path, text: str, chosen: Sequence[str], notices: Notices) -> Script:
    """Each cue is a turn, or one for each of its speakers. A name holds until the next."""
    if text.count("-->") > MOST_WORDS:
        raise over_limit(path, MOST_WORDS, "cues")
    # Reading the cues takes time, so plain words are counted first.
    if sum(map(str.isalpha, text.split(maxsplit=_MOST_TOKENS))) > MOST_WORDS:
        raise over_limit(path, MOST_WORDS, "words")
    cues = sorted(_cues(path, text, notices), key=lambda cue: cue.start)
    if "<c>" in text:
        cues = list(_without_repeats(cues, notices))
    parts = [part for place, cue in enumerate(cues) for part in _parts(place, cue)]
    unvoiced = [part.text for part in parts if part.voice is None]
    names = speakers_among(unvoiced, chosen, notices, has_cues=True) if unvoiced else {}

    spoken: list[tuple[int, str, str]] = []
    speaker, named_in = UNNAMED, -1
    for cue, number, voice, is_change, said in parts:
        label = split_label(said) if names and voice is None else None
        if label and label[0] in names:
            voice, said = names[label[0]], label[1]
        if voice is not None:
            speaker, named_in = voice, cue
        elif is_change:
            speaker = UNNAMED
            notices.add(
                "line(s) mark a change of speaker but give no name, so the speaker is unknown", said, number
            )
        elif named_in != cue and speaker:
            named_in = cue
            notices.add("cue(s) name no speaker, so they go to the one before them", said, number)
        if said:
            spoken.append((cue, speaker, said))
    return Script(
        [
            Turn(speaker, " ".join(said for *_, said in own), cues[cue].start, cues[cue].end)
            for (cue, speaker), own in groupby(spoken, key=lambda one: one[:2])
        ]
    )


def _cues(path: Path, text: str, notices: Notices) -> list[_Cue]:
    is_webvtt = text.lstrip().startswith("WEBVTT") or path.suffix.lower() == ".vtt"
    lines = [line.strip() for line in text.split("\n")]
    cues: list[_Cue] = []
    count = WordCount(path)
    follows_blank, in_other_block = True, False
    for place, line in enumerate(lines):
        if not line:
            follows_blank, in_other_block = True, False
            continue
        if ">" in line and (times := _TIMES.match(line)):
            start, end = parse_time(times[1]) or 0.0, parse_time(times[2]) or 0.0
            if end < start:
                raise InputError(
                    f"{path}, line {place + 1}: {excerpt(line)} ends before it starts; correct it"
                )
            cues.append(_Cue(start, end, []))
            in_other_block = False
        elif in_other_block or (is_webvtt and follows_blank and _OTHER_BLOCK.match(line)):
            in_other_block = True
        elif ":" in line and _LIKE_TIMES.match(line):
            raise InputError(
                f"{path}, line {place + 1}: expected a cue's start and end, found {excerpt(line)}; correct it"
            )
        elif not _names_cue(lines, place, follows_blank and (not cues or bool(cues[-1].lines)), is_webvtt):
            if not cues:
                notices.add("line(s) come before the first cue, so they are left out", line, place + 1)
            else:
                if follows_blank and cues[-1].lines:
                    notices.add("line(s) have no times, so they join the cue before them", line, place + 1)
                count.add(_VOICE.sub("", line) if "<" in line else line.rpartition(": ")[2])
                cues[-1].lines.append(Line(place + 1, line))
        follows_blank = False
    if not cues and text.strip() and not text.lstrip().startswith("WEBVTT"):
        raise InputError(
            f"{path}: holds no times like 00:00:01,000 --> 00:00:02,500; save it as SRT or WebVTT"
        )
    return cues


def _names_cue(lines: Sequence[str], place: int, may_begin_block: bool, is_webvtt: bool) -> bool:
    """Whether a line is the number or name that stands before a cue's times."""
    following = lines[place + 1 : place + 3]
    if following and _TIMES.match(following[0]):
        return lines[place].isdigit() or (is_webvtt and not lines[place - 1]) or may_begin_block
    # Some programs put a blank line after every line.
    is_last_or_spaced = not any(following[:1]) and (not any(following) or bool(_TIMES.match(following[1])))
    return may_begin_block and lines[place].isdigit() and is_last_or_spaced


def _without_repeats(cues: Sequence[_Cue], notices: Notices) -> Iterator[_Cue]:
    """Rolling captions, which time each word, show every line again above the next."""
    shown = None
    for cue in cues:
        texts = [_MARKUP.sub("", line.text).split() for line in cue.lines]
        is_repeat = bool(texts) and texts[0] == shown and "<c>" not in cue.lines[0].text
        if is_repeat:
            notices.add("line(s) only repeat the cue before, so they are left out", *cue.lines[0][::-1])
        shown = texts[-1] if texts else shown
        yield cue._replace(lines=cue.lines[is_repeat:])


def _parts(place: int, cue: _Cue) -> Iterator[_Part]:
    voice = None
    for number, line in cue.lines:
        pieces = _VOICE.split(line) if "<" in line else [line]
        for at in range(0, len(pieces), 3):  # text, then the two groups of each tag
            if at:
                voice = None if pieces[at - 1] else _plain(pieces[at - 2] or "") or None
            for text in map(_plain, _BREAK.split(pieces[at])):
                for said in _SECOND_DASH.split(text) if _CHANGE.match(text) else filter(None, [text]):
                    change = _CHANGE.match(said)
                    yield _Part(place, number, voice, bool(change), said[change.end() :] if change else said)


def _plain(text: str) -> str:
    return " ".join(_ENTITY.sub(lambda entity: html.unescape(entity[0]), _MARKUP.sub("", text)).split())
