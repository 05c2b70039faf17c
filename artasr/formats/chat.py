"""TalkBank's CHAT transcripts, with their time marks."""

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from artasr.errors import InputError
from artasr.formats.conversations import Script, Turn
from artasr.formats.notices import Notices
from artasr.formats.text import excerpt
from artasr.formats.tiers import folded
from artasr.formats.transcript_text import Line, WordCount, filled_lines, over_limit
from artasr.formats.word_limit import MOST_WORDS

_START = re.compile(r"\s*+@(UTF8|Begin|Font|Window|PID|Languages|Participants)\b", re.IGNORECASE)
_MAIN_LINE = re.compile(r"\*([^\s:]{1,40}) ?:(.*)", re.DOTALL)
_MAIN_TIER = re.compile(r"^\*.*+(?:\n[ \t].*+)*+", re.MULTILINE)
_MOST_TOKENS = 4 * MOST_WORDS  # with names, codes and time marks
_MEDIA = re.compile(r"^@Media:[ \t]*+([^,\n]{1,300})", re.MULTILINE | re.IGNORECASE)
# CLAN shows the control character as a bullet, and text that is copied from it keeps the bullet.
_MARK = re.compile(
    r'[\x15•·](?:%(?:snd|mov):\s?"[^"]{0,300}"_)?(\d{1,10})_(\d{1,10})-?[\x15•·]'
    r"|(?<=[.?!]\s)(\d{1,10})_(\d{1,10})\s*+$"
)
_OTHER_MARK = re.compile(r"\x15[^\x15]{0,300}\x15")  # links to pictures and texts
_TOKEN = re.compile(r"\[[^\[\]]{0,500}+\]|\+[<^,+\"/.?!=≈≋]++|[<>]|[^\s<>\[\]]++")
_REPEATS = re.compile(r"\[x (\d{1,2})\]")
_PAUSE = re.compile(r"\([\d:.]++\)")
_UNSAID = re.compile(r"\([^()]*+\)")
_STUTTER = re.compile("↫([^↫]*+)↫")
# Lengthening, pauses within words, stress, and the marks of conversation analysis.
_PROSODY = re.compile('[⌈⌉⌊⌋][2-9]?|[:^~ˈˌ↑↓⇗↗→↘⇘∞≈≋≡∙∆∇⁎⁇°◉▁▔☺♋∬Ϋ∮§∾↻Ἡ⤇⤆≠‡„“”"‹›〔〕\x01-\x08]')  # noqa: RUF001
_UNTRANSCRIBED = ("xxx", "yyy", "www", "xx", "yy")


def is_chat(text: str) -> bool:
    return _START.match(text) is not None


def media_name(text: str) -> str | None:
    """The folded name on the @Media line, which seldom has a suffix."""
    named = _MEDIA.search(text)
    return folded(PurePosixPath(named[1].strip().strip('"')).name) if named else None


