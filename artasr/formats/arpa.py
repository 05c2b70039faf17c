"""N-gram models in the ARPA format."""

import math
import re
import sys
from collections import Counter
from os import PathLike
from pathlib import Path

from artasr.errors import InputError
from artasr.formats.notices import Notices
from artasr.formats.sizes import within_memory
from artasr.formats.text import excerpt, numbered_lines
from artasr.graphs import LanguageModel
from artasr.graphs.language_model import BEGIN, END, Ngram

_COUNT = re.compile(r"ngram\s+(\d{1,3})\s*=\s*(\d{1,15})$", re.IGNORECASE)
_SECTION = re.compile(r"\\(\d{1,3})-grams:$")
_NEVER = -99.0  # ARPA's stand-in for the log of zero


def read_arpa(path: str | PathLike[str]) -> LanguageModel:
    """Read an ARPA language model of any order, gzipped or not."""
    path = Path(path)
    with within_memory(path), Notices(path) as notices:
        return LanguageModel.from_ngrams(*_read_ngrams(path, notices))


def _read_ngrams(path: Path, notices: Notices) -> tuple[dict[Ngram, float], dict[Ngram, float]]:
    """Each n-gram's log probability, and the log back-off weights."""
    lines = ((number, line.lower() if line[0] == "\\" else line) for number, line in numbered_lines(path))
    if not any(line == "\\data\\" for _, line in lines):
        raise InputError(f"{path}: has no \\data\\ line, so it is no ARPA model; convert it to ARPA text")
    promised: dict[int, int] = {}
    found: Counter[int] = Counter()
    weights: dict[Ngram, float] = {}
    backoffs: dict[Ngram, float] = {}
    order = 0
    for number, line in lines:
        if line == "\\end\\":
            break
        if line[0] == "\\" and (section := _SECTION.match(line)):
            order = int(section[1])
        elif order == 0 and (count := _COUNT.match(line)):
            promised[int(count[1])] = int(count[2])
        else:
            try:
                ngram, weight, backoff = _entry(line, order)
            except ValueError:
                expected = f"a log probability and {order} word(s)" if order else '"ngram N=COUNT"'
                raise InputError(
                    f"{path}, line {number}: expected {expected}, found {excerpt(line)}; correct it"
                ) from None
            found[order] += 1
            if ngram in weights:
                notices.add(
                    "n-gram(s) are listed again, and the last entry counts; keep one of each", line, number
                )
                backoffs.pop(ngram, None)
            weights[ngram] = weight
            if backoff != 0 and order < max(promised, default=0):
                backoffs[ngram] = backoff
            elif backoff != 0 and ngram[-1] != END:
                notices.add(
                    "back-off weight(s) of the highest order are left out; check their words", line, number
                )
    else:
        raise InputError(f"{path}: has no \\end\\ line, so it was cut short; copy or make it again")
    for number, line in lines:
        notices.add("line(s) follow \\end\\, so they are left out; keep one model in a file", line, number)

    for order in sorted(promised.keys() | found.keys()):
        if found[order] != promised.get(order, 0):
            raise InputError(
                f"{path}: promises {promised.get(order, 0)} {order}-grams but holds {found[order]}; "
                "correct the count under \\data\\"
            )
    if (END,) not in weights:
        notices.add("unigram is missing, so a sentence may end anywhere at no cost; add it", END)
        weights[END,] = 0.0
    return weights, backoffs


def _entry(line: str, order: int) -> tuple[Ngram, float, float]:
    fields = line.split()
    if order == 0 or len(fields) not in (order + 1, order + 2):
        raise ValueError(line)
    words = (word.lower() if word.lower() in (BEGIN, END) else word for word in fields[1 : order + 1])
    backoff = _natural_log(fields[-1]) if len(fields) == order + 2 else 0.0
    return tuple(map(sys.intern, words)), _natural_log(fields[0]), backoff


def _natural_log(field: str) -> float:
    value = float(field.replace(",", "."))
    if not value < math.inf:
        raise ValueError(field)
    return value * math.log(10) if value > _NEVER else -math.inf
