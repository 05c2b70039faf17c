"""A transcript as a row of tokens, each of which may have been said in several ways."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from artasr.graphs.lexicon import Lexicon, Pronunciation


class Word(NamedTuple):
    """A word as the words tier labels it."""

    label: str
    # For what no lexicon lists, such as a word that was cut off. With none, the lexicon is asked for the label.
    pronunciations: tuple[Pronunciation, ...] = ()


Reading = tuple[Word, ...]
Token = tuple[Reading, ...]  # the usual reading comes first


def plain_tokens(words: Iterable[str]) -> tuple[Token, ...]:
    """Make a token with just one reading of each word."""
    return tuple(((Word(word),),) for word in words)


def usual_words(tokens: Iterable[Token]) -> tuple[Word, ...]:
    """List the words of each token's first reading."""
    return tuple(word for token in tokens for word in token[0])


def phones_in(tokens: Iterable[Token], lexicon: Lexicon) -> Iterator[str]:
    """Yield the phones of every pronunciation of the tokens' words. OOV words have none."""
    for word in {word for token in tokens for reading in token for word in reading}:
        if word.pronunciations or word.label in lexicon:
            yield from chain.from_iterable(word.pronunciations or lexicon[word.label])
