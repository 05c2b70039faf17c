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

from artasr.kernels.cpu.threads import kernel

STEP_SECONDS = 0.03
# Costs are in units of the mean over phones at a step.
_ANY_SPEECH = (
    0.75  # a step of speech that is not in the transcript, until the model has been heard on this voice
)
_ANY_SPEECH_EXCESS = 0.3  # and then, over a step of the usual word
_SKIP = 0.5  # each phone of a word that is not in the recording
_PAUSE, _MISMATCH = 0.5, 5.0  # entering them
_SILENT = 0.5  # a step is no speech if silence costs no more than this
_IN_SILENCE = 2.0  # a step of a phone inside a long pause
_HEAD_START = 0.5  # of what it would cost to skip the rest, so that the band does not wait in a gap
_CHUNK_STEPS = 128  # between moves of the band
_BANDS = (512, 2048, 8192, 32768)  # states on either side of the best
_CONFIRMED_SHARE = 0.1  # if no more than this is unexplained, two bands that agree settle it
_SKIPPED = 4  # a smaller move is the number of states that were stepped over or left


class Anchors(NamedTuple):
    spans: np.ndarray  # (words, 2) the first step and the one after the last; equal for a skipped word
    unexplained: np.ndarray  # (steps,) whether it holds speech that no word took
    cost: float


class _Chain(NamedTuple):
    columns: np.ndarray  # (S,) of the costs; a pause's and a mismatch's are the last two
    others: (
        np.ndarray
    )  # (S,) the same for a second pronunciation, which may take the first's place at any phone
    skips: np.ndarray  # (S,) for a mismatch, the cost of skipping the word before it; else -1
    entries: np.ndarray  # (S,) the cost of entering
    owed: np.ndarray  # (S,) the cost of skipping all that is still to come


def step_costs(scores: Tensor, frames_a_step: int) -> np.ndarray:
    """(T, phones) scores to (steps, phones) costs."""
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
            [*between, *(one for word in words for one in (*_resized(word[at], len(word[0])), *between))],
            np.int32,
        )
        for at in (0, -1)
    )
    gaps, skips = np.flatnonzero(columns == mismatch), np.full(len(columns), -1.0)
    skips[gaps] = np.r_[np.inf, skip * lengths]
    entries = _PAUSE * (columns == pause) + _MISMATCH * (columns == mismatch)
    chain = _Chain(columns, others, skips, entries, skip * (lengths.sum() - np.cumsum(columns < pause)))

    if not trusting:
        path = _search(table, chain, _BANDS[0])[1][:-2]
        (spoken,) = np.nonzero(columns[path] < pause)
        own = np.minimum(table[spoken, columns[path[spoken]]], table[spoken, others[path[spoken]]])
        table[:-2, mismatch] = silent.clip(max=own.mean() + _ANY_SPEECH_EXCESS if len(own) else any_speech)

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
    """The best path's cost and states. Only each chunk's start is kept, and the way back computes it again."""
    size, starts = len(chain.columns), range(0, len(costs), _CHUNK_STEPS)
    totals, low, high, best, spent = np.full(size, np.inf, np.float32), 0, 1, 0, 0.0
    totals[0] = 0
    kept, no_moves = [], np.empty((0, 0), np.uint8)
    for start in starts:
        totals[best + band + _CHUNK_STEPS : high] = np.inf
        low, high = max(best - band, low), min(best + band + _CHUNK_STEPS, size)
        own = totals[low:high]
        kept.append((low, own.copy()))
        _advance(costs[start : start + _CHUNK_STEPS], chain, own, low, no_moves)
        spent += float(least := own.min())
        own -= least
        best = low + int((own + _HEAD_START * chain.owed[low:high]).argmin())

    endings = totals[low:high] + chain.owed[low:high]
    state, path = low + int(endings.argmin()), np.empty(len(costs), np.int64)
    for start, (low, own) in zip(reversed(starts), reversed(kept), strict=True):
        chunk = costs[start : start + _CHUNK_STEPS]
        moves = np.empty((len(chunk), state + 1 - low), np.uint8)
        _advance(chunk, chain, own[: state + 1 - low], low, moves)
        state = _trace(moves, chain, low, state, path[start : start + len(chunk)])
    return spent + float(endings.min()), path


@kernel
def _advance(costs: np.ndarray, chain: _Chain, totals: np.ndarray, low: int, moves: np.ndarray) -> None:
    """Carry the `totals` of the states from `low` on through the steps, and note the `moves` if there is room."""
    columns, others, skips, entries = (
        chain.columns[low:],
        chain.others[low:],
        chain.skips[low:],
        chain.entries[low:],
    )
    for step in range(len(costs)):
        one_back = two_back = three_back = last_mismatch = np.inf
        begins_word = False
        for state in range(len(totals)):
            own = totals[state] + 0.0  # in double precision
            best, move = own, 0
            if one_back + entries[state] < best:
                best, move = one_back + entries[state], 1
            if begins_word and two_back < best:
                best, move = two_back, 2
            if begins_word and three_back < best:
                best, move = three_back, 3
            best += min(costs[step, columns[state]], costs[step, others[state]])
            if skips[state] >= 0:
                if last_mismatch + skips[state] < best:
                    best, move = last_mismatch + skips[state], _SKIPPED
                last_mismatch = best
            begins_word = skips[state] >= 0
            three_back, two_back, one_back, totals[state] = two_back, one_back, own, best
            if len(moves):
                moves[step, state] = move


@kernel
def _trace(moves: np.ndarray, chain: _Chain, low: int, state: int, path: np.ndarray) -> int:
    for step in range(len(moves) - 1, -1, -1):
        while moves[step, state - low] == _SKIPPED:
            state -= 1
            while chain.skips[state] < 0:
                state -= 1
        path[step] = state
        state -= moves[step, state - low]
    return state
