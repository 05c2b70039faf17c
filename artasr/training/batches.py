"""Utterances of similar length in padded batches."""

import copy
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self, TypeVar

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from artasr import ranks
from artasr.data.cache import cache_root, writing_cache
from artasr.data.corpus import Utterance
from artasr.data.feature_store import FeatureStore

Result = TypeVar("Result")
Group = tuple[Utterance, ...]

_INFERENCE_FRAMES = 4000  # a context-dependent tier has thousands of score columns
_GRAPH_BYTES, _FEATURE_BYTES = 32 << 20, 64 << 20  # that stay in memory; the rest is read from disk each time


class Batch(NamedTuple):
    features: Tensor  # (B, T, D)
    graphs: Any  # what was compiled for it
    lengths: Tensor  # (B,)


def by_length(store: FeatureStore, utterances: Iterable[Utterance], batch_frames: int) -> list[Group]:
    """Groups of at most `batch_frames` frames with padding, or of one longer utterance."""
    groups: list[list[Utterance]] = []
    for utterance in sorted(utterances, key=store.length, reverse=True):
        if not groups or (len(groups[-1]) + 1) * store.length(groups[-1][0]) > batch_frames:
            groups.append([])
        groups[-1].append(utterance)
    return list(map(tuple, groups))


class CompiledGraphs:
    """Each group's graphs, built when they are first needed, and from then on read back."""

    def __init__(
        self, label_of: Callable[[Utterance], Any], compile_batch: Callable[[list[Any]], Any]
    ) -> None:
        self._label_of, self._compile = label_of, compile_batch
        self._places: dict[Group, int] = {}
        self._file = tempfile.SpooledTemporaryFile(_GRAPH_BYTES, dir=str(cache_root()))  # noqa: SIM115
        weakref.finalize(self, _discard, self._file)

    def __getitem__(self, group: Group) -> Any:
        if group not in self._places:
            packed = ranks.to_bytes(self._compile([self._label_of(one) for one in group]))
            with writing_cache(cache_root()):
                self._places[group] = self._file.seek(0, 2)
                self._file.write(packed)
                self._file.flush()
        self._file.seek(self._places[group])
        return pickle.load(self._file)


def _discard(file: Any) -> None:
    with suppress(OSError):  # a full disk was reported when the writing failed
        file.close()


class Batches:
    """Each item is a batch of one of the `groups`."""

    def __init__(self, store: FeatureStore, groups: Sequence[Group], graphs: CompiledGraphs) -> None:
        self._store, self.groups, self.graphs = store, groups, graphs
        self._held: dict[Group, tuple[Tensor, Tensor]] = {}
        self._room = _FEATURE_BYTES

    @classmethod
    def of(
        cls,
        store: FeatureStore,
        labels: Mapping[Utterance, Any],
        compile_batch: Callable[[list[Any]], Any],
        batch_frames: int,
    ) -> Self:
        return cls(
            store, by_length(store, labels, batch_frames), CompiledGraphs(labels.__getitem__, compile_batch)
        )

    def __len__(self) -> int:
        return len(self.groups)

    def __getitem__(self, index: int) -> Batch:
        group = self.groups[index]
        features, lengths = self._held.get(group) or padded(self._store, group)
        if group not in self._held and features.nbytes <= self._room:
            self._held[group], self._room = (features, lengths), self._room - features.nbytes
        return Batch(features, self.graphs[group], lengths)

    def own_share(self) -> tuple[Self, list[bool]]:
        """This rank's part of each batch, and whether it counts. A rank with none of its own repeats another's."""
        shares, own = [group[ranks.rank() :: ranks.size()] for group in self.groups], copy.copy(self)
        own.groups = [share or group[-1:] for share, group in zip(shares, self.groups, strict=True)]
        return own, list(map(bool, shares))


def padded_batches(
    store: FeatureStore, utterances: Sequence[Utterance], like: Tensor
) -> Iterator[tuple[Group, Tensor, Tensor]]:
    """Groups with their features and lengths, for work that needs no graphs."""
    for group in by_length(store, utterances, _INFERENCE_FRAMES):
        features, lengths = padded(store, group)
        yield group, features.to(like), lengths


def by_batches(
    function: Callable[[Tensor, Tensor], Sequence[Result]],
    store: FeatureStore,
    utterances: Sequence[Utterance],
    like: Tensor,
    description: str,
) -> dict[Utterance, Result]:
    """Each utterance's result, from a function of features and lengths. The ranks share the batches."""

    def results(group: Group) -> Sequence[Result]:
        features, lengths = padded(store, group)
        return function(features.to(like), lengths)

    groups = by_length(store, utterances, _INFERENCE_FRAMES)
    return {
        one: result
        for group, own in zip(groups, ranks.each(results, groups, description), strict=True)
        for one, result in zip(group, own, strict=True)
    }


def padded(store: FeatureStore, utterances: Sequence[Utterance]) -> tuple[Tensor, Tensor]:
    features = [store[utterance] for utterance in utterances]
    return pad_sequence(features, batch_first=True), torch.tensor([len(frames) for frames in features])
