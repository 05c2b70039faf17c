"""Writing a recording's tiers as a TextGrid, as NIST's CTM, or as JSON."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from artasr.formats.files import write_text
from artasr.formats.labels import Interval
from artasr.formats.textgrids import write_textgrid


class Annotation(NamedTuple):
    recording: Path
    tiers: Mapping[str, Sequence[Interval]]
    scores: Sequence[float] = ()  # one for each interval on the tier "words", or none
    channel: int | None = None

    @property
    def duration(self) -> float:
        return max(tier[-1].end for tier in self.tiers.values() if tier)


def _write_textgrid(path: Path, found: Annotation) -> None:
    write_textgrid(path, found.tiers, found.duration)


def _write_ctm(path: Path, found: Annotation) -> None:
    """A line for each word: recording, channel, start, duration, word and any score."""
    name = re.sub(r"\s|^[;=+@-]", "_", path.stem)  # ;; would begin a comment, and the others a formula
    scores = [f" {score:.3f}" for score in found.scores] or [""] * len(found.tiers["words"])
    lines = (
        f"{name} {found.channel or 1} {start:.3f} {end - start:.3f} {word}{score}\n"
        for (start, end, word), score in zip(found.tiers["words"], scores, strict=True)
    )
    write_text(path, "".join(lines))


def _write_json(path: Path, found: Annotation) -> None:
    tiers = {
        name: [{"start": round(start, 6), "end": round(end, 6), "label": label} for start, end, label in tier]
        for name, tier in found.tiers.items()
    }
    for word, score in zip(tiers.get("words", ()), found.scores, strict=False):
        word["score"] = round(score, 3)
    content = {"recording": found.recording.name, "duration": found.duration, "tiers": tiers}
    write_text(path, json.dumps(content, indent=1, ensure_ascii=False) + "\n")


WRITERS: dict[str, tuple[str, Callable[[Path, Annotation], None]]] = {
    "textgrid": (".TextGrid", _write_textgrid),
    "ctm": (".ctm", _write_ctm),
    "json": (".json", _write_json),
}
