"""Taking a word apart at its apostrophes, hyphens and equals signs, into the lexicon's entries."""

import re
from collections import Counter
from weakref import WeakKeyDictionary

from artasr.formats.readings.marks import APOSTROPHES, HYPHENS
from artasr.graphs import Lexicon
from artasr.graphs.lexicon import Pronunciation, fold
from artasr.graphs.tokens import Word

_JOINER = re.compile(f"[{APOSTROPHES}={HYPHENS}]")
_PARTING_JOINERS = re.compile(f"[={HYPHENS}]+")  # these part words even where no entry has them
_MOST_JOINERS = 6
_LEAST_HOSTS, _LEAST_HOST_SHARE = 5, 0.02

_endings: WeakKeyDictionary[Lexicon, dict[str, list[Pronunciation]]] = WeakKeyDictionary()


def split_clitics(word: str, lexicon: Lexicon) -> list[str]:
    """The parts that leave the fewest letters unknown, and of those the fewest parts."""
    joiners = len(_JOINER.findall(word))
    if joiners == 0:
        return [word]
    if joiners > _MOST_JOINERS:
        return [part for part in _PARTING_JOINERS.split(word) if part]
    return _best_parts(word, lexicon, {})[2]


def _best_parts(
    word: str, lexicon: Lexicon, known: dict[str, tuple[int, int, list[str]]]
) -> tuple[int, int, list[str]]:
    """The number of unknown letters, the number of parts, and the parts."""
    if not word or word in lexicon:
        return 0, bool(word), [word] * bool(word)
    if word not in known:
        options = [] if _PARTING_JOINERS.search(word) else [(len(word), 1, [word])]
        for joiner in _JOINER.finditer(word):
            start, end = joiner.span()
            cuts = [(start, start)] if start and lexicon.lists(word[start:]) else []
            cuts += [(end, end)] if end < len(word) and lexicon.lists(word[:end]) else []
            cuts += [(start, end)] if joiner[0] not in APOSTROPHES else []
            for left_end, right_start in cuts:
                left = _best_parts(word[:left_end], lexicon, known)
                right = _best_parts(word[right_start:], lexicon, known)
                options.append((left[0] + right[0], left[1] + right[1], left[2] + right[2]))
        # Of equal options, the one whose entries keep their joiners is the longer match.
        known[word] = min(options, key=lambda option: (*option[:2], -sum(map(len, option[2]))))
    return known[word]


def attached_enclitic(clitic: str, lexicon: Lexicon) -> Word:
    """A clitic such as 's, with the sounds that it has on the lexicon's own words.

    CMUdict gives 's only the name of its letter, but has thousands of possessives that show the rest.
    """
    endings, key = _endings.setdefault(lexicon, {}), fold(clitic)
    if key not in endings:
        hosts = [word[: -len(key)] for word in lexicon.words_beginning("") if word.endswith(key)]
        pairs = [(lexicon[host][0], lexicon[host + key][0]) for host in hosts if lexicon.lists(host)]
        counts = Counter(whole[len(host) :] for host, whole in pairs if whole[: len(host)] == host != whole)
        least = max(_LEAST_HOSTS, _LEAST_HOST_SHARE * len(pairs))
        endings[key] = [phones for phones, count in counts.most_common() if count >= least]
    sounds = tuple(dict.fromkeys([*lexicon[clitic], *endings[key]]))
    return Word(clitic, sounds if len(sounds) > len(lexicon[clitic]) else ())
