"""Acronyms and codes, said letter by letter."""

import re

from artasr.graphs import Lexicon
from artasr.graphs.tokens import Reading, Word

_LONGEST_ACRONYM = 8
_NO_VOWELS = re.compile("[b-df-hj-np-tv-xz]+", re.IGNORECASE)


def may_be_acronym(word: str) -> bool:
    is_unwordlike = word.isupper() or _NO_VOWELS.fullmatch(word) is not None
    return is_unwordlike and word.isalpha() and 1 < len(word) <= _LONGEST_ACRONYM


def spell_out(letters: str, lexicon: Lexicon) -> Reading:
    """The names of the letters, or nothing if the lexicon lacks one. Its "a." is the letter, and "a" the article."""
    words = []
    for letter in letters:
        dotted, is_listed = f"{letter}.", lexicon.lists(letter)
        if not lexicon.lists(dotted):
            if not is_listed:
                return ()
            words.append(Word(letter))
        elif not is_listed:
            words.append(Word(dotted))
        else:
            words.append(Word(letter, () if lexicon[dotted] == lexicon[letter] else tuple(lexicon[dotted])))
    return tuple(words)
