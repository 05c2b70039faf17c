"""Cutting a long recording at its pauses, from its loudness alone.

Models are trained on utterances that were normalised one at a time. So a long recording is scored in pieces of the
same kind, and its long pauses not at all: normalised alone, their noise would be as loud as speech.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import max_pool1d

from artasr.features.front_end import POWER_FLOOR
from artasr.formats.transcripts import LONGEST_PIECE_SECONDS, PAUSE_SECONDS

LONGEST_WHOLE_SECONDS = 30  # a recording up to this long is not cut, unless it has a long pause
_WHOLE_PAUSE_SECONDS = 2  # the shortest pause that counts as long there
MARGIN_SECONDS = 0.25  # this much of a pause stays with the speech beside it
_STEADY_SECONDS, _STEADY_DB = 1.0, 10  # speech never keeps so level for so long
_QUIET_DB, _INAUDIBLE_DB, _DIP_DB = 15, 45, 20  # each is a distance below the loud parts
_DIGITAL_SECONDS = 0.1
_SHORTEST_PIECE_SECONDS = 1.0
_BLOCK_FRAMES = 4096


def frame_powers(waveform: Tensor, frames: int, samples_a_frame: float) -> np.ndarray:
    """Compute each frame's power without its DC offset. The frames do not overlap."""
    edges = (np.arange(frames + 1) * samples_a_frame).round().astype(np.int64).clip(max=len(waveform))
    edges[-1], powers = len(waveform), []
    for first in range(0, frames, _BLOCK_FRAMES):
        block = edges[first : first + _BLOCK_FRAMES + 1]
        samples = waveform[block[0] : block[-1]].double().numpy(force=True)
        starts, counts = (block[:-1] - block[0]).clip(max=len(samples) - 1), np.diff(block).clip(1)
        powers.append(
            np.add.reduceat(samples**2, starts) / counts - (np.add.reduceat(samples, starts) / counts) ** 2
        )
    return np.concatenate(powers).clip(0)


def is_sounding(powers: np.ndarray) -> np.ndarray:
    """Whether each frame holds more than digital silence."""
    return powers > POWER_FLOOR / 100


def find_pieces(powers: np.ndarray, frame_seconds: float) -> list[range]:
    """Find the frames of each piece of speech, in order. What lies between the pieces is silence."""

    def frames(seconds: float) -> int:
        return max(round(seconds / frame_seconds), 1)

    def is_whole(pauses: np.ndarray) -> bool:
        longest_pause = max(map(len, runs(pauses)), default=0) * frame_seconds + 2 * MARGIN_SECONDS
        return len(powers) <= frames(LONGEST_WHOLE_SECONDS) and longest_pause < _WHOLE_PAUSE_SECONDS

    levels = 10 * np.log10(_mean(powers, frames(0.05)) + POWER_FLOOR)
    # Every pause that is found below lies among these frames, so most short recordings need no more.
    if is_whole((levels < levels.max() - _QUIET_DB) | ~is_sounding(powers)):
        return [range(len(powers))]
    highest, lowest = _highest(levels, frames(_STEADY_SECONDS)), -_highest(-levels, frames(_STEADY_SECONDS))
    is_steady = highest - lowest < _STEADY_DB
    speech = np.ones(len(powers), bool)
    if not is_steady.all():
        loud = np.percentile(levels[~is_steady], 95)
        centres = (is_steady & (highest < loud - _QUIET_DB)) | (highest < loud - _INAUDIBLE_DB)
        speech = _highest(centres, frames(_STEADY_SECONDS - 2 * MARGIN_SECONDS)) == 0
        if (sounding := is_sounding(powers)).any():  # no model has heard digital silence
            speech &= (
                _highest(_highest(sounding, frames(_DIGITAL_SECONDS)) == 0, frames(_DIGITAL_SECONDS)) == 0
            )
    if is_whole(~speech):
        return [range(len(powers))]
    stretches = [run for run in runs(speech) if len(run) > frames(_DIGITAL_SECONDS)] or [range(len(powers))]
    dips = _highest(levels, frames(PAUSE_SECONDS)) + 0.1 * _mean(levels, frames(PAUSE_SECONDS) // 3 + 1)
    sizes = frames(_SHORTEST_PIECE_SECONDS), frames(LONGEST_PIECE_SECONDS)
    return [piece for stretch in stretches for piece in _split(stretch, dips / 1.1, *sizes)]


def runs(marks: np.ndarray) -> list[range]:
    """Find the runs of consecutive true values."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return [range(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def _split(stretch: range, levels: np.ndarray, shortest: int, longest: int) -> list[range]:
    """Cut at the deepest dip between loud parts, again and again, while there is a clear one or a piece is too long."""
    pieces, waiting = [], [stretch]
    while waiting:
        piece = waiting.pop()
        level = levels[piece.start : piece.stop]
        depths = np.minimum(np.maximum.accumulate(level), np.maximum.accumulate(level[::-1])[::-1]) - level
        off_centre = np.abs(np.linspace(-1, 1, len(level)))  # the middle wins a tie
        depths = (depths - off_centre)[shortest:-shortest]
        if len(depths) and (len(piece) > longest or depths.max() > _DIP_DB):
            cut = shortest + int(depths.argmax())
            waiting += [piece[cut:], piece[:cut]]
        else:
            pieces.append(piece)
    return pieces


def _mean(values: np.ndarray, width: int) -> np.ndarray:
    padded = np.pad(values, (width // 2, (width - 1) // 2), "edge")
    return np.convolve(padded, np.full(width, 1 / width), "valid")


def _highest(values: np.ndarray, width: int) -> np.ndarray:
    """Take the running maximum over about half of `width` on either side."""
    return max_pool1d(torch.from_numpy(values).float()[None], width | 1, 1, width // 2)[0].numpy()
