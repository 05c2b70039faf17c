"""Between (T, P) scores and a graph's states, LANES frames at a time.

Fetching each state's column frame by frame would take a load for every value. Here a tile of frames is turned, so
that a column is one vector. A block of states then picks its columns' vectors, and turns them back.
"""

from typing import Any, NamedTuple

import numpy as np

from artasr.compiling import kernel
from artasr.kernels.cpu import simd
from artasr.kernels.cpu.simd import LANES, element, inline, load, maximum, store

_WIDEST_SCORE = 2.0e4  # beyond it, float32 cannot split a score into mantissa and exponent


class Columns(NamedTuple):
    """Places are in a turned tile, where column p starts at p * LANES."""

    width: int  # P, which is at least LANES
    used: np.ndarray  # the place of each column that the graph reads
    runs: np.ndarray  # the first of each LANES neighbouring columns among which it reads any
    places: np.ndarray  # of each state's column
    ranks: np.ndarray  # the same in a tile that holds only the used columns
    # (LANES + 1, LANES) where the frames of a tile start, if it has so many; the last repeats.
    frames: np.ndarray


@kernel
def find_columns(pdfs: np.ndarray, count: int, stride: int) -> Columns:
    """`stride` is the number of scores from one row of a tile to the next: `count`, if the rows are frames."""
    rank_of, places, ranks = np.full(count, -1), np.full(len(pdfs), 0), np.full(len(pdfs), 0)
    for state in range(len(pdfs)):
        rank_of[pdfs[state]] = 0
    used, runs, found, made = np.full(len(pdfs), 0), np.full(len(pdfs), 0), 0, 0
    for column in range(count):
        if rank_of[column] == 0:
            used[found], rank_of[column] = column * LANES, found
            found += 1
            if made == 0 or column >= runs[made - 1] + LANES:
                runs[made] = min(column // LANES * LANES, count - LANES)
                made += 1
    for state in range(len(pdfs)):
        places[state], ranks[state] = pdfs[state] * LANES, rank_of[pdfs[state]] * LANES
    frames = np.full((LANES + 1, LANES), 0)
    for length in range(1, LANES + 1):
        for frame in range(LANES):
            frames[length, frame] = min(frame, length - 1) * stride
    return Columns(count, used[:found], runs[:made], places, ranks, frames)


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


@inline
def scaled_emissions(
    turned: np.ndarray, columns: Columns, highest: float, least: float, emissions: np.ndarray, start: int
) -> Any:
    """Store exp(score) / 2^shift for each used column from `start`, with each lane's best near 2^highest.

    Those below about 2^least are raised to that, so each is an upper bound.

    Returns:
        The shifts, with NaN in a lane that holds NaN or +inf, or whose best score is out of range.
    """
    poison, top = simd.filled(turned, 0.0), simd.filled(turned, -np.inf)
    for number in range(len(columns.used)):
        logs = load(turned, (element(columns.used, number),))
        top, poison = maximum(logs, top), simd.poisoned(poison, logs)
    poison = poison + simd.where_keys_above(simd.magnitude(top), _WIDEST_SCORE, simd.filled(turned, np.nan))
    top = simd.minimum(maximum(top, -_WIDEST_SCORE), _WIDEST_SCORE)
    shifts = simd.split_exp(top)[1] - highest
    lowest = (shifts + least) * np.log(2.0)
    for number in range(len(columns.used)):
        logs = simd.minimum(maximum(load(turned, (element(columns.used, number),)), lowest), top)
        store(emissions, (start + number * LANES,), simd.shifted_exp(logs, shifts))
    return shifts + poison
