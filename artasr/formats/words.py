"""From typed text to the words that were said."""

import re
import unicodedata
from contextlib import suppress
from weakref import WeakKeyDictionary

from num2words import CONVERTER_CLASSES, num2words

from artasr.formats.notices import Notices
from artasr.formats.phone_transcripts import read_phones as read_phones
from artasr.formats.word_limit import MOST_WORDS as MOST_WORDS
from artasr.formats.word_limit import check_length as check_length
from artasr.formats.word_limit import split_within_limit
from artasr.graphs import Lexicon
from artasr.graphs.tokens import Token, plain_tokens

_LONGEST_NOTE = 300  # characters; a bracket that is never closed must not swallow pages
_NOTE = re.compile(
    "|".join(rf"\{a}[^\{a}\{b}]{{0,{_LONGEST_NOTE}}}\{b}" for a, b in ("[]", "<>", "()", "{}"))
)
_BREAKS = re.compile(
    "[\u2012-\u2015\u2026\x00-\x08\x0e-\x1f\x7f]|--+|\\.\\.+"
)  # dashes and ellipses part words
_APOSTROPHES = "'\u2019\u2018"
_FOR_APOSTROPHES = re.compile(r"(?<=\w)[`\u00b4\u02bc](?=\w)")
_SPOKEN_MARKS = "#%&*@"  # punctuation to Unicode, but read aloud
_ENGLISH_MARKS = {"%": "percent", "&": "and", "@": "at", "+": "plus"}
_PARTS = re.compile(r"\d+(?:st|nd|rd|th)\b|\d+(?:[.,]\d+)*|[^\W\d_]+|[^\w\s]")
_UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]"
)  # Thai to Chinese
_LONGEST_UNSPACED_WORD = 20

_languages: WeakKeyDictionary[Lexicon, str] = WeakKeyDictionary()


def read_tokens(text: str, lexicon: Lexicon, notices: Notices | None = None) -> tuple[Token, ...]:
    """Take the tokens from typed text, each with the readings among which the audio chooses."""
    return plain_tokens(split_words(text, lexicon))


def split_words(text: str, lexicon: Lexicon) -> tuple[str, ...]:
    """Take the words from typed text. Punctuation and bracketed notes go, unless the lexicon has them."""
    split_within_limit(text)
    text = _BREAKS.sub(" ", unicodedata.normalize("NFC", text))
    text = _NOTE.sub(lambda note: f" {note[0]} " if note[0] in lexicon else " ", text)
    return tuple(word for token in text.split() for word in _words_in(token, lexicon))


def _words_in(token: str, lexicon: Lexicon) -> list[str]:
    bare = token.strip("".join(set(filter(_is_punctuation, token))))
    # Bare comes first: a final "a." is seldom the lexicon's "a."
    for form in (bare, token, token.rstrip(",;:!?"), _FOR_APOSTROPHES.sub("'", bare)):
        if form in lexicon:
            return [form]
    if len(starless := bare.strip("*")) and starless != bare and not starless.isdigit():  # emphasis
        return _words_in(starless, lexicon)
    if spelled := _read_aloud(bare, lexicon):
        return spelled
    parts = "".join(
        " " if _is_punctuation(mark) and mark not in _APOSTROPHES else mark for mark in bare
    ).split()
    if len(parts) > 1:
        return [word for part in parts for word in _words_in(part, lexicon)]
    return _longest_matches(bare, lexicon) if _UNSPACED.search(bare) else parts


def _is_punctuation(character: str) -> bool:
    return unicodedata.category(character).startswith("P") and character not in _SPOKEN_MARKS


def _read_aloud(token: str, lexicon: Lexicon) -> list[str]:
    """Numbers, and the likes of "3D" and "50%", if the lexicon has all the words that they need."""
    if lexicon.is_graphemic or not re.search(r"[\d%&@+]", token):  # letters do not tell their language
        return []
    if lexicon not in _languages:
        _languages[lexicon] = _number_language(lexicon)
    language, words = _languages[lexicon], []
    for part in _PARTS.findall(token):
        if part[0].isdigit():
            spelled = _number_words(part, language) or [part]
            words += [word for word in spelled if word != "and" or word in lexicon]
        elif not _is_punctuation(part[0]):
            words.append(_ENGLISH_MARKS.get(part, part) if language == "en" else part)
    return words if all(word in lexicon for word in words) else []


def _number_language(lexicon: Lexicon) -> str:
    """The language of whose first numbers the lexicon has most; English if none has more."""

    def known(language: str) -> int:
        return sum(
            all(word in lexicon for word in _spelled(number, language) or [""]) for number in range(21)
        )

    return "en" if known("en") >= 10 else max(["en", *sorted(CONVERTER_CLASSES)], key=known)


def _number_words(number: str, language: str) -> list[str]:
    if re.fullmatch(r"0|[1-9]\d{0,8}", number):
        is_year = language == "en" and (1500 <= int(number) < 2000 or 2010 <= int(number) < 2100)
        return _spelled(int(number), language, "year" if is_year else "cardinal")
    if number.isdecimal():  # codes and telephone numbers
        return [word for digit in number for word in _spelled(int(digit), language)]
    if language == "en" and re.fullmatch(r"\d{1,9}(st|nd|rd|th)", number):
        return _spelled(int(number[:-2]), language, "ordinal")
    if language == "en" and re.fullmatch(r"(\d{1,9}|\d{1,3}(,\d{3}){1,3})(\.\d+)?", number):
        whole, _, fraction = number.replace(",", "").partition(".")
        decimals = [word for digit in fraction for word in _spelled(int(digit), language)]
        return [*_spelled(int(whole), language), *["point"] * bool(decimals), *decimals]
    return []


def _spelled(number: int, language: str, kind: str = "cardinal") -> list[str]:
    with suppress(Exception):  # each language's rules fail in their own way
        return re.split("[ ,-]+", num2words(number, lang=language, to=kind))
    return []


def _longest_matches(text: str, lexicon: Lexicon) -> list[str]:
    """Words in a script that has no spaces. What no word begins is taken a letter at a time."""
    words, start = [], 0
    while start < len(text):
        ends = range(min(start + _LONGEST_UNSPACED_WORD, len(text)), start, -1)
        end = next((end for end in ends if text[start:end] in lexicon), start + 1)
        words.append(text[start:end])
        start = end
    return words
