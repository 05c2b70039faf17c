"""Adapting to the speaker in hand before aligning them, for a model that may never have heard their language."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, cast

import torch
from torch import Tensor

from artasr.decoding.hypothesis import Hypothesis
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.phone_graph import token_graph
from artasr.graphs.tokens import Token, Word
from artasr.kernels import posteriors
from artasr.models import ComposedModel
from artasr.models.tiers.speaker_gaussians import SpeakerGaussians
from artasr.recogniser.first_pass import FirstPass

ENOUGH_SECONDS = 300  # of one speaker; more would not change the Gaussians
_ROUNDS = 4


class Sample(NamedTuple):
    """A sentence's (frames, dimensions) normalised features, and its words in the pronunciations that were found."""

    features: Tensor
    tokens: tuple[Token, ...]


def spoken_tokens(found: Hypothesis) -> Iterator[Token]:
    for start, end, label in found.words:
        phones = tuple(phone.label for phone in found.phones if start <= phone.start < end)
        yield ((Word(label, (phones,)),),)


@torch.no_grad()
def adapted_to(recogniser: FirstPass, speech: Iterable[Sample]) -> FirstPass:
    """Give a recogniser that aligns this speaker better. Each round fits their Gaussians, and aligns again."""
    samples, frames = [], 0
    for sample in speech:
        samples.append(sample)
        if (frames := frames + len(sample.features)) * recogniser.front_end.frame_seconds > ENOUGH_SECONDS:
            break
    if frames < 2:
        return recogniser
    graphs = [
        token_graph(recogniser.lexicon, tokens, recogniser.silence_probability) for _, tokens in samples
    ]
    recogniser = recogniser.knowing(phone or SILENCE for graph in graphs for phone in graph.phones)
    model, features = cast(ComposedModel, recogniser.model), [sample.features for sample in samples]
    compiled = [model.topology.compile(graph) for graph in graphs]
    scores = of_network = [model(utterance[None])[0] for utterance in features]
    for _ in range(_ROUNDS):
        weights = (posteriors(own[None], graph)[0] for own, graph in zip(scores, compiled, strict=True))
        gaussians = SpeakerGaussians.fitted(features, weights, model.class_weights)
        scores = [
            gaussians.added_to(*pair, model.class_weights) for pair in zip(of_network, features, strict=True)
        ]
    return recogniser.with_model(model.with_gaussians(gaussians))
