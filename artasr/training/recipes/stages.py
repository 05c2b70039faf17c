"""Stages that the Gaussian models' recipes share."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import one_hot
from torch.nn.utils.rnn import pad_sequence

from artasr.data.corpus import Utterance
from artasr.kernels.columns import distinct_columns
from artasr.kernels.mixtures import MixtureStatistics
from artasr.models import AcousticModel
from artasr.models.acoustic_model import EMModel
from artasr.models.mixtures import GaussianMixtures
from artasr.training.batches import Batches
from artasr.training.modules import Alternation, GradientAscent
from artasr.training.workbench import Workbench


def growth_schedule(iterations: int, begin: float = 0.15, end: float = 0.9) -> list[float]:
    """Single Gaussians find the alignment first, then mixtures grow evenly, and the last iterations settle."""
    done = [(iteration + 1) / iterations for iteration in range(iterations - 1)]
    return [min(max((share - begin) / (end - begin), 0.0), 1.0) for share in done] + [0.0] * min(
        iterations, 1
    )


def fit_to_columns(
    bench: Workbench,
    stage: str,
    mixtures: GaussianMixtures,
    columns: Mapping[Utterance, Tensor],
    sizes: Sequence[int],
    frames_per_component: float = 50,
) -> None:
    """EM with each frame's mixture given. After each pass the mixtures grow to the next of `sizes`."""

    def gather(own: GaussianMixtures, features: Tensor, targets: Tensor, _: Tensor) -> dict[str, Tensor]:
        used, places = distinct_columns(targets.clamp_min(0))
        posteriors = (one_hot(places, used.shape[1]) * (targets >= 0)[..., None]).to(features)
        return own.statistics(features[..., : own.means.shape[2]].contiguous(), posteriors, used)._asdict()

    def update(own: GaussianMixtures, sums: dict[str, Tensor]) -> None:
        own.maximise(MixtureStatistics(**sums))
        own.split(sums["counts"], sizes[min(module.epoch, len(sizes) - 1)], frames_per_component)

    fitting = {one: columns[one] for one in bench.fitting if one in columns}
    batches = Batches.of(
        bench.store, fitting, lambda rows: pad_sequence(rows, True, -1), bench.config.em.batch_frames
    )
    module = Alternation(mixtures, gather, update)
    bench.fitter.fit(stage, module, batches, len(sizes))


def train_by_mmi(bench: Workbench, stage: str, utterances: Sequence[Utterance]) -> None:
    """Raise the transcripts' posterior against all strings of phones, with scores weighed as the search does."""
    settings, model = bench.config.mmi, bench.recogniser.model
    if not settings.epochs:
        return
    loss, batches = bench.mmi_batches(utterances, settings.batch_frames)
    weights = settings.scale, bench.recogniser.search.transition_weight

    def objective(own: AcousticModel, features: Tensor, graphs: Any, lengths: Tensor) -> Tensor:
        return loss.of_evidence(own.batch_evidence(features, lengths), graphs, lengths, *weights)

    optimiser = partial(torch.optim.Adam, lr=settings.learning_rate)
    module = GradientAscent(model, optimiser, objective, schedule=lambda done: 1 - done)
    bench.fitter.fit(stage, module, batches, settings.epochs)


def fine_tune(bench: Workbench) -> None:
    """For the model in `init`. It has probably heard the development speakers, so its decoding weights are kept."""
    if epochs := bench.config.gradient.epochs:
        bench.train_by_gradient("gradient", bench.for_fine_tuning, epochs)
    train_by_mmi(bench, "mmi", bench.for_fine_tuning)


def finish(
    bench: Workbench,
    model: EMModel,
    labels: Mapping[Utterance, Any] | None = None,
    final_em: Callable[[], None] | None = None,
) -> None:
    """Any gradient ascent and MMI, the decoding weights, and later the last passes over all the data."""
    config = bench.config
    if config.gradient.epochs:
        bench.train_by_gradient("gradient", bench.fitting, config.gradient.epochs)
    likeliest = copy.deepcopy(model.state_dict())
    train_by_mmi(bench, "mmi", bench.fitting)
    if bench.is_new:
        bench.choose_weights()

    def final() -> None:
        model.load_state_dict(likeliest)  # EM would undo MMI, so that is done again after it
        if config.gradient.epochs:
            bench.train_by_gradient("final", bench.everything, config.final_passes)
        elif final_em is not None:
            final_em()
        else:
            bench.train_by_em("final", model, bench.everything, [0.0] * config.final_passes, labels)
        train_by_mmi(bench, "final-mmi", bench.everything)

    if config.final_passes:
        bench.final_stages.append(final)