def parse_chat(path: Path, text: str, notices: Notices) -> Script:
    turns, full_names, untimed = [], {}, []
    _check_size(path, text)
    words = WordCount(path)
    has_end = False
    for number, line in _joined_lines(text):
        if main := _MAIN_LINE.match(line):
            marks = [[int(time) / 1000 for time in mark if time] for mark in _MARK.findall(main[2])]
            unmarked = _OTHER_MARK.sub(" ", _MARK.sub(" ", main[2]))
            if "\x15" in unmarked or ("\x15" in main[2] and not marks and "%" not in main[2]):
                notices.add(
                    "time mark(s) are damaged, so they are left out; mark them again in CLAN", line, number
                )
            said = " ".join(_spoken(unmarked, Line(number, line), notices))
            words.add(said)
            if any(start > end for start, end in marks):
                raise InputError(
                    f"{path}, line {number}: {excerpt(line)} ends before it starts; correct its time mark"
                )
            if said and marks:
                turns.append(
                    Turn(main[1], said, min(mark[0] for mark in marks), max(mark[1] for mark in marks))
                )
            elif said:
                turns.append(Turn(main[1], said))
                untimed.append(Line(number, line))
        elif line.lower().startswith("@participants:"):
            for code, name, *_ in (
                one.split() for one in line.partition(":")[2].split(",") if one.split()[1:]
            ):
                full_names[code] = name
        elif line[0] not in "@%":
            notices.add(
                "line(s) begin with none of *, % and @, so they are left out; correct them", line, number
            )
        has_end = has_end or line.lower().rstrip() == "@end"
    if len(untimed) < len(turns):
        for number, line in untimed:
            notices.add("utterance(s) have no time mark, so only their order is used", line, number)
    if not turns and not is_chat(text):
        raise InputError(f"{path}: holds no line like *CHI: or @Begin, so it is not CHAT; check the file")
    if turns and not has_end and "@Begin" in text:
        notices.add("transcript has no @End, so it may be cut short after its last utterance", turns[-1].text)
    return Script(turns, full_names)


def _check_size(path: Path, text: str) -> None:
    """Reading the codes takes time, so plain words are counted first."""
    if text.count("\n*") > MOST_WORDS:
        raise over_limit(path, MOST_WORDS, "utterances")
    plain = coded = 0
    for main in _MAIN_TIER.finditer(text):
        tokens = main[0].split(maxsplit=_MOST_TOKENS)
        plain, coded = plain + sum(map(str.isalpha, tokens)), coded + len(tokens)
        if plain > MOST_WORDS or coded > _MOST_TOKENS:
            raise over_limit(path, MOST_WORDS, "words")


def _joined_lines(text: str) -> Iterator[Line]:
    """A line that begins with white space goes on from the one before, unless it is an indented main line."""
    first = 0
    parts: list[str] = []
    for number, line in filled_lines(text):
        is_new = not line[0].isspace() or _MAIN_LINE.match(line.lstrip()) or line.lstrip()[0] in "@%"
        if parts and is_new:
            yield Line(first, " ".join(parts))
            parts = []
        first = first if parts else number
        parts.append(line.strip())
    if parts:
        yield Line(first, " ".join(parts))


def _spoken(coded: str, line: Line, notices: Notices) -> list[str]:
    """The words that were said. Retraced ones were, and a replacement in brackets was not."""
    words: list[str] = []
    groups: list[int] = []
    last = 0  # where the word or <group> begins that a code in brackets is about
    for token in _TOKEN.findall(coded):
        if token == "<":
            groups.append(len(words))
        elif token == ">":
            last = groups.pop() if groups else last
        elif repeats := _REPEATS.fullmatch(token):
            repeated, last = words[last:], len(words)
            words += repeated * min(int(repeats[1]) - 1, MOST_WORDS // len(words) if words else 0)
        elif token[0] not in "[+":
            last = len(words)
            if token.startswith("&*") or token.rstrip(".,?!") in _UNTRANSCRIBED:
                notices.add(
                    "stretch(es) of speech are marked as untranscribed or as another's, so they are not aligned",
                    line.text,
                    line.number,
                )
            else:
                words += _words_of(token)
    return words


def _words_of(token: str) -> list[str]:
    if token.isalpha() and token.isascii():
        return [token]
    if token.startswith(("&=", "&{", "&}", "0")) or _PAUSE.fullmatch(token):  # events, omitted words, pauses
        return []
    word = _STUTTER.sub(lambda stutter: "".join(f"{part}- " for part in stutter[1].split("-")), token)
    word = _PROSODY.sub("", _UNSAID.sub("", re.split("[@$]", word, maxsplit=1)[0])).strip(".,;?!")
    if word.startswith("&+"):
        word = word[2:].rstrip("-") + "-"
    word = re.sub("^&[-~]?", "", word)
    return [part for part in re.split("[ +_]", word) if any(map(str.isalnum, part))]
