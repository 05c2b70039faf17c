"""The checkpoint in `init`, and what a run keeps of it."""

import logging
from pathlib import Path

import torch
from omegaconf import DictConfig

from artasr.models.adaptation import AdaptingNormaliser
from artasr.models.neural.named_modules import foreign_names
from artasr.recogniser import Recogniser, load
from artasr.training.settings import plain

logger = logging.getLogger(__name__)

_FURTHER_PARTS = {
    "second_pass": "second pass",
    "tier_model": "feature tiers",
    "articulator_map": "map to articulators",
}


def load_named(config: DictConfig, path: str) -> Recogniser:
    """A checkpoint that the config names. It may import the encoder that the config names too."""
    return load(Path(path).expanduser(), allow=[*config.allow, *foreign_names(plain(config.model))])


def only_aligns(config: DictConfig, given: Recogniser) -> bool:
    """Whether the experiment asks for a model that the given one cannot be trained into."""
    if given.model.kind != config.model.kind and config.aligner.from_init:
        return True
    lacks_contexts = config.contexts.variants > 1 and given.model.describe().get("tying") is None
    return lacks_contexts or (
        config.adaptation.enabled and not isinstance(given.normaliser, AdaptingNormaliser)
    )


def continued(config: DictConfig) -> Recogniser | None:
    """The recogniser in `init`, as it was saved, if the run goes on with its model."""
    given = None if config.init is None else load_named(config, config.init)
    return None if given is None or only_aligns(config, given) else given


def finish_continued(config: DictConfig, trained: Recogniser) -> None:
    """Keep the given recogniser's further parts if they still fit its model, and say what the run did not do."""
    if (given := continued(config)) is None:
        return
    trained._training_fingerprints = list(
        dict.fromkeys([*given._training_fingerprints, *trained._training_fingerprints])
    )
    before, after = given.model.state_dict(), trained.model.state_dict()
    is_same = before.keys() == after.keys() and all(
        torch.equal(before[key], after[key].cpu()) for key in before
    )
    is_extended = any(getattr(trained, name) is not None for name in _FURTHER_PARTS)
    for name, description in _FURTHER_PARTS.items():
        if (part := getattr(given, name)) is None or getattr(trained, name) is not None:
            continue
        if is_same:
            setattr(trained, name, part.to(next(trained.parameters()).device))
        else:
            logger.warning(
                "%s: the run changed its model, so its %s is left out; to have one, use the experiment that made it",
                *(config.init, description),
            )
    if is_same and not is_extended:
        logger.warning(
            "%s: no weight was changed, since init takes the place of EM; to fine-tune it, set gradient.epochs or "
            "mmi.epochs, and to train a new model, leave init out",
            config.init,
        )
