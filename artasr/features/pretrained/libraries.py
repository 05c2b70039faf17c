"""The one way to get a backbone, from any library."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import torch

from artasr.errors import InputError
from artasr.features.pretrained import huggingface, pipelines
from artasr.features.pretrained.backbone import Backbone, chosen_layers

EXAMPLE_NAMES = {"huggingface": "openai/whisper-tiny", "torchaudio": "HUBERT_BASE", "artasr": "english"}


class Library(NamedTuple):
    load: Callable[[str, int | Sequence[int]], Backbone]  # from a name and the layers
    untrained: Callable[[Mapping[str, Any], Sequence[int]], Backbone]  # from an architecture and the layers


# The package that reads checkpoints adds our own networks.
LIBRARIES = {
    "huggingface": Library(huggingface.load, huggingface.untrained),
    "torchaudio": Library(pipelines.load, pipelines.untrained),
}


def make_backbone(
    library: str, name: str, layers: int | Sequence[int], architecture: Mapping[str, Any] | None = None
) -> Backbone:
    """Load a pretrained encoder by name. Given its `architecture`, read nothing and leave its weights random."""
    if library not in LIBRARIES:
        raise InputError(f'there are no encoders from "{library}"; choose from {", ".join(LIBRARIES)}')
    if not (isinstance(name, str) and name):
        raise InputError(f"the pretrained encoder's name is {name!r}; give one like {EXAMPLE_NAMES[library]}")
    with torch.random.fork_rng([]):  # a run's random numbers do not depend on how a library makes its models
        if architecture is None:
            return LIBRARIES[library].load(name, layers)
        return LIBRARIES[library].untrained(architecture, chosen_layers(name, layers, architecture["depth"]))
