"""Writing a recording's tiers as a TextGrid, as an ELAN file, as NIST's CTM, as JSON, or as subtitles."""

import json
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from artasr.formats.files import write_text
from artasr.formats.joined_output import output_digests, write_joined_elan, write_joined_textgrid
from artasr.formats.joined_tiers import Output
from artasr.formats.labels import Interval
from artasr.formats.subtitle_cues import Cue, cues_of
from artasr.formats.subtitle_writing import write_srt, write_webvtt
from artasr.formats.tiers import Tier, tier_name

__all__ = ["WRITERS", "Annotation", "SpeakerWords", "tier_digests", "tier_name"]


class SpeakerWords(NamedTuple):
    """What is known of one speaker's words beside their times."""

    scores: Sequence[float] = ()  # one for each interval on the speaker's tier of words, or none
    channel: int | None = None


class Annotation(NamedTuple):
    """What artasr found in a recording.

    Attributes:
        tiers: by name. With several speakers, `tier_name` gives the names.
        scores: one for each interval on the tier "words", or none.
        channel: the channel that was heard, unless `speakers` names another.
        speakers: each speaker's scores and channel. A lone speaker's words may be on the tier "words".
        source: the transcript file, whose tiers TextGrid and ELAN output keep.
        replaceable: the `tier_digests` of what artasr wrote to the same place before. Those tiers are not kept.
        seconds: the recording's length, if it is known.
    """

    recording: Path
    tiers: Mapping[str, Sequence[Interval]]
    scores: Sequence[float] = ()
    channel: int | None = None
    speakers: Mapping[str, SpeakerWords] = MappingProxyType({})
    source: Path | None = None
    replaceable: Collection[str] = ()
    seconds: float | None = None

    @property
    def duration(self) -> float:
        return max([self.seconds or 0.0, *(tier[-1].end for tier in self.tiers.values() if tier)])


def tier_digests(found: Annotation) -> set[str]:
    """The digests by which a later run knows these tiers, in any format, as long as nobody has changed them."""
    return output_digests(_output(found))


def _output(found: Annotation) -> Output:
    def speaker_of(name: str) -> str:
        if len(found.speakers) == 1 and name.partition(" ")[0] in ("words", "phones", "scores", "band"):
            return next(iter(found.speakers))
        speaker = name.rpartition(" - ")[0]
        return speaker if speaker in found.speakers or not found.speakers else ""

    tiers = [
        Tier(name, [one for one in intervals if one.label], participant=speaker_of(name))
        for name, intervals in found.tiers.items()
    ]
    return Output(tiers, found.recording, found.duration, found.source, found.replaceable)


def _word_tiers(found: Annotation) -> dict[str, tuple[str, SpeakerWords]]:
    """The speaker of each tier of words, by the tier's name."""
    tiers = {}
    for speaker, own in (found.speakers or {"": SpeakerWords()}).items():
        name = tier_name(speaker, "words")
        if name not in found.tiers and len(found.speakers) == 1:
            name = "words"
        if name in found.tiers:
            scores = own.scores or (found.scores if name == "words" else ())
            tiers[name] = speaker, SpeakerWords(scores, own.channel or found.channel)
    return tiers


def _write_textgrid(path: Path, found: Annotation) -> None:
    write_joined_textgrid(path, _output(found))


def _write_elan(path: Path, found: Annotation) -> None:
    write_joined_elan(path, _output(found))


def _write_ctm(path: Path, found: Annotation) -> None:
    """A line for each word, in order of time: recording, channel, start, duration, word and any score."""
    name = re.sub(r"\s|^[;=+@-]", "_", path.stem)  # ;; would begin a comment, and the others a formula
    lines = []
    for tier, (_, own) in _word_tiers(found).items():
        scores = [f" {score:.3f}" for score in own.scores] or [""] * len(found.tiers[tier])
        lines += [
            (
                start,
                f"{name} {own.channel or 1} {start:.3f} {end - start:.3f} {'_'.join(word.split())}{score}\n",
            )
            for (start, end, word), score in zip(found.tiers[tier], scores, strict=True)
        ]
    write_text(path, "".join(line for _, line in sorted(lines, key=lambda timed: timed[0])))


def _write_json(path: Path, found: Annotation) -> None:
    tiers = {
        name: [{"start": round(start, 6), "end": round(end, 6), "label": label} for start, end, label in tier]
        for name, tier in found.tiers.items()
    }
    speakers = {}
    for name, (speaker, own) in _word_tiers(found).items():
        for word, score in zip(tiers[name], own.scores, strict=False):
            word["score"] = round(score, 3)
        speakers[speaker] = {"tier": name, "channel": own.channel}
    content = {"recording": found.recording.name, "duration": found.duration, "tiers": tiers}
    if any(speakers):
        content["speakers"] = speakers
    write_text(path, json.dumps(content, indent=1, ensure_ascii=False) + "\n")


def _cues(found: Annotation) -> list[Cue]:
    return sorted(cue for tier in _word_tiers(found) for cue in cues_of(found.tiers[tier], found.duration))


WRITERS: dict[str, tuple[str, Callable[[Path, Annotation], None]]] = {
    "textgrid": (".TextGrid", _write_textgrid),
    "elan": (".eaf", _write_elan),
    "ctm": (".ctm", _write_ctm),
    "json": (".json", _write_json),
    "srt": (".srt", lambda path, found: write_srt(path, _cues(found))),
    "vtt": (".vtt", lambda path, found: write_webvtt(path, _cues(found))),
}
