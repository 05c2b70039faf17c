"""How well the production model predicts held-out articulators and spectra."""

import copy
from collections.abc import Sequence
from typing import Any

import torch

from artasr.data.corpus import Utterance
from artasr.evaluation.illustrations import path_example
from artasr.models import ProductionModel
from artasr.recipes.production.speech import Speech
from artasr.recipes.recipe import Trained


@torch.no_grad()
def analyse(
    model: ProductionModel,
    from_tracks: ProductionModel | None,
    speech: Speech,
    names: Sequence[str],
    train: Sequence[Utterance],
    test: Sequence[Utterance],
    frame_seconds: float,
) -> Trained:
    """Give the paper's Figures 2 and 3, and how well spectra are predicted, on the test set's true transcripts.

    `from_tracks` is a copy of the model whose networks have learned from measured tracks, if there are any.
    """
    correlations = zip(model.inventory.names, model.coarticulation.correlations.tolist(), strict=True)
    analyses: dict[str, Any] = {
        "position_curvature_correlations": {
            unit: {name: round(value, 3) for name, value in zip(names, values, strict=True)}
            for unit, values in correlations
        }
    }
    first, _, reference = speech.joined(model, test[:1])
    analyses["synthesis_example"] = path_example(
        test[0],
        frame_seconds,
        names,
        model.coarticulation(first),
        reference,
        ("from the transcript", "reference"),
    )
    timed, spectra, tracks = speech.joined(model, test)
    errors = {
        key: (model.coarticulation(timed, coarticulate) - tracks).square().nanmean(0).sqrt()
        for key, coarticulate in (("coarticulated", True), ("plain", False))
    }
    analyses["trajectory_errors"] = {
        name: {key: float(values[channel]) for key, values in errors.items()}
        for channel, name in enumerate(names)
        if errors["plain"][channel].isfinite()
    }
    metrics = {}
    if analyses["trajectory_errors"]:
        metrics["trajectory_error"] = {key: float(values.nanmean()) for key, values in errors.items()}

    units, inputs = timed.units[timed.owners], model.inputs(timed, tracks)
    if not (known := inputs.isfinite().all(1)).any():
        known = ~known
    shapes = {"synthesised": model(timed)}
    if from_tracks is not None and inputs[known].isfinite().all():
        shapes["measured"] = from_tracks.networks(inputs.nan_to_num(), units)
    means_only, (train_timed, train_spectra, _) = copy.deepcopy(model), speech.joined(model, train)
    means_only.start(train_timed.units[train_timed.owners], train_spectra)
    shapes["unit_mean"] = means_only.networks.second_bias[units, 0]
    metrics["spectral_error"] = {
        key: float((predicted - model.shapes(spectra))[known, : model.bands].square().mean().sqrt())
        for key, predicted in shapes.items()
    }
    return Trained(metrics, analyses)
