"""Fitting the co-articulation, the networks and the variances, in that order."""

from collections.abc import Sequence

import torch

from artasr.data.corpus import Utterance, hold_out
from artasr.models import ProductionModel
from artasr.recipes.production.networks import Examples, NetworkSettings, fit_networks
from artasr.recipes.production.speech import Speech
from artasr.training import StageTrainer

_CROSS_VALIDATION_SHARE = 0.2


def fit_model(
    trainer: StageTrainer,
    settings: NetworkSettings,
    seed: int,
    stage: str,
    model: ProductionModel,
    speech: Speech,
    utterances: Sequence[Utterance],
    measured: bool = False,
) -> None:
    """Fit the model. Unless `measured`, the networks learn from synthesised trajectories, as they will meet in use."""
    kept, checked = hold_out(utterances, _CROSS_VALIDATION_SHARE, seed=seed)
    timed, spectra, tracks = speech.joined(model, [*kept, *checked])
    units = timed.units[timed.owners]
    with torch.no_grad():
        model.coarticulation.fit(timed, tracks)
        model.start(units, spectra)
        examples = Examples(
            model.inputs(timed, tracks if measured else model.coarticulation(timed)),
            model.shapes(spectra),
            units,
        )
    held_out = timed.utterances[timed.owners] >= len(kept)
    # The networks learn whitened targets, so that they spend their few nodes on what the error weighs.
    with torch.no_grad():
        model.fit_variances(torch.zeros_like(units), model(timed) - examples.targets)
        whitener = model.whiteners[0].clone()
        model.networks.transform_outputs(whitener)
    whitened = examples._replace(targets=examples.targets @ whitener)
    fit_networks(trainer, stage, model.networks, whitened, held_out, settings)
    with torch.no_grad():
        model.networks.transform_outputs(whitener.inverse())
        model.fit_variances(units, model(timed) - examples.targets)
