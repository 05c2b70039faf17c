"""Reading what stands between two spaces: an exact entry first, and ever more cleaning until words are found."""

import re
from typing import NamedTuple

from artasr.formats.readings.clitics import attached_enclitic, split_clitics
from artasr.formats.readings.cut_offs import BRACKETED_CUT_OFF, CutOff, bracketed_cut_off
from artasr.formats.readings.letters import may_be_acronym, spell_out
from artasr.formats.readings.marks import (
    APOSTROPHES,
    HYPHENS,
    is_punctuation,
    is_silent_symbol,
    longest_entry,
    peel,
)
from artasr.formats.readings.numerals import MOST_READINGS, read_numeral
from artasr.formats.readings.unspaced import UNSPACED, longest_matches
from artasr.formats.word_limit import check_length
from artasr.graphs import Lexicon
from artasr.graphs.lexicon import fold
from artasr.graphs.tokens import Token, Word

_DASH = "[\u2012-\u2015]|--+"
# Dashes and ellipses part words. Between digits, a short dash is a range or part of a telephone number.
_BREAKS = re.compile(
    "(?<!\\d)[\u2012\u2013]|[\u2012\u2013](?!\\d)|[\u2014\u2015\u2026\x00-\x08\x0e-\x1f\x7f]|--+|\\.\\.+"
)
_CONTROL = re.compile("[\x00-\x1f\x7f\u200d]")  # the last joins emoji
_FOR_APOSTROPHES = re.compile(r"(?<=\w)[`\u00b4\u02bc](?=\w)")
_STUTTER = re.compile(r"(?i)([^\W\d_]{1,3})-(?=\1)")
_INITIALS = re.compile(r"(?:[^\W\d_]\.)+[^\W\d_]")
_READ_ALOUD = re.compile(r"[\d%&@+\u00bc-\u00be\u2153-\u215e]")
_NUMBER = re.compile(r"[$£€]?\d[\d.,]*%?")
_DIGIT, _LETTER = re.compile(r"\d"), re.compile(r"[^\W\d_]")
_MARKUP_BEFORE, _MARKUP_AFTER = "*+=", "*="  # FAVE's *word and +word, emphasis, and latched speech
_MOST_STUTTERS = 8
_LONGEST_CUT_OFF = 40

_SYMBOLS_LEFT_OUT = "token(s) have symbols that are left out; if they were said, type them as words"
_READ_IN_PARTS = "number(s) are read in parts, since the lexicon lacks some of their words; add those words"
_OTHER_CASE = "word(s) match the lexicon only in another case, though its capitals are letters; check them"

Item = Token | CutOff


class TypedToken(NamedTuple):
    """What one typed token stands for."""

    items: tuple[Item, ...]
    notices: tuple[str, ...]  # the kinds that its reading calls for


def read_typed_token(typed: str, lexicon: Lexicon) -> TypedToken:
    reader = _Reader(lexicon)
    items = tuple(reader.read(typed))
    return TypedToken(items, tuple(sorted(reader.notices)))


