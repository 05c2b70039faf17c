"""What the corpora share that are lists of utterances, in named parts."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from artasr.data.corpus import Corpus, Utterance, hold_out
from artasr.errors import InputError

Part = TypeVar("Part")


def fill_parts(
    corpus: Corpus,
    root: Path,
    parts: Mapping[str, Part],
    read: Callable[[Part], list[Utterance]],
    train: str | None,
    test: str | None,
    test_share: float,
) -> Corpus:
    """Unless they are named, the parts are the only one, or those with "train" and with "test" in their names."""
    listed = ", ".join(sorted(parts))

    def choose(key: str, given: str | None, pattern: str) -> str | None:
        if given is not None and given not in parts:
            raise InputError(f'{root}: has no part "{given}"; choose data.{key} from {listed}')
        fitting = [given] if given else [name for name in parts if re.search(pattern, name, re.IGNORECASE)]
        if len(fitting) > 1 and key not in fitting:
            raise InputError(f"{root}: has several {key} parts; choose data.{key} from {listed}")
        return key if key in fitting else next(iter(fitting), None)

    if len(parts) == 1 and train is None and test is None:
        (train,) = parts
    else:
        train, test = choose("train", train, "train"), choose("test", test, "test|eval")
    if train is None and test is None:
        raise InputError(f"{root}: has no part named like train; choose data.train from {listed}")
    corpus.train, corpus.test = ([] if name is None else read(parts[name]) for name in (train, test))
    if test is None:
        corpus.has_own_split = False
        corpus.train, corpus.test = hold_out(corpus.train, test_share)
    return corpus


def plain_name(name: str) -> str:
    """An id that sclite can read."""
    return re.sub(r"[\s()]", "_", name)


def checked_times(times: Sequence[object]) -> tuple[float, float]:
    try:
        start, end = (float(str(time).replace(",", ".")) for time in times)
    except ValueError:
        raise InputError("needs a start and an end in seconds; correct it") from None
    if not 0 <= start < end < 1e9:
        raise InputError(f"runs from {start:g} to {end:g} s; correct the times")
    return start, end
