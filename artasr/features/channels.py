"""Telling from loudness which channel of a recording is each speaker's own."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from torch import Tensor

from artasr.features.front_end import POWER_FLOOR
from artasr.features.pauses import frame_powers

_FRAME_SECONDS = 0.05
_LEAST_SOLO_SECONDS = 0.3
_OWN_DB = 3  # a speaker must favour one channel by this much more than the other speakers do
_SPEECH_DB = 10  # speech is this far above a channel's quiet frames
_FAINT_DB = 20  # a speaker's own microphone is never further below their loudest channel
_ALIKE_DB = 3  # the levels of channels that hold the same sound drift apart by less than this


def channel_powers(channels: Iterable[tuple[Tensor, int]]) -> np.ndarray:
    """Compute (channels, frames) powers, reading one channel's waveform at a time."""
    powers = [
        frame_powers(samples, max(int(len(samples) / rate / _FRAME_SECONDS), 1), rate * _FRAME_SECONDS)
        for samples, rate in channels
    ]
    return np.stack([channel[: min(map(len, powers))] for channel in powers]) + POWER_FLOOR


def are_alike(powers: np.ndarray) -> bool:
    """Whether the channels that hold any speech rise and fall together, as one pair of microphones' do."""
    levels = 10 * np.log10(powers)
    levels = levels[np.percentile(levels, 95, axis=1) > np.percentile(levels, 10, axis=1) + _SPEECH_DB]
    if len(levels) < 2:
        return True
    loudest = (levels - levels.max(1, keepdims=True)).max(0)
    loud = levels[:, loudest >= np.percentile(loudest, 70)]
    return bool((loud - loud[0]).std(1).max() < _ALIKE_DB)


def own_channels(powers: np.ndarray, turns: Mapping[str, Sequence[tuple[float, float]]]) -> dict[str, int]:
    """Find the channel, counted from 1, of each speaker who clearly has one. `turns` gives their starts and ends.

    A speaker's level in each channel is taken where nobody else talks. It is compared with the other speakers'
    levels there, so neither a loud voice nor a channel's gain decides.
    """
    talks = np.zeros((len(turns), powers.shape[1]), bool)
    for row, spans in zip(talks, turns.values(), strict=True):
        for start, end in spans:
            row[max(round(start / _FRAME_SECONDS), 0) : max(round(end / _FRAME_SECONDS), 0)] = True
    if len(turns) == 1:  # the other party may be missing from the transcript
        talks = np.concatenate([talks, ~talks])
    solos = talks & (talks.sum(0) == 1)
    is_heard = solos.sum(1) * _FRAME_SECONDS >= _LEAST_SOLO_SECONDS
    if is_heard.sum() < 2:
        return {}
    levels = 10 * np.log10([powers[:, solo].mean(1) for solo in solos[is_heard]])  # (speakers, channels)
    favour = levels - (levels.max(0) + levels.min(0)) / 2
    floors = 10 * np.log10(np.percentile(powers, 10, axis=1))
    found = {}
    speakers = [name for name, heard in zip(turns, is_heard, strict=False) if heard]
    for name, level, favoured in zip(speakers, levels, favour, strict=False):
        usable = (level > floors + _SPEECH_DB) & (level > level.max() - _FAINT_DB)
        best = int(np.where(usable, favoured, -np.inf).argmax())
        if usable[best] and favoured[best] - favoured.min() >= _OWN_DB:
            found[name] = best + 1
    return found
