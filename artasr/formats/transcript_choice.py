"""Making one conversation of the several files that a recording may have."""

import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from artasr.formats.conversations import UNNAMED, Conversation, Turn
from artasr.formats.labels import Interval
from artasr.formats.speaker_tiers import Speech, phones_by_speaker
from artasr.formats.tier_evidence import Timeline
from artasr.formats.tier_names import named_channel
from artasr.formats.tiers import folded

logger = logging.getLogger(__name__)

_TYPED = (".txt", ".lab")
_PHONES_FIRST = (".textgrid", ".eaf", ".phn", ".lab", ".txt")
_NOTE = re.compile(r"\[[^\[\]]{0,300}+\]|<[^<>]{0,300}+>|\{[^{}]{0,300}+\}|(?<!\()\([^()]{0,300}+\)(?!\))")


def combine(files: Mapping[Path, Speech]) -> Conversation:
    """The turns of the best file, and the phones of any. `files` is in order of preference."""
    worded = [path for path, speech in files.items() if speech.turns]
    source = _best(worded, files) if worded else None
    turns = files[source].turns if source else ()
    phoned = [path for path, speech in files.items() if speech.phones]
    phoned.sort(
        key=lambda path: (
            _PHONES_FIRST.index(path.suffix.lower()) if path.suffix.lower() in _PHONES_FIRST else 9
        )
    )
    phones = _for_speakers(files[phoned[0]].phones, turns) if phoned else {}
    speakers = dict.fromkeys([*(turn.speaker for turn in turns), *phones])
    channels = {speaker: channel for speaker in speakers if (channel := named_channel(speaker))}
    channels |= files[source].channels if source else {}
    if speakers.keys() == {"L", "R"}:
        channels = {"L": 1, "R": 2}
    return Conversation(turns, phones, channels, source or next(iter(phoned), None))


def _best(paths: Sequence[Path], files: Mapping[Path, Speech]) -> Path:
    if len(paths) == 1:
        return paths[0]
    # A file with phones may be an earlier run's output, which would hide later changes to its source.
    ranked = sorted(
        paths,
        key=lambda path: (
            not any(turn.text.strip() for turn in files[path].turns),
            path.suffix.lower() not in _TYPED,
            bool(files[path].phones),
        ),
    )
    best, words = ranked[0], {path: _words(files[path].turns) for path in paths}
    for path in ranked[1:]:
        if _tells_more(files[path], files[best]) and _are_same(words[best], words[path]):
            best = path
    for path in ranked:
        if path == best or not words[path]:
            continue
        if not _are_same(words[best], words[path]) and not _is_alignment_of(
            files[path], words[path], words[best]
        ):
            why = "its words differ from"
        elif files[path].has_sentences and _outline(files[path]) != _outline(files[best]):
            why = "its times or speakers differ from"
        else:
            continue
        logger.warning(
            "%s: is passed over, and %s those of %s; to use it instead, move that file away",
            path,
            why,
            best.name,
        )
    return best


def _tells_more(speech: Speech, other: Speech) -> bool:
    def detail(one: Speech) -> tuple[int, bool]:
        return len({turn.speaker for turn in one.turns}), one.has_sentences

    return detail(speech) > detail(other)


def _outline(speech: Speech) -> tuple[int, list[tuple[float, float]]]:
    times = [
        (round(start, 2), round(end, 2)) for _, _, start, end in speech.turns if start is not None and end
    ]
    return len({turn.speaker for turn in speech.turns}), sorted(times)


def _words(turns: Sequence[Turn]) -> list[str]:
    return re.findall(r"[^\W_]+", folded(" ".join(_NOTE.sub(" ", turn.text) for turn in turns)))


def _are_same(words: Sequence[str], others: Sequence[str]) -> bool:
    """Whatever the punctuation and spaces. Speech that overlaps has no one order, so the order does not count."""
    return "".join(words) == "".join(others) or Counter(words) == Counter(others)


def _is_alignment_of(speech: Speech, words: Sequence[str], typed: Sequence[str]) -> bool:
    """An aligner spells out the numbers of the text that it was given."""
    in_letters = Counter(word for word in typed if not re.search(r"\d", word))
    return bool(speech.phones) and in_letters.total() < len(typed) and in_letters <= Counter(words)


def _for_speakers(
    phones: Mapping[str, tuple[Interval, ...]], turns: Sequence[Turn]
) -> Mapping[str, tuple[Interval, ...]]:
    """One file's phones under the names that another file's turns have."""
    speakers = dict.fromkeys(turn.speaker for turn in turns if turn.text.strip())
    if not speakers or (speakers.keys() & phones.keys() and (UNNAMED not in phones or UNNAMED in speakers)):
        return phones
    timed: dict[str, list[Interval]] = {speaker: [] for speaker in speakers}
    for speaker, text, start, end in turns:
        if start is not None and end is not None and speaker in timed:
            timed[speaker].append(Interval(start, end, text))
    return phones_by_speaker(
        merged_phones(phones), {name: Timeline(sorted(own)) for name, own in timed.items()}
    )


def merged_phones(phones: Mapping[str, Sequence[Interval]]) -> tuple[Interval, ...]:
    return tuple(sorted((phone for own in phones.values() for phone in own), key=lambda phone: phone.start))
