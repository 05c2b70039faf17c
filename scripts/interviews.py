"""Interviews made from single utterances, with their transcripts in every format that has speakers.

Shared by alignment_table.py and the tests.
"""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pympi
import soundfile
from praatio import textgrid

from artasr.formats.audio import read_audio
from artasr.formats.labels import Interval
from artasr.recogniser import Recogniser

RATE = 16_000
NAMES = ("Anna", "Ben")
FORMATS = ("textgrid", "elan", "chat", "fave", "srt", "vtt", "names")


class Said(NamedTuple):
    speaker: str
    start: float  # of the turn, as a transcriber would mark it
    end: float
    text: str
    edges: np.ndarray  # (words, 2) as they are found in the utterance alone


def make_interview(
    model: Recogniser,
    voices: Sequence[Sequence[tuple[Path, str]]],
    seconds: float,
    overlap: float = 0.1,
    seed: int = 0,
) -> tuple[np.ndarray, list[Said]]:
    """The two `voices`, lists of (path, text), take turns. Gives the (samples, 2) channels and the turns.

    Some turns begin early, so that `overlap` of the speech overlaps. A turn is marked around its whole utterance.
    """
    rng, alone = np.random.default_rng(seed), {}
    channels, turns, spoken, shared = np.zeros((int((seconds + 20) * RATE), 2), np.float32), [], 0, 0
    cycles, ends = [itertools.cycle(own) for own in voices], [0, 0]
    for side in itertools.cycle((0, 1)):
        if max(ends) > seconds * RATE:
            break
        path, text = next(cycles[side])
        if path not in alone:
            alone[path] = (
                read_audio(path)[0].numpy(),
                np.array([one[:2] for one in model.align(path, text).words]),
            )
        samples, edges = alone[path]
        first, length = max(ends), edges[-1, 1] - edges[0, 0]
        spoken += length
        if turns and 2 * shared < overlap * spoken:
            last = turns[-1].edges
            both = min(rng.uniform(0.3, 0.8), length / 2, (last[-1, 1] - last[0, 0]) / 2)
            early = round((last[-1, 1] - both - edges[0, 0]) * RATE)
            if early >= ends[side]:
                first, shared = early, shared + both
        channels[first : first + len(samples), side] = samples
        ends[side], own = first + len(samples), edges + first / RATE
        start, end = first / RATE, ends[side] / RATE
        turns.append(Said(NAMES[side], round(start, 3), round(end, 3), text.lower().strip(), own))
    return channels[: max(ends)], turns


def write_interview(
    folder: Path, form: str, channels: np.ndarray, turns: Sequence[Said], stereo: bool = False
) -> Path:
    """Gives the recording's path."""
    folder.mkdir(parents=True, exist_ok=True)
    path, duration = folder / f"{form}.wav", len(channels) / RATE
    soundfile.write(path, channels + 0.03 * channels[:, ::-1] if stereo else channels.sum(1), RATE, "FLOAT")
    timed = {name: [one[1:4] for one in turns if one.speaker == name] for name in NAMES}
    if form == "textgrid":
        grid = textgrid.Textgrid()
        for name, own in timed.items():
            grid.addTier(textgrid.IntervalTier(name, own, 0, duration + 0.001))
        grid.save(str(path.with_suffix(".TextGrid")), "long_textgrid", includeBlankSpaces=True)
    elif form == "elan":
        document = pympi.Eaf()
        for name, own in timed.items():
            document.add_tier(name, part=name)
            for start, end, text in own:
                document.add_annotation(name, round(1000 * start), round(1000 * end), text)
        document.to_file(str(path.with_suffix(".eaf")))
    else:
        suffix, head, line = _LINES[form]
        rows = (line(number, *one[:4]) for number, one in enumerate(turns, 1))
        path.with_suffix(suffix).write_text(head + "".join(rows) + "@End\n" * (form == "chat"))
    return path


def _clock(seconds: float, mark: str) -> str:
    return f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}".replace(".", mark)


_LINES = {
    "chat": (
        ".cha",
        "@UTF8\n@Begin\n@Participants:\tAnna Investigator, Ben Subject\n",
        lambda _, name, start, end, text: f"*{name}:\t{text} . \x15{1000 * start:.0f}_{1000 * end:.0f}\x15\n",
    ),
    "fave": (".txt", "", lambda _, name, start, end, text: f"{name[0]}\t{name}\t{start}\t{end}\t{text}\n"),
    "srt": (
        ".srt",
        "",
        lambda at, name, start, end, text: (
            f"{at}\n{_clock(start, ',')} --> {_clock(end, ',')}\n{name}: {text}\n\n"
        ),
    ),
    "vtt": (
        ".vtt",
        "WEBVTT\n\n",
        lambda _, name, start, end, text: (
            f"{_clock(start, '.')} --> {_clock(end, '.')}\n<v {name}>{text}\n\n"
        ),
    ),
    "names": (".txt", "", lambda _, name, start, end, text: f"{name}: {text}\n"),
}


def boundary_errors(turns: Sequence[Said], tiers: Mapping[str, Sequence[Interval]]) -> np.ndarray:
    """The seconds by which each word boundary outside the overlaps is off. `tiers` are a TextGrid's, by name."""
    errors = []
    for name in NAMES:
        expected = np.concatenate([one.edges for one in turns if one.speaker == name]).ravel()
        others = np.array([(one.edges[0, 0], one.edges[-1, 1]) for one in turns if one.speaker != name])
        is_outside = ~((others[:, :1] <= expected) & (expected <= others[:, 1:])).any(0)
        found = np.array([word[:2] for word in tiers[f"{name} - words"]]).ravel()
        errors.append(np.abs(found - expected)[is_outside])
    return np.concatenate(errors)
