"""Searching in steps of several frames, and then placing the phones' boundaries to the frame."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from artasr.compiling import kernel
from artasr.decoding.evidence import Evidence
from artasr.decoding.hypothesis import TimedPath
from artasr.formats.labels import Interval
from artasr.graphs import Topology
from artasr.kernels.cpu.threads import as_array

_REACH_STEPS = 4  # that a boundary may move


@dataclass(frozen=True)
class ReducedRate:
    """The `topology` in which a model scores steps of `stride` frames. A last part of a step is left out."""

    topology: Topology
    stride: int

    def evidence(self, evidence: Evidence) -> Evidence:
        """Give the evidence that the search reads. A step's transitions have no weights."""
        assert evidence.reduced is not None
        if isinstance(evidence.reduced, Evidence):
            return evidence.reduced
        return Evidence(evidence.reduced, evidence.reduced.new_zeros(len(self.topology.sources)))

    def timing(self, full_rate: Topology, evidence: Evidence, times: np.ndarray) -> "_Timing":
        """`full_rate` is the model's left-to-right topology, of at most `stride` states a phone and no contexts."""
        assert isinstance(evidence.scores, Tensor)
        return _Timing(full_rate, as_array(evidence.scores.float()), times, self.stride)

    def states_of(self, full_rate: Topology, states: Tensor) -> Tensor:
        """Relabel an alignment's frames with the states of `Topology.chain`: a phone's first step, and its others."""
        phones, frames = torch.from_numpy(full_rate.state_phones)[states], torch.arange(len(states))
        begins = torch.cat([torch.tensor([True]), (phones.diff() != 0) | (states.diff() < 0)])
        return 2 * phones + (frames - (frames * begins).cummax(0).values >= self.stride)


@dataclass(frozen=True, eq=False)
class _Timing:
    topology: Topology
    scores: np.ndarray
    times: np.ndarray
    stride: int

    @property
    def step_times(self) -> np.ndarray:
        return np.r_[self.times[: -self.stride : self.stride], self.times[-1]]

    def at_full_rate(self, path: TimedPath) -> TimedPath:
        words, phones, _ = path
        count = self.topology.num_states // len(self.topology.phones)
        steps = np.array([*(phone.start for phone in phones), phones[-1].end], np.int64)
        numbers = self.topology.phone_numbers([phone.label for phone in phones])
        pdfs = (count * numbers[:, None] + np.arange(count)).ravel()
        earliest, latest = (
            self.stride * (steps + reach).repeat(count) for reach in (-_REACH_STEPS, _REACH_STEPS)
        )
        starts = _best_starts(self.scores, pdfs, earliest[:-count], latest[count:])
        time_of = np.interp(np.arange(steps[-1] + 1), steps, self.times[starts[::count]]).tolist()
        words, phones = (
            tuple(Interval(time_of[int(start)], time_of[int(end)], label) for start, end, label in tier)
            for tier in (words, phones)
        )
        return words, phones, torch.from_numpy(pdfs.repeat(np.diff(starts)))


@kernel
def _best_starts(
    scores: np.ndarray, pdfs: np.ndarray, earliest: np.ndarray, latest: np.ndarray
) -> np.ndarray:
    """Run Viterbi along a chain of states, each within its range of frames. Give their first frames, and the end."""
    frames = len(scores)
    firsts, stops = np.maximum(earliest, 0), np.minimum(latest, frames)
    places = np.cumsum(stops - firsts) - stops
    entered = np.zeros(places[-1] + stops[-1], np.bool_)
    best = np.full(frames + 1, -np.inf)  # of the paths that leave the state before, ahead of each frame
    best[0] = 0
    for state in range(len(pdfs)):
        staying, arriving = -np.inf, best[firsts[state]]
        best[firsts[state]] = -np.inf
        for frame in range(firsts[state], stops[state]):
            entered[places[state] + frame] = arriving > staying
            staying = max(arriving, staying) + scores[frame, pdfs[state]]
            arriving, best[frame + 1] = best[frame + 1], staying
    starts = np.full(len(pdfs) + 1, frames)
    for state in range(len(pdfs) - 1, -1, -1):
        frame = starts[state + 1] - 1
        while frame > firsts[state] and not entered[places[state] + frame]:
            frame -= 1
        starts[state] = frame
    return starts
