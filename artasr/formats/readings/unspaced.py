"""Words in scripts that have no spaces."""

import re
from weakref import WeakKeyDictionary

from artasr.formats.word_limit import check_length
from artasr.graphs import Lexicon

UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]"
)  # Thai to Chinese
_LONGEST_WORD = 20
_OTHER_RUN = re.compile(r"\d+|[a-zA-Z]+")

_lengths: WeakKeyDictionary[Lexicon, dict[str, int]] = WeakKeyDictionary()


def longest_matches(text: str, lexicon: Lexicon) -> list[str]:
    """The lexicon's longest words, from the left. What no word begins is taken a letter at a time."""
    if lexicon not in _lengths:
        by_length = sorted(lexicon.words_beginning(""), key=len)
        _lengths[lexicon] = {word[:2]: min(len(word), _LONGEST_WORD) for word in by_length}
    words, start = [], 0
    while start < len(text):
        # A graphemic lexicon spells words of any length, but not with Chinese characters.
        is_spelled = lexicon.is_graphemic and text[start] < "\u3400"
        longest = _LONGEST_WORD if is_spelled else _lengths[lexicon].get(text[start : start + 2].lower(), 1)
        other = _OTHER_RUN.match(text, start)  # a number or a Latin word stays in one piece
        shortest = other.end() if other else start + 1
        ends = range(min(start + longest, len(text)), shortest, -1)
        end = next((end for end in ends if text[start:end] in lexicon), shortest)
        words.append(text[start:end])
        check_length(len(words))
        start = end
    return words
