"""Sub-phone units, cut from state-level alignments."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.graphs import Segmentation
from artasr.graphs.lexicon import SILENCE

_PARTS = {"stop": ("closure", "burst"), "diphthong": ("start", "end")}


class TimedUnits(NamedTuple):
    """The segments of several utterances, one utterance after another. Their frames are numbered in the same way."""

    units: Tensor  # (segments,)
    durations: Tensor  # (segments,) in frames
    utterances: Tensor  # (segments,)

    @property
    def starts(self) -> Tensor:
        return self.durations.cumsum(0) - self.durations

    @property
    def owners(self) -> Tensor:
        """The segment that each frame belongs to."""
        return torch.repeat_interleave(self.durations)

    def neighbours(self, step: int) -> Tensor:
        """Find the segment `step` after each, or the segment itself where that lies outside its utterance."""
        segments = torch.arange(len(self.units), device=self.units.device)
        other = (segments + step).clamp(0, len(segments) - 1)
        return torch.where(
            (other == segments + step) & (self.utterances[other] == self.utterances), other, segments
        )


class Inventory:
    """The sub-phone units of a phone set.

    If `parts` is "paper", a stop is a closure and a burst, and a diphthong is two halves. If it is "states", each
    HMM state is a unit.
    """

    def __init__(self, phones: Sequence[str], classes: Mapping[str, str], states: int, parts: str) -> None:
        if parts not in ("paper", "states"):
            raise InputError(f'parts is "{parts}"; choose paper or states')
        self.phones, self.states, self.by_state = list(phones), states, parts == "states"
        kinds = [classes.get(phone) for phone in phones]
        phone_parts = [
            range(1, states + 1) if self.by_state else _PARTS.get(kind or "", [""]) for kind in kinds
        ]
        self.names = [
            f"{phone}.{part}" if part else phone
            for phone, names in zip(phones, phone_parts, strict=True)
            for part in names
        ]
        self.phone_of = torch.repeat_interleave(torch.tensor([len(names) for names in phone_parts]))
        self._first = torch.searchsorted(self.phone_of, torch.arange(len(phones)))
        self._is = {
            name: torch.tensor([kind == name for kind in kinds]) for name in ("stop", "diphthong", "nasal")
        }
        self._is_silence = torch.tensor([phone == SILENCE for phone in phones])
        self.shifts = (self._is["stop"] | self._is["nasal"])[self.phone_of]  # whose boundaries may move

    def cut(self, alignments: Sequence[Tensor | Segmentation]) -> TimedUnits:
        """Cut alignments into units. Each is a state for every frame, or phones whose states are equally long."""
        rows = [
            self._states_of(alignment) if isinstance(alignment, Segmentation) else alignment.cpu()
            for alignment in alignments
        ]
        states, utterances = (
            torch.cat(rows),
            torch.repeat_interleave(torch.tensor([len(row) for row in rows])),
        )
        phones, places = states // self.states, states % self.states
        begins = _changes(utterances)
        new_run = begins | _changes(states)
        if self.by_state:
            units, new_unit = states, new_run
        else:
            runs = new_run.cumsum(0) - 1
            lengths = runs.bincount()[runs]
            progress = places + (torch.arange(len(states)) - torch.nonzero(new_run)[runs, 0] + 0.5) / lengths
            # Every state takes a frame, so a last state with no more than that shows no burst.
            is_burst = self._is["stop"][phones] & (places == self.states - 1) & (lengths > 1)
            units = self._first[phones] + (
                is_burst | (self._is["diphthong"][phones] & (progress > self.states / 2))
            )
            new_unit = begins | _changes(units) | (new_run & (places == 0) & ~self._is_silence[phones])
        return TimedUnits(units[new_unit], (new_unit.cumsum(0) - 1).bincount(), utterances[new_unit])

    def _states_of(self, timed: Segmentation) -> Tensor:
        if unknown := sorted(set(timed.phones) - set(self.phones)):
            raise InputError(f"the model has no phone {', '.join(unknown)}; use those it was trained on")
        return timed.states([self.phones.index(phone) for phone in timed.phones], self.states)


def _changes(values: Tensor) -> Tensor:
    return values.diff(prepend=values.new_full((1,), -1)) != 0


def distinct_rows(keys: Tensor) -> tuple[Tensor, Tensor]:
    """Group equal rows. Return one row's number for each group, and each row's group."""
    rows = keys.cpu().numpy()
    as_bytes = rows.view(f"V{rows.strides[0]}")[:, 0]  # np.unique(axis=0) is far slower
    _, firsts, groups = np.unique(as_bytes, return_index=True, return_inverse=True)
    return torch.from_numpy(firsts).to(keys.device), torch.from_numpy(groups).to(keys.device)
