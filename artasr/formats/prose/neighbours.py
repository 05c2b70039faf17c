"""Tokens whose reading depends on their neighbours: Roman numerals, and abbreviations such as "St." and "No."."""

from collections.abc import Iterator

import numpy as np

from artasr.formats.prose import abbreviations
from artasr.formats.prose.printed_tokens import Parts, TokenReader
from artasr.formats.prose.typed_text import LINE_END, TypedText

_HIGHEST_MONARCH = 23
_OUTER_MARKS = "\"'()_.,;:!?-\u2014\u2018\u2019\u201c\u201d"
_VARYING = {*abbreviations.HEADINGS, *abbreviations.AFTER_A_NAME, *abbreviations.BEFORE_A_NUMBER}


def readings_in_context(text: TypedText, reader: TokenReader) -> Iterator[tuple[int, Parts]]:
    """Yield the places whose tokens are not read as they are alone, each with its reading."""
    if not reader.script.reads_numerals:
        return
    tokens, numbers = text
    cores = [reader.core(token) if _may_vary(token) else "" for token in tokens]
    keys = [core.lower() for core in cores]
    is_heading = np.array([key in abbreviations.HEADINGS for key in keys])
    is_numeral = np.array([bool(core and abbreviations.roman_value(core)) for core in cores])
    places = np.flatnonzero(is_numeral[numbers])
    is_alone = (numbers[places - 1] == LINE_END) & (numbers[places + 1] == LINE_END)
    is_pronoun = np.array([core == "I" for core in cores])[numbers[places]]
    for place in places[~is_pronoun | is_alone | is_heading[numbers[places - 1]]].tolist():
        before, token, after = (tokens[number] for number in numbers[place - 1 : place + 2])
        core = cores[numbers[place]]
        marks = token.partition(core)[2]
        words = _numeral(before, token, after, core, is_heading[numbers[place - 1]], reader)
        if words and not any(map(str.isalnum, marks)):
            yield place, words + reader.breaks(marks.strip("'\u2019"))
    if not reader.script.is_english:
        return
    varies = abbreviations.AFTER_A_NAME.keys() | abbreviations.BEFORE_A_NUMBER.keys()
    is_short = np.array([key in varies and "." in token for key, token in zip(keys, tokens, strict=True)])
    for place in np.flatnonzero(is_short[numbers]).tolist():
        before, token, after = (tokens[number] for number in numbers[place - 1 : place + 2])
        core, after = cores[numbers[place]], after or tokens[numbers[place + 2]]
        if parts := _abbreviation(before, token, after, core, reader):
            yield place, parts


def _may_vary(token: str) -> bool:
    word = token.strip(_OUTER_MARKS)
    return word.lower() in _VARYING or not word.strip("IVXLC")


def _numeral(
    before: str, token: str, after: str, core: str, follows_heading: bool, reader: TokenReader
) -> Parts:
    """A numeral is a number in a heading, and an ordinal after a monarch's name. One letter is seldom either."""
    value = abbreviations.roman_value(core) or 0
    if core == "I":
        is_number = (before[:1].isupper() and (token != core or not after)) or (not before and token == "I.")
    else:
        is_number = follows_heading or not (before or after)
    if not is_number and len(core) == 1:
        return ()
    is_name = before.isalpha() and before.istitle()
    if not is_number and reader.script.is_english and is_name and value <= _HIGHEST_MONARCH:
        return "the", f"{value}th"
    return (str(value),)


def _abbreviation(before: str, token: str, after: str, core: str, reader: TokenReader) -> Parts:
    key, marks = core.lower(), token.partition(core)[2].removeprefix(".")
    if any(map(str.isalnum, marks)):
        return ()
    if key in abbreviations.BEFORE_A_NUMBER:
        is_number = after[:1].isdigit() or (key in abbreviations.HEADINGS and core[0].isupper())
        return (abbreviations.BEFORE_A_NUMBER[key],) if is_number and not marks else ()
    if (before[:1].isupper() or before[:1].isdigit()) and (marks or not after[:1].isupper()):
        return abbreviations.marked(key, abbreviations.AFTER_A_NAME[key]), *reader.breaks(marks)
    return ()
