"""A rough alignment of a long transcript, which says where a recording can be cut for the exact one.

Time goes in steps of a few frames, and the transcript is a chain with one state a phone, and two optional ones
around each word: a pause, and after it a mismatch. A mismatch is dear to enter. It takes any speech, and may skip words
to a later mismatch. A phone's cost at a step is the log of its rank among all phones, so the same constants suit every
model. Only a band of the chain is searched.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from torch import Tensor
from torch.nn.functional import avg_pool1d

from artasr.compiling import kernel

STEP_SECONDS = 0.03
# Costs are in units of the mean over phones at a step.
_ANY_SPEECH = 0.75  # a step of speech that the transcript lacks, until the model's fit to this voice is known
_ANY_SPEECH_EXCESS = 0.3  # after that, such a step costs this much more than a step of the average word
_SKIP = 0.5  # each phone of a word that is not in the recording
_PAUSE, _MISMATCH = 0.5, 5.0  # the costs of entering a pause and a mismatch
_SILENT = 0.5  # a step holds no speech if silence costs no more than this
_IN_SILENCE = 2.0  # a step of a phone inside a long pause
# This share of the cost of skipping the rest counts, so that the band does not wait in a gap.
_HEAD_START = 0.5
_CHUNK_STEPS = 128  # the steps between moves of the band
_BANDS = (512, 2048, 8192, 32768)  # the states that are searched on either side of the best
_CONFIRMED_SHARE = 0.1  # if no more than this is unexplained, two bands that agree settle it
_REACH = 3  # the states that the longest move covers without skipping a word


class Anchors(NamedTuple):
    spans: np.ndarray  # (words, 2) the first step and the one after the last; equal for a skipped word
    unexplained: np.ndarray  # (steps,) whether it holds speech that no word took
    cost: float


class _Chain(NamedTuple):
    columns: np.ndarray  # (states,) the column of the costs; a pause's and a mismatch's are the last two
    others: np.ndarray  # (states,) the same for a second pronunciation, which may stand in at any phone
    entries: np.ndarray  # (states,) the cost of coming from the state before
    jumps: np.ndarray  # (states,) the same from two or three before: 0 for a word's first phone, else inf
    skips: np.ndarray  # (states,) for a mismatch, the cost of skipping the word from the mismatch before
    mismatches: np.ndarray  # the mismatches' states
    owed: np.ndarray  # (states,) the cost of skipping all that is still to come


def step_costs(scores: Tensor, frames_a_step: int) -> np.ndarray:
    """Turn (frames, phones) scores into (steps, phones) costs."""
    steps = avg_pool1d(scores.T[None], frames_a_step, ceil_mode=True)[0].T
    ranks = steps.argsort(dim=1, descending=True, stable=True).argsort(dim=1).numpy()
    logs = np.log(np.arange(1, scores.shape[1] + 1, dtype=np.float32))
    return logs[ranks] / max(logs.mean(), 1e-6)


def silent_costs(steps: int, phones: int, silence: int) -> np.ndarray:
    costs = np.full((steps, phones), _IN_SILENCE, np.float32)
    costs[:, silence] = 0
    return costs


def find_anchors(
    costs: np.ndarray, words: Sequence[Sequence[Sequence[int]]], silence: int, trusting: bool = False
) -> Anchors:
    """Place the `words`, given as pronunciations in phone numbers. The band widens until that changes nothing.

    If `trusting`, the transcript is taken to be right, which suits a model that is still poor.
    """
    any_speech, skip = (1.0, 3.0) if trusting else (_ANY_SPEECH, _SKIP)
    silent, pause, mismatch = costs[:, silence], costs.shape[1], costs.shape[1] + 1
    table = np.full((len(costs) + 2, mismatch + 1), np.inf, np.float32)
    table[:-2] = np.column_stack([costs, silent.clip(max=1), silent.clip(max=any_speech)])
    table[-2:, pause:] = 0  # two more steps, so that every path ends between words
    lengths, between = np.array([len(word[0]) for word in words], np.int64), (pause, mismatch)
    columns, others = (
        np.array(
            [*between, *(phone for word in words for phone in (*_resized(word[at], len(word[0])), *between))],
            np.uint32,
        )
        for at in (0, -1)
    )
    gaps = np.flatnonzero(columns == mismatch)
    entries = (_PAUSE * (columns == pause) + _MISMATCH * (columns == mismatch)).astype(np.float32)
    jumps, skips = np.full((2, len(columns)), np.inf, np.float32)
    jumps[gaps[:-1] + 1], skips[gaps[1:]] = 0, skip * lengths
    owed = skip * (lengths.sum() - np.cumsum(columns < pause))
    chain = _Chain(columns, others, entries, jumps, skips, gaps, owed)

    if not trusting:
        path = _search(table, chain, _BANDS[0])[1][:-2]
        (spoken,) = np.nonzero(columns[path] < pause)
        word_costs = np.minimum(table[spoken, columns[path[spoken]]], table[spoken, others[path[spoken]]])
        table[:-2, mismatch] = silent.clip(
            max=word_costs.mean() + _ANY_SPEECH_EXCESS if len(word_costs) else any_speech
        )

    last_cost = np.inf
    for band in _BANDS:
        cost, path = _search(table, chain, band)
        path = path[:-2]
        spans = np.column_stack(
            [np.searchsorted(path, gaps[:-1], "right"), np.searchsorted(path, gaps[1:] - 1)]
        )
        unexplained = (columns[path] == mismatch) & (silent > _SILENT)
        skipped = np.mean(spans[:, 0] == spans[:, 1]) if len(words) else 0
        agrees = abs(cost - last_cost) < 1 and max(skipped, unexplained.mean()) <= _CONFIRMED_SHARE
        if agrees or band >= len(columns):
            break
        last_cost = cost
    return Anchors(spans, unexplained, cost)


def _resized(phones: Sequence[int], length: int) -> list[int]:
    return [phones[(2 * place + 1) * len(phones) // (2 * length)] for place in range(length)]


def _search(costs: np.ndarray, chain: _Chain, band: int) -> tuple[float, np.ndarray]:
    """Find the best path's cost and states. Only each chunk's start is kept; the backtrace recomputes the rest."""
    size, starts = len(chain.columns), range(0, len(costs), _CHUNK_STEPS)
    totals, low, high, best, spent = np.full(size, np.inf, np.float32), 0, 1, 0, 0.0
    totals[0] = 0
    kept = []
    for start in starts:
        totals[best + band + _CHUNK_STEPS : high] = np.inf
        low, high = max(best - band, low), min(best + band + _CHUNK_STEPS, size)
        in_band, chunk = totals[low:high], costs[start : start + _CHUNK_STEPS]
        kept.append((low, in_band.copy()))
        in_band[:] = _advance(chunk, chain, in_band, low, 2)[len(chunk) % 2, _REACH:]
        spent += float(least := in_band.min())
        in_band -= least
        best = low + int((in_band + _HEAD_START * chain.owed[low:high]).argmin())

    endings = totals[low:high] + chain.owed[low:high]
    state, path = low + int(endings.argmin()), np.empty(len(costs), np.int64)
    for start, (low, in_band) in zip(reversed(starts), reversed(kept), strict=True):
        chunk = costs[start : start + _CHUNK_STEPS]
        rows = _advance(chunk, chain, in_band[: state + 1 - low], low, len(chunk) + 1)
        state = _trace(rows, chain, low, state, path[start : start + len(chunk)])
    return spent + float(endings.min()), path


@kernel
def _advance(costs: np.ndarray, chain: _Chain, totals: np.ndarray, low: int, count: int) -> np.ndarray:
    """Carry the `totals` of the states from `low` on through the steps. Row `step % count` has those after `step`."""
    size = len(totals)
    rows = np.full((count, _REACH + size), np.inf, np.float32)
    for state in range(size):
        rows[0, _REACH + state] = totals[state]
    columns, others, entries, jumps = (
        chain.columns[low:],
        chain.others[low:],
        chain.entries[low:],
        chain.jumps[low:],
    )
    mismatches = chain.mismatches[_below(chain.mismatches, low) : _below(chain.mismatches, low + size)]
    for step in range(len(costs)):
        old, new, step_cost = rows[step % count], rows[(step + 1) % count, _REACH:], costs[step]
        for state in range(size):
            new[state] = min(
                old[state + 3],
                old[state + 2] + entries[state],
                min(old[state + 1], old[state]) + jumps[state],
            )
        for state in range(size):
            new[state] += min(step_cost[columns[state]], step_cost[others[state]])
        last = np.float32(np.inf)
        for state in mismatches:
            last = min(last + chain.skips[state], new[state - low])
            new[state - low] = last
    return rows


@kernel
def _trace(rows: np.ndarray, chain: _Chain, low: int, state: int, path: np.ndarray) -> int:
    """Fill in the `path` that ends in `state`, and give the state before it."""
    for step in range(len(path) - 1, -1, -1):
        old, new, shift = rows[step], rows[step + 1], _REACH - low
        while chain.skips[state] < np.inf:
            before = chain.mismatches[_below(chain.mismatches, state) - 1]
            if before < low or new[before + shift] + chain.skips[state] != new[state + shift]:
                break
            state = before
        path[step], best, move = state, old[state + shift], 0
        for back in range(1, _REACH + 1):
            total = old[state + shift - back] + (chain.entries[state] if back == 1 else chain.jumps[state])
            if total < best:
                best, move = total, back
        state -= move
    return state


@kernel
def _below(ordered: np.ndarray, value: int) -> int:
    """Count the entries below `value`. `np.searchsorted` takes numba seconds to compile."""
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] < value else (low, middle)
    return low
