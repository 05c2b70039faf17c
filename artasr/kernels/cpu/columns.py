"""Between (T, P) scores and a graph's states, LANES frames at a time.

Fetching each state's column frame by frame would take a load for every value. Here a tile of frames is turned, so
that a column is one vector. A block of states then picks its columns' vectors, and turns them back.
"""

from typing import NamedTuple

import numpy as np

from artasr.compiling import kernel
from artasr.kernels.cpu import simd
from artasr.kernels.cpu.simd import LANES, element, inline


class Columns(NamedTuple):
    """Places are in a turned tile, where column p starts at p * LANES."""

    width: int  # P, which is at least LANES
    used: np.ndarray  # the place of each column that the graph reads
    runs: np.ndarray  # the first of each LANES neighbouring columns among which it reads any
    places: np.ndarray  # of each state's column
    # (LANES + 1, LANES) where the frames of a tile start, if it has so many; the last repeats.
    frames: np.ndarray


@kernel
def find_columns(pdfs: np.ndarray, count: int) -> Columns:
    is_used, places = np.full(count, 0), np.full(len(pdfs), 0)
    for state in range(len(pdfs)):
        is_used[pdfs[state]], places[state] = 1, pdfs[state] * LANES
    used, runs, found, made = np.full(len(pdfs), 0), np.full(len(pdfs), 0), 0, 0
    for column in range(count):
        if is_used[column]:
            used[found] = column * LANES
            found += 1
            if made == 0 or column >= runs[made - 1] + LANES:
                runs[made] = min(column, count - LANES)
                made += 1
    frames = np.full((LANES + 1, LANES), 0)
    for length in range(1, LANES + 1):
        for frame in range(LANES):
            frames[length, frame] = min(frame, length - 1) * count
    return Columns(count, used[:found], runs[:made], places, frames)


@inline
def read_tile(scores: np.ndarray, start: int, length: int, columns: Columns, turned: np.ndarray) -> None:
    """Turn `length` frames from `start`, which counts through all utterances."""
    for number in range(len(columns.runs)):
        run = element(columns.runs, number)
        simd.transpose(
            (scores, start * columns.width + run, columns.frames, length * LANES),
            (turned, run * LANES, LANES),
        )


@inline
def write_tile(turned: np.ndarray, columns: Columns, scores: np.ndarray, start: int, length: int) -> None:
    """The reverse of `read_tile`."""
    for number in range(len(columns.runs)):
        run = element(columns.runs, number)
        simd.transpose(
            (turned, run * LANES, LANES),
            (scores, start * columns.width + run, columns.frames, length * LANES),
        )
