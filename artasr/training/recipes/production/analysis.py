"""How well the production model predicts held-out articulators and spectra."""

import copy
from collections.abc import Sequence

import torch

from artasr.data.corpus import Utterance
from artasr.models import ProductionModel
from artasr.training.illustrations import path_example
from artasr.training.recipes.production.fitting import fit_model
from artasr.training.recipes.production.speech import Speech
from artasr.training.workbench import Workbench


def analyse(
    bench: Workbench,
    model: ProductionModel,
    speech: Speech,
    names: Sequence[str],
    with_tracks: Sequence[Utterance],
    test: Sequence[Utterance],
) -> None:
    """The paper's Figures 2 and 3, and how well spectra are predicted, on the test set's true transcripts."""
    correlations = zip(model.inventory.names, model.coarticulation.correlations.tolist(), strict=True)
    bench.analyses["position_curvature_correlations"] = {
        unit: {name: round(value, 3) for name, value in zip(names, own, strict=True)}
        for unit, own in correlations
    }
    timed, spectra, tracks = speech.joined(model, test)
    units, inputs = timed.units[timed.owners], model.inputs(timed, tracks)
    if not (known := inputs.isfinite().all(1)).any():
        known = ~known
    from_tracks = copy.deepcopy(model)
    if with_tracks:
        fit_model(bench, "measured-networks", from_tracks, speech, with_tracks, measured=True)
    with torch.no_grad():
        errors = {
            key: (model.coarticulation(timed, on) - tracks).square().nanmean(0).sqrt()
            for key, on in (("coarticulated", True), ("plain", False))
        }
        first, _, own_tracks = speech.joined(model, test[:1])
        bench.analyses["synthesis_example"] = path_example(
            test[0],
            bench.store.frame_seconds,
            names,
            model.coarticulation(first, True),
            own_tracks,
            ("from the transcript", "reference"),
        )
        shapes = {"synthesised": model(timed)}
        if with_tracks and inputs[known].isfinite().all():
            shapes["measured"] = from_tracks.networks(inputs.nan_to_num(), units)
        train_timed, train_spectra, _ = speech.joined(
            model, [one for one in bench.everything if one in speech.states]
        )
        from_tracks.start(train_timed.units[train_timed.owners], train_spectra)
        shapes["unit_mean"] = from_tracks.networks.second_bias[units, 0]
    bench.analyses["trajectory_errors"] = {
        name: {key: float(own[index]) for key, own in errors.items()}
        for index, name in enumerate(names)
        if errors["plain"][index].isfinite()
    }
    if bench.analyses["trajectory_errors"]:
        bench.metrics["trajectory_error"] = {key: float(own.nanmean()) for key, own in errors.items()}
    bench.metrics["spectral_error"] = {
        key: float((own - model.shapes(spectra))[known, : model.bands].square().mean().sqrt())
        for key, own in shapes.items()
    }
