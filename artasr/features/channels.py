"""Telling from loudness which channel of a recording is each speaker's own."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from torch import Tensor

from artasr.features.front_end import POWER_FLOOR
from artasr.features.pauses import frame_powers

_FRAME_SECONDS = 0.05
_LEAST_SOLO_SECONDS = 0.3
_OWN_DB = 3  # that a speaker must favour one channel by, beyond what the others do
_SPEECH_DB = 10  # above a channel's quiet frames
_FAINT_DB = 20  # below the speaker's loudest channel; a microphone of their own is never fainter
_ALIKE_DB = 3  # by which the channels' levels drift apart, if they all hold the same sound


def channel_powers(channels: Iterable[tuple[Tensor, int]]) -> np.ndarray:
    """(channels, frames) powers, from the waveforms one at a time."""
    powers = [
        frame_powers(samples, max(int(len(samples) / rate / _FRAME_SECONDS), 1), rate * _FRAME_SECONDS)
        for samples, rate in channels
    ]
    return np.stack([own[: min(map(len, powers))] for own in powers]) + POWER_FLOOR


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
    """The channel, counted from 1, of each speaker who clearly has one. `turns` gives their starts and ends.

    A speaker's level in each channel is taken where nobody else talks. It is compared with the other speakers'
    levels there, so neither a loud voice nor a channel's gain decides.
    """
    talks = np.zeros((len(turns), powers.shape[1]), bool)
    for row, own in zip(talks, turns.values(), strict=True):
        for start, end in own:
            row[max(round(start / _FRAME_SECONDS), 0) : max(round(end / _FRAME_SECONDS), 0)] = True
    if len(turns) == 1:  # the other party may be untyped
        talks = np.concatenate([talks, ~talks])
    solos = talks & (talks.sum(0) == 1)
    is_heard = solos.sum(1) * _FRAME_SECONDS >= _LEAST_SOLO_SECONDS
    if is_heard.sum() < 2:
        return {}
    levels = 10 * np.log10([powers[:, own].mean(1) for own in solos[is_heard]])  # (speakers, channels)
    favour = levels - (levels.max(0) + levels.min(0)) / 2
    floors = 10 * np.log10(np.percentile(powers, 10, axis=1))
    found = {}
    speakers = [name for name, heard in zip(turns, is_heard, strict=False) if heard]
    for name, own, favoured in zip(speakers, levels, favour, strict=False):
        usable = (own > floors + _SPEECH_DB) & (own > own.max() - _FAINT_DB)
        best = int(np.where(usable, favoured, -np.inf).argmax())
        if usable[best] and favoured[best] - favoured.min() >= _OWN_DB:
            found[name] = best + 1
    return found
