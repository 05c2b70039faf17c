"""Bracketed stretches: notes are left out, while unsure words and words spelled with brackets stay."""

import re

from artasr.formats.notices import Notices
from artasr.formats.readings.cut_offs import BRACKETED_CUT_OFF
from artasr.formats.readings.marks import is_mark, longest_entry
from artasr.formats.word_limit import check_length
from artasr.graphs import Lexicon

_LONGEST_NOTE = 300  # characters; a bracket that is never closed must not swallow pages
_PAIRS = ("[]", "<>", "()", "{}", "\uff08\uff09", "\u3010\u3011")
_BRACKET = re.compile(f"[{re.escape(''.join(_PAIRS))}]")
_NOTE = re.compile(
    "|".join(
        rf"\{a}(?:[^\{a}\{b}]|\{a}[^\{a}\{b}]{{0,{_LONGEST_NOTE}}}+\{b}){{0,{_LONGEST_NOTE}}}+\{b}"
        for a, b in map(tuple, _PAIRS)
    )
)
_BRACKETED_TOKEN = re.compile(rf"(?<!\S)(?=\S*?{_BRACKET.pattern})\S+")
_UNSURE = re.compile(r"\(\(((?:[^()]|\([^()]*+\))*+)\)\)")
_LAUGHED_WORD = re.compile(r"(?i)\[laughter-([^\s\[\]]+)\]")  # Switchboard's
_AREA_CODE = re.compile(r"\((\d{2,5})\) ?(?=\d{3,4}[-. ]?\d{3,4}\b)")
_INSIDE_A_WORD = re.compile(r"(?<=[a-zA-Z])\(h+\)(?=[a-zA-Z])")  # laughter, in conversation analysis
_PAUSE_LENGTH = re.compile(r"\W*\d*[.:][\d.:]*\W*")
_NOT_SPEECH = re.compile(
    r"(?i)\b(?:laugh|cough|breath|sigh|sneez|sniff|chuckl|giggl|nois|silen|paus|music|applau|beep|click|smack|"
    r"lipsmack|throat|inaudib|unintellig|unclear|crosstalk|static|tone|sound)(?:e|ing|ter|le|ible|se|ce)?s?\b|"
    r"^\W*(?:ns|lg|cg|br|ls|sp|sl|sil|spn|unk|s)\W*$"
)
_LEFT_OUT = "bracketed note(s) hold words, and are left out; if they were said, remove the brackets"


def split_around_notes(text: str, lexicon: Lexicon, notices: Notices | None) -> list[str]:
    """What stands between white space, without the notes. A note that the lexicon lists stays, in one piece."""
    if not _BRACKET.search(text):
        return text.split()
    check_length(sum(text.count(bracket) for pair in _PAIRS for bracket in pair) // 4)
    text = _UNSURE.sub(lambda unsure: unsure[0] if lexicon.lists(unsure[0]) else f" {unsure[1]} ", text)
    text = _INSIDE_A_WORD.sub("", _AREA_CODE.sub(r"\1-", text))
    text = _LAUGHED_WORD.sub(lambda tag: tag[0] if lexicon.lists(tag[0]) else tag[1], text)
    hidden = {token: _hide_letters(token, lexicon) for token in set(_BRACKETED_TOKEN.findall(text))}
    typed: list[str] = []
    end = 0
    for match in _NOTE.finditer(_BRACKETED_TOKEN.sub(lambda token: hidden[token[0]], text)):
        typed += text[end : match.start()].split()
        note, end = text[match.start() : match.end()], match.end()
        if lexicon.lists(note):
            typed.append(note)
        elif notices is not None and _could_be_speech(note, lexicon):
            notices.add(_LEFT_OUT, note)
    return typed + text[end:].split()


def _hide_letters(token: str, lexicon: Lexicon) -> str:
    """The token with a stand-in for each bracket that is part of a word, and so opens or closes no note."""
    found = longest_entry(token, lexicon, is_mark)
    if not (found and _BRACKET.search(found)):
        cut_off = BRACKETED_CUT_OFF.search(token)
        found = cut_off and cut_off[0]
    if found:
        return token.replace(found, _BRACKET.sub("x", found), 1)
    if _NOTE.fullmatch(token.rstrip(".,;:!?")):
        return token
    return _BRACKET.sub(lambda bracket: "x" if bracket[0] in lexicon.letter_marks else bracket[0], token)


def _could_be_speech(note: str, lexicon: Lexicon) -> bool:
    if _PAUSE_LENGTH.fullmatch(note) or (_NOT_SPEECH.search(note) and len(note.split()) <= 3):
        return False
    words = [word.strip('.,;:!?"') for word in _BRACKET.sub(" ", note).split()]
    # Parentheses are ordinary punctuation too, so even unknown words in them may have been said.
    return any(word in lexicon or word.isdecimal() or (note[0] == "(" and word.isalpha()) for word in words)
