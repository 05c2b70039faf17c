"""Corpora whose boundaries people placed, in the forms in which they are aligned and adapted on."""

import shutil
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import soundfile

from artasr.formats.textgrids import write_textgrid
from artasr.formats.timed_labels import TimedLabels, folded_timit, is_spoken, read_timed_labels


def labels_of(recording: Path) -> TimedLabels:
    (labels,) = read_timed_labels(recording.parent.glob(f"{recording.stem}.*")).values()
    return labels


def copy_without_times(corpus: Path, folder: Path, speakers: Iterable[str] = ("*",)) -> Path:
    """The audio and the words alone, so that neither training nor alignment can see a reference time."""
    for source, target in _copies(corpus, folder, speakers):
        target.with_suffix(".txt").write_text(
            " ".join(word.label for word in labels_of(source).words), "utf-8"
        )
    return folder


def copy_as_corrected(timit: Path, folder: Path, speakers: Iterable[str]) -> Path:
    """TIMIT as a user would leave it after correcting an alignment: TextGrids with CMUdict's phones."""
    for source, target in _copies(timit, folder, speakers):
        words, phones = labels_of(source)
        phones = [
            one._replace(label=one.label.upper()) for one in folded_timit(phones) if is_spoken(one.label)
        ]
        # TIMIT's words overlap where they share a phone, and a TextGrid's cannot.
        ends = [0.0, *(word.end for word in words)]
        words = [word._replace(start=max(word.start, end)) for word, end in zip(words, ends, strict=False)]
        tiers = {"words": [word for word in words if word.end > word.start], "phones": phones}
        write_textgrid(target.with_suffix(".TextGrid"), tiers, soundfile.info(source).duration)
    return folder


def copy_joined(corpus: Path, folder: Path) -> tuple[Path, Path]:
    """Join each speaker's recordings, as in a word list. Give the folders of audio and words, and of the times."""
    for speaker in (path.name for path in corpus.iterdir() if path.is_dir()):
        parts, tiers, start = [], {"words": [], "phones": []}, 0.0
        for source in sorted(corpus.glob(f"{speaker}/*.flac")):
            samples, rate = soundfile.read(source)
            parts.append(samples)
            end = start + len(samples) / rate
            for tier, own in zip(tiers.values(), labels_of(source), strict=True):
                tier += [one._replace(start=start + one.start, end=min(start + one.end, end)) for one in own]
            start = end
        audio, times = (folder / part / speaker / "all" for part in ("audio", "times"))
        for stem in (audio, times):
            stem.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(audio.with_suffix(".flac"), np.concatenate(parts), rate)
        audio.with_suffix(".txt").write_text(" ".join(word.label for word in tiers["words"]), "utf-8")
        write_textgrid(times.with_suffix(".TextGrid"), tiers, start)
    return folder / "audio", folder / "times"


def _copies(corpus: Path, folder: Path, speakers: Iterable[str]) -> Iterable[tuple[Path, Path]]:
    for source in sorted(path for speaker in speakers for path in corpus.glob(f"{speaker}/*.flac")):
        (target := folder / source.relative_to(corpus)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
        yield source, target
