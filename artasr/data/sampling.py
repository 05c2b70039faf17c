"""A corpus's audio in a fixed, scattered order, for estimates that need only some of it."""

import random
from collections.abc import Iterator, Sequence

from torch import Tensor

from artasr.data.corpus import Utterance
from artasr.errors import InputError
from artasr.formats.audio import read_audio


def sampled_audio(utterances: Sequence[Utterance]) -> Iterator[tuple[Tensor, int]]:
    """Yield each readable utterance's waveform and rate. Nothing is read until it is asked for."""
    for utterance in random.Random(0).sample(list(utterances), len(utterances)):
        try:
            yield read_audio(*utterance.clip)
        except InputError:  # reported when its features are computed
            continue