class _Reader:
    def __init__(self, lexicon: Lexicon) -> None:
        self.notices: set[str] = set()
        self._lexicon = lexicon

    def read(self, token: str) -> list[Item]:
        if self._lexicon.lists(token):
            return [self._entry(token)]
        before, core, after = peel(token, self._is_outer)
        if not core.strip("="):  # alone, it marks latched speech far more often than it is said
            self._leave_out(token)
            return []
        if _BREAKS.search(core) and not longest_entry(token, self._lexicon, self._is_outer):
            check_length(len(pieces := _BREAKS.split(token)))
            return [item for piece in pieces if piece for item in self.read(piece)]
        if items := self._cut_off(token, core, after):
            return items
        self._leave_out(before + after.replace("°", ""))
        if tokens := self._marked_number(before, core, after):
            return [*tokens]
        if entry := longest_entry(token, self._lexicon, self._is_outer):
            return [self._entry(entry)]
        if after.startswith(":") and ":" in self._lexicon.letter_marks and not _DIGIT.search(core):
            core += ":"
        return self._read_core(core, before, after)

    def _marked_number(self, before: str, core: str, after: str) -> list[Token]:
        """The tokens of a number whose outer marks are said too, as in -5, .5, 20° and the ordinal 3."""
        if not _NUMBER.fullmatch(core) or (self._lexicon.lists(core) and not before):
            return []
        point = "." if before.endswith(".") and not before.endswith("..") else ""
        ending = after[0] if after[:1] == "°" or (after == "." and core.isdecimal()) else ""
        is_negative = before.removesuffix(point).endswith(tuple(HYPHENS)) and "--" not in before
        if not (point or ending or is_negative):
            return []
        tokens = read_numeral(point + core + ending, self._lexicon)
        if is_negative and tokens and (signs := read_numeral("\u2212", self._lexicon)):
            # The hyphen may as well be a dash, so the plain number stays among the readings.
            negative = [sign + reading for reading in tokens[0][:6] for sign in signs[0]]
            tokens[0] = (*negative, *tokens[0])[:MOST_READINGS]
        return tokens

    def _is_outer(self, mark: str) -> bool:
        """Whether the mark may be taken from a word's end."""
        if not (is_punctuation(mark) or _CONTROL.match(mark) or is_silent_symbol(mark)):
            return False
        return mark == ":" or mark not in self._lexicon.letter_marks

    def _leave_out(self, marks: str) -> None:
        if any(is_silent_symbol(mark) or mark == "=" for mark in set(marks)):
            self.notices.add(_SYMBOLS_LEFT_OUT)

    def _cut_off(self, token: str, core: str, after: str) -> list[Item]:
        """The items of a token that ends in a word which was cut off, and otherwise none."""
        if not after and "[" not in token:
            return []
        if longest_entry(token, self._lexicon, self._is_outer) not in (None, core):
            return []
        if (match := BRACKETED_CUT_OFF.search(token)) and core in match[0]:
            return [bracketed_cut_off(match)]
        dash, hyphen = re.match(_DASH, after), after[:1] if after.startswith(tuple(HYPHENS)) else ""
        head, _, said = ("", "", core) if self._lexicon.lists(core) else core.rpartition("-")
        is_word = _LETTER.match(said) and not _DIGIT.search(said) and self._parts(said, False) == [said]
        if not (is_word and (dash or hyphen)) or len(said) > _LONGEST_CUT_OFF:
            return []
        cut_off = CutOff(said + (dash[0] if dash else hyphen), said, is_marked=not dash)
        return [*self.read(head), cut_off]

    def _entry(self, word: str) -> Token:
        """A listed word, and any other entry that ordinary writing would spell in the same way."""
        lexicon, exact = self._lexicon, (Word(word),)
        if word.endswith(".") and lexicon.lists(bare := word[:-1]):
            # The full stop may end the sentence. If "a." sounds as "a" may, the plain word is the usual one.
            plain, dotted = set(lexicon[bare]), set(lexicon[word])
            if plain == dotted:
                return (exact if len(bare) > 1 else (Word(bare),),)
            return ((Word(bare),), exact) if plain & dotted else (exact, (Word(bare),))
        spellings = lexicon.spellings(word)
        if word not in spellings:
            if lexicon.is_case_sensitive and word.isascii():
                self.notices.add(_OTHER_CASE)
        elif word != word.lower() in spellings and not lexicon.is_case_sensitive:
            # "Polish" may begin a sentence. Where the phones too differ only by case, the capital is a letter.
            own = {fold(" ".join(phones)) for phones in lexicon[word]}
            if others := [phones for phones in lexicon[word.lower()] if fold(" ".join(phones)) not in own]:
                return (exact, (Word(word, tuple(others)),))
        return (exact,)

    def _read_core(self, core: str, before: str, after: str) -> list[Item]:
        """Read what stands between the outer marks of a token that has no entry."""
        lexicon = self._lexicon
        if core[0] == "=" and core[1:].isalpha() and core[1:] not in lexicon and not lexicon.is_graphemic:
            return self._unknown(core)  # a clitic, to be listed as it is typed
        if (plain := self._without_markup(core)) != core:
            return self.read(plain + after[:4])
        for form in (core, _FOR_APOSTROPHES.sub("'", core), self._respelled(core)):
            if form in lexicon:
                return [((Word(form),),)]
        core = _FOR_APOSTROPHES.sub("'", core)
        if _INITIALS.fullmatch(core) and (spelled := spell_out(core[::2], lexicon)):
            return [((letter,),) for letter in spelled]
        is_numeral = _READ_ALOUD.search(core) is not None
        is_compound = _LETTER.search(core) and any(joiner in core for joiner in HYPHENS + "=")
        if is_numeral and not is_compound and (tokens := read_numeral(core, lexicon)):
            return [*tokens]
        if (parts := self._parts(core, keeps_numbers=bool(is_compound))) != [core]:
            items = self._read_parts(parts, before, after)
            if is_numeral and not is_compound and not lexicon.is_graphemic and re.search(r"\d[.,:]\d", core):
                self.notices.add(_READ_IN_PARTS)
            return items
        if core.count("-") <= _MOST_STUTTERS and (stutter := _STUTTER.match(core)):
            return [CutOff(stutter[0], stutter[1], is_marked=False), *self.read(core[stutter.end() :])]
        if "=" in core and not _LETTER.search(core):
            return self._unknown(core)  # an equation holds no clitic
        if (parts := split_clitics(core, lexicon)) != [core]:
            return self._read_parts(parts, before, after)
        return self._unknown(core)

    def _without_markup(self, core: str) -> str:
        if not _LETTER.search(core) or (core[0].isalnum() and core[-1].isalnum()):
            return core
        before, after = (
            "".join(mark for mark in marks if mark not in self._lexicon.letter_marks)
            for marks in (_MARKUP_BEFORE, _MARKUP_AFTER)
        )
        plain = core.lstrip(before).rstrip(after)
        # With all outer marks gone at once, no pile of them is read a layer at a time.
        return (
            core
            if plain == core
            else peel(plain, lambda mark: mark in after or self._is_outer(mark))[1] or core
        )

    def _respelled(self, core: str) -> str:
        """With the keyboard's hyphen, and without the colons that mark a drawn-out sound."""
        is_drawn_out = ":" in core and ":" not in self._lexicon.letter_marks and not _DIGIT.search(core)
        if is_drawn_out and self._lexicon.lists(core.replace(":", "")):
            return core.replace(":", "")
        return core.replace("\u2010", "-").replace("\u2011", "-")

    def _parts(self, core: str, keeps_numbers: bool) -> list[str]:
        """The stretches between slashes, commas and other punctuation that joins no clitic."""
        kept = APOSTROPHES + HYPHENS
        marks = [mark for mark in set(core) if is_punctuation(mark) and mark not in kept]
        if not (marks := [mark for mark in marks if mark not in self._lexicon.letter_marks]):
            return [core]
        mark = f"[{re.escape(''.join(sorted(marks)))}]"
        parts = re.split(rf"(?<!\d){mark}|{mark}(?!\d)" if keeps_numbers else mark, core)
        return [part for part in parts if part]

    def _read_parts(self, parts: list[str], before: str, after: str) -> list[Item]:
        """The token's outer marks may belong to the entries of its first and last parts."""
        check_length(len(parts))
        if len(parts) > 1:
            parts[0] = longest_entry(before + parts[0], self._lexicon, self._is_outer) or parts[0]
            parts[-1] = longest_entry(parts[-1] + after, self._lexicon, self._is_outer) or parts[-1]
        return [item for part in parts for item in self._read_part(part)]

    def _read_part(self, part: str) -> list[Item]:
        if part[0] in APOSTROPHES and self._lexicon.lists(part):
            return [((attached_enclitic(part, self._lexicon),),)]
        return self.read(part)

    def _unknown(self, word: str) -> list[Item]:
        if UNSPACED.search(word) and len(words := longest_matches(word, self._lexicon)) > 1:
            return [
                token
                for word in words
                for token in (word.isdecimal() and read_numeral(word, self._lexicon)) or [((Word(word),),)]
            ]
        is_acronym = may_be_acronym(word) and not self._lexicon.is_graphemic
        spelled = spell_out(word, self._lexicon) if is_acronym else ()
        if len(word) == 1 and (letter := spell_out(word, self._lexicon)):
            return [(letter,)]
        return [((Word(word),), spelled) if spelled else ((Word(word),),)]
