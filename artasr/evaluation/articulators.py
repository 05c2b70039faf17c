"""How well a model's paths follow measured articulators, beside controls that have the same input."""

from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor

from artasr.data.corpus import Utterance
from artasr.data.stored import Computed, Stored
from artasr.evaluation.paths import ByUtterance
from artasr.features.smoothing import CosineBasis
from artasr.models import AcousticModel
from artasr.models.chunks import Scatter, joined_chunks
from artasr.models.continuity.articulators import ArticulatorMap, centred, correlations

_CEPSTRAL_COMPONENTS, _CEPSTRAL_HZ = 12, 4
_CONTEXT_FRAMES, _CONTEXT_SECONDS, _SUPERVISED_RIDGE = 11, 0.3, 0.1

Inputs = Callable[[Utterance], Tensor]


@torch.no_grad()
def compare_with_tracks(
    model: AcousticModel,
    names: Sequence[str],
    train: ByUtterance,
    test: ByUtterance,
    features: ByUtterance,
    paths: ByUtterance,
    statics: int,
    frame_seconds: float,
) -> dict[str, Tensor]:
    """Give each channel's correlation on `test` for the paths and three controls, through maps fitted on `train`.

    The first two start from the model's own input, under the paths' cut-off. "principal_components" keeps as many of
    its components as the paths have dimensions. "supervised" keeps it all, and adds the features in context.
    "smoothed_cepstra" is the same for every model: 12 components of the first `statics` features, at 4 Hz.
    """
    like, utterances = next(model.parameters()), [*train, *test]
    inputs = Stored(
        (one, _smoothed(model.path_inputs(features[one][None].to(like))[0].cpu(), model.cutoff))
        for one in utterances
    )
    components = _components(inputs, train, model.path_dimensions)
    cepstra = _components(
        Computed(utterances, lambda one: features[one][:, :statics]), train, _CEPSTRAL_COMPONENTS
    )
    offsets = (torch.linspace(-0.5, 0.5, _CONTEXT_FRAMES) * _CONTEXT_SECONDS / frame_seconds).round().long()

    def everything(one: Utterance) -> Tensor:
        frames = len(own := inputs[one])
        context = cepstra(one)[(torch.arange(frames)[:, None] + offsets).clamp(0, frames - 1)].flatten(1)
        return torch.cat([own, context], 1)

    def held_out(values: Inputs, **options: float) -> Tensor:
        mapping = ArticulatorMap(names, values(utterances[0]).shape[1])
        mapping.fit(map(values, train), train.values(), **options)
        predicted = torch.cat([mapping(values(utterance)) for utterance in test])
        return correlations(predicted, torch.cat([centred(tracks) for tracks in test.values()]))

    return {
        "paths": held_out(paths.__getitem__),
        "principal_components": held_out(components),
        "supervised": held_out(everything, ridge=_SUPERVISED_RIDGE),
        "smoothed_cepstra": held_out(lambda one: _smoothed(cepstra(one), _CEPSTRAL_HZ * frame_seconds)),
    }


def _components(values: Mapping[Utterance, Tensor], train: ByUtterance, count: int) -> Inputs:
    """Project on so many principal axes of the training utterances' values."""
    covariance = Scatter(joined_chunks(map(values.__getitem__, train))).covariance
    axes = torch.linalg.eigh(covariance)[1][:, -count:].float()
    return lambda utterance: values[utterance] @ axes


def _smoothed(values: Tensor, cutoff: float) -> Tensor:
    return CosineBasis(torch.tensor([len(values)]), len(values), cutoff).smooth(values[None])[0]
