"""Grouping a store's utterances by length, into padded batches."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from artasr.data.corpus import Utterance
from artasr.data.feature_store import FeatureStore
from artasr.runtime import ranks
from artasr.runtime.rounds import Remember, in_rounds

Result = TypeVar("Result")
Group = tuple[Utterance, ...]

INFERENCE_FRAMES = 4000  # in a batch; a context-dependent tier has thousands of pdfs


def padded(features: Iterable[Tensor]) -> tuple[Tensor, Tensor]:
    """Join (frames, dimensions) features into a batch with zeros for padding, and give each one's length."""
    rows = list(features)
    return pad_sequence(rows, batch_first=True), torch.tensor([len(frames) for frames in rows])


def by_length(store: FeatureStore, utterances: Iterable[Utterance], batch_frames: int) -> list[Group]:
    """Make groups of at most `batch_frames` frames with padding, or of one longer utterance."""
    groups: list[list[Utterance]] = []
    for utterance in sorted(utterances, key=store.length, reverse=True):
        if not groups or (len(groups[-1]) + 1) * store.length(groups[-1][0]) > batch_frames:
            groups.append([])
        groups[-1].append(utterance)
    return list(map(tuple, groups))


def thinned(store: FeatureStore, utterances: Sequence[Utterance], most_frames: int) -> list[Utterance]:
    """Take every so-manyth utterance, so that about `most_frames` remain at most."""
    return list(utterances[:: sum(map(store.length, utterances)) // most_frames + 1])


def padded_batches(
    store: FeatureStore, utterances: Sequence[Utterance], like: Tensor
) -> Iterator[tuple[Group, Tensor, Tensor]]:
    """Give groups with their features and lengths. The features take the device and dtype of `like`."""
    for group in by_length(store, utterances, INFERENCE_FRAMES):
        features, lengths = padded(map(store.__getitem__, group))
        yield group, features.to(like), lengths


def by_groups(
    function: Callable[[Group], Sequence[Result]],
    store: FeatureStore,
    utterances: Sequence[Utterance],
    description: str,
    in_threads: bool = False,
) -> dict[Utterance, Result]:
    """Give each utterance's result, from a function of a group of similar length. The ranks share the groups."""
    groups = by_length(store, utterances, INFERENCE_FRAMES)
    results = ranks.each(function, groups, description, in_threads)
    return {
        utterance: result
        for group, found in zip(groups, results, strict=True)
        for utterance, result in zip(group, found, strict=True)
    }


def stream_groups(
    function: Callable[[Group], Sequence[Result]],
    groups: Sequence[Group],
    description: str,
    in_threads: bool = False,
    remember: Remember | None = None,
) -> Iterator[tuple[Utterance, Result]]:
    """Give each utterance with its result, as `in_rounds` does: for results that grow with the frames."""
    for group, found in zip(
        groups, in_rounds(function, groups, description, in_threads, remember), strict=True
    ):
        yield from zip(group, found, strict=True)
