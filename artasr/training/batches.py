"""A Dataset whose items are padded batches of utterances of similar length."""

import copy
import os
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import torch
from lightning.pytorch.utilities import move_data_to_device
from torch import Tensor
from torch.utils.data import Dataset

from artasr.data.batching import Group, by_length, padded
from artasr.data.cache import cache_root, writing_cache
from artasr.data.corpus import Utterance
from artasr.data.feature_store import FeatureStore
from artasr.runtime import ranks

_GRAPH_BYTES, _FEATURE_BYTES = 32 << 20, 64 << 20  # that stay in memory; the rest is read from disk each time


@dataclass(frozen=True, kw_only=True)
class Step:
    """What any training or validation step is told. All ranks take the same number, so that of some does not count."""

    index: int = 0  # in its dataset
    counts: bool = True
    random_state: bytes | None = field(
        default=None, repr=False
    )  # of torch's generator, when the step is to begin

    def to(self, device: torch.device, **options: Any) -> Self:
        return self


@dataclass(frozen=True)
class Batch(Step):
    """Utterances of similar length.

    Attributes:
        features: (batch, frames, dimensions) normalised features, with zeros for padding.
        graphs: the transcripts, compiled for the model's `log_likelihood` or its training criterion.
        lengths: (batch,) the frames in each utterance.
        utterances: the `Utterance` of each row.
    """

    features: Tensor
    graphs: Any
    lengths: Tensor
    utterances: Group = field(repr=False)

    def to(self, device: torch.device, **options: Any) -> Self:
        features, graphs, lengths = move_data_to_device((self.features, self.graphs, self.lengths), device)
        return replace(self, features=features, graphs=graphs, lengths=lengths)


class Labels(Protocol):
    """What is to be learned from each utterance that has a label: a transcript's graph, or an alignment."""

    def __contains__(self, utterance: object, /) -> bool: ...
    def __getitem__(self, utterance: Utterance, /) -> Any: ...


class CompiledGraphs:
    """Each group's compiled labels. They are built when a process first needs them, and from then on read back."""

    def __init__(self, labels: Labels, compile_batch: Callable[[list[Any]], Any]) -> None:
        self.labels, self._compile = labels, compile_batch
        self._process: int | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledGraphs, (self.labels, self._compile)

    def __getitem__(self, group: Group) -> Any:
        if self._process != os.getpid():  # a forked worker must not move its parent's place in the file
            self._process, self._places = os.getpid(), dict[Group, int]()
            self._file = tempfile.SpooledTemporaryFile(_GRAPH_BYTES, dir=str(cache_root()))  # noqa: SIM115
            weakref.finalize(self, _discard, self._file)
        if group not in self._places:
            packed = ranks.to_bytes(self._compile([self.labels[utterance] for utterance in group]))
            with writing_cache(cache_root()):
                self._places[group] = self._file.seek(0, os.SEEK_END)
                self._file.write(packed)
                self._file.flush()
        self._file.seek(self._places[group])
        return pickle.load(self._file)


def _discard(file: Any) -> None:
    with suppress(OSError):  # a full disk was reported when the writing failed
        file.close()


class StepSource(Protocol):
    """What a stage trains on."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: int, /) -> Step: ...

    def own_share(self) -> tuple["StepSource", list[bool]]:
        """Give this rank's part of each step, and whether it counts."""


class Batches(Dataset[Batch]):
    """A `Batch` for each of the `groups`. A DataLoader takes it with `batch_size=None`."""

    def __init__(self, store: FeatureStore, groups: Sequence[Group], graphs: CompiledGraphs) -> None:
        self.store, self.groups, self.graphs = store, groups, graphs
        self._held: dict[Group, tuple[Tensor, Tensor]] = {}
        self._room = _FEATURE_BYTES

    def __len__(self) -> int:
        return len(self.groups)

    def __getitem__(self, index: int) -> Batch:
        group = self.groups[index]
        features, lengths = self._held.get(group) or padded(map(self.store.__getitem__, group))
        if group not in self._held and features.nbytes <= self._room:
            self._held[group], self._room = (features, lengths), self._room - features.nbytes
        return Batch(features, self.graphs[group], lengths, group, index=index)

    def for_validation(self, utterances: Iterable[Utterance], batch_frames: int) -> "Batches":
        """Give batches of the same kind for other utterances, with no augmentation."""
        labelled = filter(self.graphs.labels.__contains__, utterances)
        return Batches(self.store, by_length(self.store, labelled, batch_frames), self.graphs)

    def own_share(self) -> tuple[Self, list[bool]]:
        """A rank with no utterance of its own in a batch repeats another's, which does not count."""
        shares, own = [group[ranks.rank() :: ranks.size()] for group in self.groups], copy.copy(self)
        own.groups = [share or group[-1:] for share, group in zip(shares, self.groups, strict=True)]
        return own, list(map(bool, shares))
