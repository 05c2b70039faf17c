"""A whole text as its words, with the ends of its clauses, sentences and paragraphs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from artasr.formats.prose.line_ends import paragraph_ends
from artasr.formats.prose.neighbours import readings_in_context
from artasr.formats.prose.printed_tokens import Break, Parts, Script, TokenReader
from artasr.formats.prose.typed_text import TypedText

_BLOCK = 1 << 20  # tokens
_LEAST_CAPITALISED_SHARE = 0.5  # of what follows a full stop, in text that uses capitals


class RunningText(NamedTuple):
    words: list[str]  # each once
    numbers: np.ndarray  # places in `words`, and breaks

    @classmethod
    def of(cls, text: TypedText, script: Script) -> RunningText:
        """Find the words as they are printed, and the breaks between them."""
        reader = TokenReader(text, script)
        readings = [reader.read(token) for token in text.tokens]
        numbers = text.numbers.copy()
        added: defaultdict[Parts, int] = defaultdict(count(len(readings)).__next__)
        for place, parts in readings_in_context(text, reader):
            numbers[place] = added[parts]
        paragraph_end = added[Break.PARAGRAPH,]
        readings += added

        starts = (token.lstrip("\"'(_\u2018\u201c")[:1] for token in text.tokens)
        is_lower = np.array([start.isalpha() and not start.isupper() for start in starts])[text.numbers]
        is_stop = np.array([parts[-1:] == (Break.SENTENCE,) for parts in readings])[numbers]
        numbers[paragraph_ends(text.numbers, is_stop, is_lower)] = paragraph_end

        is_read = np.array([bool(parts) for parts in readings])[numbers]
        numbers, is_stop, is_lower = numbers[is_read], is_stop[is_read], is_lower[is_read]
        # In '"Why?" she asked', the small letter shows that the sentence goes on. A dash may come first.
        dashes = np.flatnonzero(np.array([parts == (Break.CLAUSE,) for parts in readings])[numbers[:-1]])
        is_lower[dashes] = is_lower[dashes + 1]
        goes_on = np.flatnonzero(is_stop[:-1] & is_lower[1:])
        if len(goes_on) <= max(1, (1 - _LEAST_CAPITALISED_SHARE) * np.count_nonzero(is_stop)):
            stopped, places = np.unique(numbers[goes_on], return_inverse=True)
            numbers[goes_on] = len(readings) + places
            readings += [(*readings[number][:-1], Break.CLAUSE) for number in stopped.tolist()]
        return _joined(readings, numbers)

    def respelled(self, spell: Callable[[str], Sequence[str]]) -> RunningText:
        """Replace each word by any number of others."""
        return _joined([*map(spell, self.words), *((kind,) for kind in sorted(Break))], self.numbers)

    def counts(self) -> np.ndarray:
        return np.bincount(self.numbers - np.int32(min(Break)), minlength=len(Break))[len(Break) :]

    def sentences(self) -> Iterator[list[str]]:
        for row in np.split(self.numbers, np.flatnonzero(self.numbers <= Break.SENTENCE)):
            if sentence := [self.words[number] for number in row.tolist() if number >= 0]:
                yield sentence


def _joined(readings: Sequence[Sequence[str | Break]], numbers: np.ndarray) -> RunningText:
    """Put the readings in the order of `numbers`."""
    number_of: defaultdict[str, int] = defaultdict(count().__next__)
    parts = (number_of[part] if isinstance(part, str) else part for reading in readings for part in reading)
    items, lengths = np.fromiter(parts, np.int32), np.fromiter(map(len, readings), np.int32)
    ends, rows = np.cumsum(lengths, dtype=np.int32), [np.zeros(0, np.int32)]
    for start in range(0, len(numbers), _BLOCK):
        block = numbers[start : start + _BLOCK]
        own = lengths[block]
        places = np.repeat(ends[block] - np.cumsum(own, dtype=np.int32), own)
        rows.append(items[places + np.arange(len(places), dtype=np.int32)])
    return RunningText(
        list(number_of), _with_single_breaks(np.concatenate([*rows, [np.int32(Break.PARAGRAPH)]]))
    )


def _with_single_breaks(numbers: np.ndarray) -> np.ndarray:
    """Of neighbouring breaks only the strongest stays, and none stays before the first word."""
    places = np.flatnonzero(numbers < 0)
    is_first = np.diff(places, prepend=-2) > 1
    numbers[places[is_first]] = np.minimum.reduceat(numbers[places], np.flatnonzero(is_first))
    return np.delete(numbers, places[~is_first | (places == 0)])
