"""One recording with what a model finds in it, on one time axis."""

import io
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile
import torch
from PIL import Image
from torch import Tensor

from artasr.errors import InputError
from artasr.features.front_end import resample
from artasr.formats.annotations import Annotation, tier_name
from artasr.formats.ipa_features import NIL
from artasr.formats.labels import Interval
from artasr.graphs.lexicon import SILENCE
from artasr.models.continuity import Articulation
from artasr.recogniser.joining import covering
from artasr.report.pages import data_url, write_page

LONGEST_VIEW_HOURS = 2  # the page holds the audio, about 100 MB an hour
_HIGHEST_RATE = 16_000
_TILE_SECONDS = 20
_WINDOW_SECONDS, _BINS, _RANGE_DB = 0.006, 128, 55  # a wide-band spectrogram, which shows formants
_DETAILED_SECONDS = 120
_MOST_CHANNELS, _MOST_COLOURS = 12, 20
_DOUBTFUL = 0.33  # words that score less than this share of the median are marked


def check_viewable(path: Path, seconds: float) -> None:
    if seconds > 3600 * LONGEST_VIEW_HOURS:
        raise InputError(
            f"{path}: is over {LONGEST_VIEW_HOURS} hours, the limit for a page; use `artasr align` and Praat"
        )


def write_view(
    path: Path,
    waveform: Tensor,
    sample_rate: int,
    found: Annotation,
    source: str | None,
    paths: Articulation | None,
) -> None:
    """`source` says how the words were found."""
    duration, rate = len(waveform) / sample_rate, min(sample_rate, _HIGHEST_RATE)
    parts, is_detailed = list(_resampled_parts(waveform, sample_rate, rate)), duration <= _DETAILED_SECONDS
    audio, gain = io.BytesIO(), 1 / max(max(float(part.abs().max()) for part in parts), 1)
    with soundfile.SoundFile(audio, "w", rate, 1, "PCM_16", format="FLAC") as file:
        for part in parts:
            file.write((gain * part).numpy())
    loudest = max(float(_levels(part, rate, 0.01).max()) for part in parts)
    scores = {tier_name(speaker, "words"): own.scores for speaker, own in found.speakers.items()}
    scores = scores if len(scores) > 1 else {"words": found.scores}
    write_page(
        path,
        "view.html",
        title=found.recording.name,
        source=source,
        duration=duration,
        audio=data_url("audio/flac", audio.getvalue()),
        top_khz=rate / 2000,
        tiles=[
            (len(part) / rate, _tile(_levels(part, rate, 0.001 if is_detailed else 0.005) - loudest))
            for part in parts
        ],
        tiers={name: _cells(name, tier) for name, tier in found.tiers.items()},
        scores=scores,
        doubtful=_DOUBTFUL * float(np.median([score for own in scores.values() for score in own] or [0])),
        lines={} if paths is None else _lines(paths, 1 if is_detailed else 3),
    )


def _cells(name: str, tier: Sequence[Interval]) -> list[tuple[float, float, str, str]]:
    """Silences are left blank. A tier with few values shows each in a colour, with equal neighbours as one."""
    kind = name.rpartition(" - ")[2]  # a speaker's name may stand before it
    if kind == "words":
        return [(*one, "") for one in tier]
    values = sorted({one.label for one in tier})
    is_feature = kind != "phones" and not kind.startswith("band ") and len(values) <= _MOST_COLOURS
    colours = {
        value: f"hsl({137.5 * at % 360:.0f} 60% 88%)"
        for at, value in enumerate(values)
        if is_feature and value != NIL
    }
    return [
        (*one, colours.get(one.label, ""))
        for one in covering(tier, tier[-1].end, is_feature)
        if one.label.partition(".")[0] != SILENCE
    ]


def _resampled_parts(waveform: Tensor, old_rate: int, new_rate: int) -> Iterator[Tensor]:
    """Each is resampled with a second on either side, so that no joint is heard."""
    for start in range(0, math.ceil(len(waveform) / old_rate), _TILE_SECONDS):
        lead = min(start, 1)
        part = resample(
            waveform[(start - lead) * old_rate : (start + _TILE_SECONDS + 1) * old_rate], old_rate, new_rate
        )
        if len(part := part[lead * new_rate : (lead + _TILE_SECONDS) * new_rate]):
            yield part


def _levels(part: Tensor, rate: int, step_seconds: float) -> Tensor:
    """(bins, steps) decibels, with the usual lift of high frequencies."""
    window = torch.hann_window(round(_WINDOW_SECONDS * rate))
    lifted = torch.diff(part, prepend=part[:1])
    spectra = torch.stft(
        lifted,
        2 * _BINS,
        round(step_seconds * rate),
        len(window),
        window,
        pad_mode="constant",
        return_complex=True,
    )
    return 20 * (spectra.abs() + 1e-7).log10()


def _tile(levels: Tensor) -> str:
    darkness = (levels.flip(0) / _RANGE_DB + 1).clamp(0, 1).numpy()
    buffer = io.BytesIO()
    Image.fromarray((255 * (1 - darkness)).astype(np.uint8)).save(buffer, "JPEG", quality=75)
    return data_url("image/jpeg", buffer.getvalue())


def _lines(paths: Articulation, step: int) -> dict[str, tuple[str, float, float]]:
    """Each channel's points, as milliseconds and heights from 0 to 100, with its lowest and highest value."""
    lines, times = {}, (1000 * paths.times[::step]).tolist()
    for name, values in zip(paths.names[:_MOST_CHANNELS], paths.values[::step].T.cpu(), strict=False):
        lowest, highest = float(values.min()), float(values.max())
        heights = (95 - 90 * (values - lowest) / max(highest - lowest, 1e-9)).tolist()
        lines[name] = (
            " ".join(f"{x:.0f},{y:.1f}" for x, y in zip(times, heights, strict=True)),
            lowest,
            highest,
        )
    return lines
