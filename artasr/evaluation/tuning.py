"""Choosing the language weight and the word penalty on development speech."""

import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from artasr.decoding.lattice import Lattice, WordString
from artasr.decoding.tree_search import SearchSettings
from artasr.evaluation.error_rates import count_errors
from artasr.values import Amount, Count, Number, Positive, Size

_ROUNDS = 6
_LIST_LENGTH = 20
_WEIGHT_STEPS = np.linspace(-2, 2, 25)  # doublings of the starting weight
_PENALTY_STEPS = np.linspace(-4, 4, 33)  # in units of twice the starting weight
_ERRORS_PER_SQUARED_STEP = 0.5
_LONGEST_MOVE = 0.7  # doublings of the weight, in one round
# A lattice serves for weights within so many doublings of its own, and penalties within so many times its weight.
_LATTICE_REACH, _LATTICE_PENALTY_REACH = 1.0, 4.0
_WEIGHT_WITHIN_BEAM = 1.5  # times the usual weight


@dataclass(frozen=True)
class DecodingSettings:
    """A config's changes to a recogniser's `SearchSettings`. None leaves a value as it is, or to be tuned."""

    language_weight: Amount | None
    word_penalty: Number | None
    transition_weight: Amount | None
    beam: Positive | None
    max_active: Size | None
    summed: Count | None
    lattice_beam: Positive | None = None
    lexicon_weight: Positive | None = None
    max_word_ends: Size | None = None
    acoustic_lookahead: Amount | None = None

    @property
    def fixed(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def for_training(self, search: SearchSettings, usual_weight: float) -> SearchSettings:
        """Apply these changes, assuming that the configured beam suits the model's usual language weight."""
        search = replace(search, **self.fixed)
        if self.beam is None:
            return search
        return replace(search, beam=beam_for(search.language_weight, self.beam, usual_weight))


def beam_for(language_weight: float, beam: float, usual_weight: float) -> float:
    """Widen a beam that suits `usual_weight`, or an unlikely word would fall out of it as soon as it is named."""
    return beam * max(1.0, language_weight / (_WEIGHT_WITHIN_BEAM * usual_weight))


class LatticeLists:
    """Gives `tune_weights` its lists from one decoding's lattices. It decodes again only for very different weights."""

    def __init__(self, decode: Callable[[SearchSettings], Sequence[Lattice | None]]) -> None:
        self._decode = decode
        self._decoded: tuple[SearchSettings, Sequence[Lattice | None]] | None = None

    def __call__(self, search: SearchSettings) -> list[list[WordString]]:
        if self._decoded is None or not _are_near(self._decoded[0], search):
            self._decoded = search, self._decode(search)
        return [[] if lattice is None else _strings_around(lattice, search) for lattice in self._decoded[1]]


def _are_near(decoded: SearchSettings, wanted: SearchSettings) -> bool:
    weight, other = (max(search.language_weight, 1e-3) for search in (decoded, wanted))
    is_penalty_near = abs(wanted.word_penalty - decoded.word_penalty) <= _LATTICE_PENALTY_REACH * max(
        weight, 1
    )
    return is_penalty_near and abs(np.log2(other / weight)) <= _LATTICE_REACH


def _strings_around(lattice: Lattice, search: SearchSettings) -> list[WordString]:
    """A long utterance's N best differ in a word or two, so the best under some other weights are listed too."""
    weight, penalty = search.language_weight, search.word_penalty
    strings = lattice.reweighted(weight, penalty).strings(_LIST_LENGTH)
    for factor, step in itertools.product((0.7, 1, 1.4), (-1, 0, 1)):
        strings += lattice.reweighted(factor * weight, penalty + step * weight).strings()
    return strings


def tune_weights(
    decode: Callable[[SearchSettings], Sequence[Sequence[WordString]]],
    references: Sequence[Sequence[str]],
    start: SearchSettings,
    fixed: Collection[str] = (),
) -> SearchSettings:
    """Minimise the expected number of errors in N-best lists, to which those of each new choice are added.

    A development set has few errors, so their plain count is a ragged function of the weights; the
    expectation under each list's posterior is smooth. A move away from `start` must save errors to be made.
    """
    weight_steps, penalty_steps = np.meshgrid(
        np.zeros(1) if "language_weight" in fixed else _WEIGHT_STEPS,
        np.zeros(1) if "word_penalty" in fixed else _PENALTY_STEPS,
    )
    unit = max(start.language_weight, 1.0)
    weights = start.language_weight * 2 ** weight_steps.ravel()
    penalties = start.word_penalty + 2 * unit * penalty_steps.ravel()
    distances = weight_steps.ravel() ** 2 + penalty_steps.ravel() ** 2

    pools: list[dict[tuple[str, ...], tuple[float, float, int, int]]] = [{} for _ in references]
    settings, choice = start, distances.argmin()
    for _ in range(_ROUNDS):
        cost = _ERRORS_PER_SQUARED_STEP * distances
        for pool, reference, strings in zip(pools, references, decode(settings), strict=True):
            for words, acoustic_score, language_score in strings:
                if words not in pool:
                    pool[words] = (
                        acoustic_score,
                        language_score,
                        len(words),
                        count_errors([reference], [words]).errors,
                    )
            if pool:
                acoustic, language, lengths, error_counts = np.array(list(pool.values())).T[..., None]
                scores = acoustic + weights * language - penalties * lengths
                posteriors = np.exp((scores - scores.max(0)) / unit)
                cost += (posteriors * error_counts).sum(0) / posteriors.sum(0)
        # The lists say little about weights far from their own, since they lack the strings that would win there.
        is_near = np.abs(weight_steps.ravel() - weight_steps.flat[choice]) <= _LONGEST_MOVE
        previous, choice = choice, np.where(is_near, cost, np.inf).argmin()
        weight = float(weights[choice])
        beam = beam_for(weight, start.beam, unit)
        settings = replace(start, language_weight=weight, word_penalty=float(penalties[choice]), beam=beam)
        places = np.unravel_index([previous, choice], weight_steps.shape)
        if np.abs(np.diff(places)).max() <= 1:  # so small a move would give the same N-best lists
            break
    return settings


def pattern_search(cost: Callable[[tuple[int, ...]], float], dimensions: int) -> tuple[int, ...]:
    """Walk a grid from its origin, along one axis after another, for as long as the cost falls."""
    known = cache(cost)
    point, previous = (0,) * dimensions, None
    while point != previous:
        previous = point
        for axis, step in itertools.product(range(dimensions), (1, -1)):
            while known(onward := (*point[:axis], point[axis] + step, *point[axis + 1 :])) < known(point):
                point = onward
    return point
