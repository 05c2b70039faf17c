"""The timed words and phones in a file of annotations, as they are compared and measured."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

from artasr.formats import elan
from artasr.formats.audio import AUDIO_SUFFIXES, read_sample_rate
from artasr.formats.conversations import UNNAMED, is_silence
from artasr.formats.labels import LONGEST_PHONE_SECONDS, Interval, read_lab, read_phn
from artasr.formats.textgrids import read_layout
from artasr.formats.tier_names import Content, parse_name
from artasr.formats.tiers import Tier, folded

LABEL_SUFFIXES = (".textgrid", ".eaf", ".phn", ".wrd", ".lab")  # in order of preference
_TIMIT_RATE = 16_000
_NOT_SPEECH = {"epi", "spn", "<unk>", "{sl}", "{ns}", "{br}", "{lg}", "{cg}", "{ls}"}
_CLOSURES = {"bcl": "b", "dcl": "d jh", "gcl": "g", "pcl": "p", "tcl": "t ch", "kcl": "k"}
_TO_CMUDICT = {
    **{"ax": "ah", "ax-h": "ah", "axr": "er", "ix": "ih", "ux": "uw", "hv": "hh", "dx": "d"},
    **{"el": "l", "em": "m", "en": "n", "eng": "ng", "nx": "n"},
}


class TimedLabels(NamedTuple):
    """One speaker's intervals. A tier that the file lacks is empty."""

    words: Sequence[Interval] = ()
    phones: Sequence[Interval] = ()


def read_timed_labels(files: Iterable[Path]) -> dict[str, TimedLabels]:
    """Read each speaker's tiers from the first of one recording's files that has any. Other files are passed over."""
    by_suffix = {path.suffix.lower(): path for path in files}
    for suffix in filter(by_suffix.__contains__, LABEL_SUFFIXES):
        path = by_suffix[suffix]
        if suffix in (".phn", ".wrd"):
            sounds = (other for ending, other in by_suffix.items() if ending in AUDIO_SUFFIXES)
            rate = next(map(read_sample_rate, sounds), _TIMIT_RATE)
            tiers = (read_phn(by_suffix[one], rate) if one in by_suffix else () for one in (".wrd", ".phn"))
            return {UNNAMED: TimedLabels(*tiers)}
        if suffix == ".lab":
            found = _unnamed(read_lab(path) or ())
        elif suffix == ".eaf":
            found = _by_speaker(elan.read_tiers(elan.read_document(path), path))
        else:
            found = _by_speaker(read_layout(path).tiers)
        if found:
            return found
    return {}


def is_spoken(label: str) -> bool:
    return not is_silence(label) and label.lower() not in _NOT_SPEECH


def is_timit(phones: Iterable[Interval]) -> bool:
    return any(phone.label in _CLOSURES or phone.label == "h#" for phone in phones)


def folded_timit(phones: Sequence[Interval]) -> list[Interval]:
    """Join each closure to its release, and each glottal stop to the phone after it. The names become CMUdict's."""
    joined: list[Interval] = []
    for phone in phones:
        last = joined[-1].label if joined else ""
        if (last == "q" and is_spoken(phone.label)) or phone.label in _CLOSURES.get(last, "").split():
            phone = phone._replace(start=joined.pop().start)
        joined.append(phone)
    names = _TO_CMUDICT | {closure: releases[0] for closure, releases in _CLOSURES.items()}
    return [one._replace(label=names.get(one.label, one.label)) for one in joined if one.label != "q"]


def _by_speaker(tiers: Sequence[Tier]) -> dict[str, TimedLabels]:
    """Of rival tiers, one that is named "words" or "phones" comes first, and one that artasr set aside last."""
    found: dict[str, dict[str, Sequence[Interval]]] = defaultdict(dict)
    usable = [
        tier for tier in tiers if not tier.has_points and any(is_spoken(one.label) for one in tier.labelled)
    ]
    for tier in sorted(
        usable, key=lambda tier: not folded(tier.name).rstrip("s").endswith(("word", "phone"))
    ):
        name = parse_name(tier.name)
        if name.content is Content.PHONES:
            found[name.speaker].setdefault("phones", tier.labelled)
        elif name.content is Content.SPEECH and _holds_single_words(tier):
            found[name.speaker].setdefault("words", tier.labelled)
    if not found and len(usable) == 1 and _holds_single_words(usable[0]):
        return _unnamed(usable[0].labelled)
    return {speaker: TimedLabels(**own) for speaker, own in found.items()}


def _holds_single_words(tier: Tier) -> bool:
    is_named = folded(tier.name).rstrip("s").endswith("word")
    return is_named or 2 * sum(" " in one.label for one in tier.labelled) < len(tier.labelled)


def _unnamed(labels: Sequence[Interval]) -> dict[str, TimedLabels]:
    """Only their durations tell words from phones."""
    if not (
        durations := [end - start for start, end, label in labels if is_spoken(label) and " " not in label]
    ):
        return {}
    are_phones = median(durations) < LONGEST_PHONE_SECONDS
    return {UNNAMED: TimedLabels(phones=labels) if are_phones else TimedLabels(words=labels)}
