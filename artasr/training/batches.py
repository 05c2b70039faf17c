"""Utterances of similar length in padded batches."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence
from torch.utils.data import Dataset

from artasr.data.corpus import Utterance
from artasr.data.feature_store import FeatureStore
from artasr.graphs.phone_graph import PhoneGraph
from artasr.graphs.state_graph import TransitionGraph
from artasr.models import AcousticModel
from artasr.progress import progress


class Batch(NamedTuple):
    features: Tensor  # (B, T, D)
    graphs: TransitionGraph
    lengths: Tensor  # (B,)


class Batches(Dataset[Batch]):
    """Each item is a batch of at most `batch_frames` frames with padding, or one longer utterance.

    Graphs are compiled once; features are read from the store each time.
    """

    def __init__(
        self,
        store: FeatureStore,
        transcripts: Sequence[tuple[Utterance, PhoneGraph]],
        model: AcousticModel,
        batch_frames: int,
    ) -> None:
        groups: list[list[tuple[Utterance, PhoneGraph]]] = []
        for pair in sorted(transcripts, key=lambda pair: -store.length(pair[0])):
            if not groups or (len(groups[-1]) + 1) * store.length(groups[-1][0][0]) > batch_frames:
                groups.append([])
            groups[-1].append(pair)
        self._store = store
        self._utterances = [[utterance for utterance, _ in group] for group in groups]
        self._graphs = [model.graphs([graph for _, graph in group]) for group in progress(groups, "graphs")]

    def __len__(self) -> int:
        return len(self._utterances)

    def __getitem__(self, index: int) -> Batch:
        features = [self._store[utterance] for utterance in self._utterances[index]]
        lengths = torch.tensor([len(frames) for frames in features])
        return Batch(pad_sequence(features, batch_first=True), self._graphs[index], lengths)
