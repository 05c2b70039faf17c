"""Utterances of similar length in padded batches."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence
from torch.utils.data import Dataset

from artasr.data.corpus import Utterance
from artasr.data.feature_store import FeatureStore
from artasr.progress import progress

_INFERENCE_FRAMES = 4000  # a context-dependent tier has thousands of score columns


class Batch(NamedTuple):
    features: Tensor  # (B, T, D)
    graphs: Any  # what was compiled for it
    lengths: Tensor  # (B,)


def by_length(
    store: FeatureStore, utterances: Iterable[Utterance], batch_frames: int
) -> list[list[Utterance]]:
    """Groups of at most `batch_frames` frames with padding, or of one longer utterance."""
    groups: list[list[Utterance]] = []
    for utterance in sorted(utterances, key=store.length, reverse=True):
        if not groups or (len(groups[-1]) + 1) * store.length(groups[-1][0]) > batch_frames:
            groups.append([])
        groups[-1].append(utterance)
    return groups


class Batches(Dataset[Batch]):
    """Each item is a batch. Graphs are compiled once; features are read from the store each time."""

    def __init__(
        self,
        store: FeatureStore,
        graphs: Mapping[Utterance, Any],
        compile_batch: Callable[[list[Any]], Any],
        batch_frames: int,
    ) -> None:
        self._store, self.utterances = store, by_length(store, graphs, batch_frames)
        self.graphs = [
            compile_batch([graphs[one] for one in group]) for group in progress(self.utterances, "graphs")
        ]

    def __len__(self) -> int:
        return len(self.utterances)

    def __getitem__(self, index: int) -> Batch:
        features, lengths = padded(self._store, self.utterances[index])
        return Batch(features, self.graphs[index], lengths)


def padded_batches(
    store: FeatureStore, utterances: Sequence[Utterance], like: Tensor
) -> Iterator[tuple[list[Utterance], Tensor, Tensor]]:
    """Groups with their features and lengths, for work that needs no graphs."""
    for group in by_length(store, utterances, _INFERENCE_FRAMES):
        features, lengths = padded(store, group)
        yield group, features.to(like), lengths


def padded(store: FeatureStore, utterances: Sequence[Utterance]) -> tuple[Tensor, Tensor]:
    features = [store[utterance] for utterance in utterances]
    return pad_sequence(features, batch_first=True), torch.tensor([len(frames) for frames in features])
