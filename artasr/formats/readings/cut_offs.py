"""Words that were broken off. The label stays as typed, and the sounds are the first of the word meant."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from artasr.formats.readings.marks import HYPHENS
from artasr.graphs import Lexicon
from artasr.graphs.guessing import guess_pronunciations
from artasr.graphs.lexicon import SILENCE, Pronunciation, fold, graphemes
from artasr.graphs.tokens import Token, Word

_LETTERS = r"[^\s\d\[\]<>(){}\",.;:!?-]{1,40}"
BRACKETED_CUT_OFF = re.compile(
    rf"(?i)[<{{\[]cut-?off(?:[-_:=](?P<named>[^\s<>{{}}\[\]]{{1,40}}))?[>}}\]]"
    rf"|(?P<said>{_LETTERS})\[(?P<unsaid_end>{_LETTERS})\]-"
    rf"|-\[(?P<unsaid_start>{_LETTERS})\](?P<said_end>{_LETTERS})"
)
_CONJUNCTIONS = {
    "and",
    "or",
    "to",
    "und",
    "oder",
    "bis",
    "en",
    "of",
    "et",
    "ou",
    "y",
    "o",
    "e",
    "och",
    "og",
    "ja",
}
LOOK_AHEAD = 4  # tokens; a hesitation or a repeated word often stands before the repair
_MOST_PRONUNCIATIONS = 12
_SAMPLED_WORDS = 200


class Fragment(Word):
    """A word that was cut off, which language models and scoring leave out."""

    __slots__ = ()


class CutOff(NamedTuple):
    """What was typed, before the following words tell how to read it."""

    label: str
    said: str  # the letters that were typed as said; none in a tag
    meant: str = ""  # the whole word, if it was typed
    is_marked: bool = True  # false for what may be an ordinary dash or compound: "f-- five", "f-five"
    lacks_start: bool = False


def bracketed_cut_off(match: re.Match[str]) -> CutOff:
    """From a match of `BRACKETED_CUT_OFF`."""
    if match["said_end"]:
        return CutOff(
            match[0], match["said_end"], match["unsaid_start"] + match["said_end"], lacks_start=True
        )
    if match["said"]:
        return CutOff(match[0], match["said"], match["said"] + match["unsaid_end"])
    return CutOff(match[0], "", match["named"] or "")


def is_suspended_hyphen(following: Sequence[str]) -> bool:
    """Whether the typed tokens after a hyphen go on as those of "pre- and post-war" do."""
    while following and following[0].rstrip(",").endswith(tuple(HYPHENS)):
        following = following[1:]
    if len(following) < 2 or fold(following[0]) not in _CONJUNCTIONS:
        return False
    return any(hyphen in following[1][1:] for hyphen in HYPHENS)


def read_cut_off(
    cut_off: CutOff, following: Sequence[str], is_suspended: bool, lexicon: Lexicon, needs_sounds: bool
) -> Token:
    """The readings of what may be a fragment or a whole word.

    Args:
        cut_off: what was typed.
        following: the next few whole words, among which the word meant is sought.
        is_suspended: whether the hyphen stands for the end of a later compound.
        lexicon: gives the sounds of the word meant.
        needs_sounds: if false, fragments get no pronunciations, which may be slow to guess.
    """
    said = fold(cut_off.said)
    repair = next((word for word in following if fold(word).startswith(said)), "")
    meant = cut_off.meant or repair
    is_completed = len(meant) > len(said)
    is_listed, whole = bool(said) and lexicon.lists(said), (Word(cut_off.said),)
    if is_suspended and not cut_off.meant and (is_listed or lexicon.is_graphemic):
        return (whole,)
    if not cut_off.is_marked and (lexicon.is_graphemic or not is_completed):
        return (whole,)
    sounds = _sounds(cut_off, meant, lexicon) if needs_sounds else ()
    fragment = (Fragment(cut_off.label, sounds),)
    if cut_off.meant or not (is_listed or (lexicon.is_graphemic and meant and not is_completed)):
        return (fragment,)
    is_repeated = bool(meant) and not is_completed
    if is_repeated or not cut_off.is_marked or not (is_completed or _is_only_letters(said, lexicon)):
        return (whole, fragment) if sounds else (whole,)
    return (fragment,) if _is_only_letters(said, lexicon) else (fragment, whole)


def _is_only_letters(said: str, lexicon: Lexicon) -> bool:
    """Whether the entry is the names of letters, as those of "f" and "th" are, rather than a word such as "I"."""
    return lexicon.is_graphemic or (len(said) <= 2 and min(map(len, lexicon[said])) > len(said))


def _sounds(cut_off: CutOff, meant: str, lexicon: Lexicon) -> tuple[Pronunciation, ...]:
    letters, step = len(graphemes(cut_off.said)), -1 if cut_off.lacks_start else 1
    if lexicon.is_graphemic and letters:  # the letters that were typed are the phones
        return tuple(_pronounce(cut_off.said, lexicon))
    sounds = [
        start[::step]
        for phones in _pronounce(meant, lexicon)
        for start in _starts(phones[::step], letters, len(graphemes(meant)))
    ]
    sounds = sounds or _common_starts(cut_off.said, lexicon) or _pronounce(cut_off.said, lexicon)
    return tuple(dict.fromkeys(sounds))[:_MOST_PRONUNCIATIONS]


def _pronounce(word: str, lexicon: Lexicon) -> list[Pronunciation]:
    if not word:
        return []
    return lexicon[word] if word in lexicon else list(guess_pronunciations(lexicon, [word]).values())


def _starts(phones: Pronunciation, said_letters: int, all_letters: int) -> list[Pronunciation]:
    """Beginnings of about the share that the letters said have of the word; with no letters, all of them."""
    is_nearly_whole = all_letters - 1 <= said_letters < all_letters and said_letters > 2
    longest = len(phones) if is_nearly_whole else max(len(phones) - 1, 1)
    if not said_letters:
        return [phones[:length] for length in range(1, longest + 1)]
    expected = min(math.ceil(len(phones) * said_letters / max(all_letters, 1)), longest)
    return [phones[:length] for length in range(max(expected - 2, 1), min(expected + 1, longest) + 1)]


def _common_starts(said: str, lexicon: Lexicon) -> list[Pronunciation]:
    """How the lexicon's longer words that begin so do begin, commonest first."""
    words = lexicon.words_beginning(said)
    counts = Counter(
        start
        for word in words[:: len(words) // _SAMPLED_WORDS + 1]
        if len(word) > len(said) and word.isalpha()
        for start in (_starts(lexicon[word][0], len(said), len(word)) if said else [lexicon[word][0][:1]])
        if SILENCE not in start
    )
    return [start for start, _ in counts.most_common(_MOST_PRONUNCIATIONS)]
