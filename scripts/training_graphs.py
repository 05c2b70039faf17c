"""A batch of LibriSpeech as training hands it to the kernels: real graphs, with a trained model's scores."""

from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

import artasr
from artasr.graphs import Graph, alignment_graph
from artasr.models import LatticeFreeMMI

GAUSSIAN_SCALE = 0.1  # the acoustic scale of MMI


class TrainingBatch(NamedTuple):
    searched: tuple[Tensor, Tensor]  # the scores that LF-MMI sums, and their lengths
    by_frame: tuple[Tensor, Tensor]  # those that align
    denominator: Graph
    numerators: Graph
    transcripts: Graph  # with pronunciation variants and optional silences
    learns_transitions: bool


def training_batch(checkpoint: str, folder: Path) -> TrainingBatch:
    """Take transcripts of the median length, in the default batch for five hours of speech.

    The phone n-grams are counted in all transcripts whose words the checkpoint knows.
    """
    recogniser = artasr.load(checkpoint)
    model, lexicon, words = recogniser.model, recogniser.lexicon, {}
    for listing in sorted(folder.rglob("*.trans.txt")):
        for name, *spoken in map(str.split, listing.read_text().splitlines()):
            spoken = [word if word in lexicon else word.lower() for word in spoken]
            if all(word in lexicon for word in spoken):
                words[listing.with_name(f"{name}.flac")] = spoken
    graphs = {path: alignment_graph(lexicon, spoken) for path, spoken in words.items()}
    paths = sorted(words, key=lambda path: len(words[path]))[len(words) // 2 :][
        : 8 if model.is_network else 2
    ]
    own_graphs, (features, lengths) = [graphs[path] for path in paths], recogniser.features(paths)
    with torch.no_grad():
        scores = model(features, lengths)
        searched = (
            model.outputs(features, lengths)[:2] if model.is_network else (GAUSSIAN_SCALE * scores, lengths)
        )
    topology, order = (model.search_topology, 3) if model.is_network else (model.topology, 2)
    mmi = LatticeFreeMMI(topology, graphs.values(), order)
    sides = mmi.denominator, mmi.graphs(own_graphs), model.graphs(own_graphs)
    return TrainingBatch(searched, (scores, lengths), *(side.graph for side in sides), not model.is_network)
