"""Hidden environments around trajectory mixtures, or around the HMM."""

import math

import torch

from artasr import ranks
from artasr.data.corpus import Utterance
from artasr.errors import InputError
from artasr.graphs import Segmentation
from artasr.graphs.lexicon import SILENCE
from artasr.models import EnvironmentMixture, GaussianHMM, TrajectoryModel
from artasr.training.recipes.alignments import segmentations
from artasr.training.recipes.stages import fine_tune, finish, growth_schedule
from artasr.training.workbench import Workbench

_SEGMENTING_FRAMES = 4000  # each has a score for every duration, phone and environment


def train_environments(bench: Workbench) -> None:
    model = bench.model_as(EnvironmentMixture)
    members = model.members
    if bench.is_new:
        measurements = torch.stack([bench.store[one][0, model.widths[0] :].clone() for one in bench.fitting])
        model.cluster(measurements.to(bench.fitter.device))
    else:
        fine_tune(bench)
    if isinstance(members, TrajectoryModel):
        if bench.is_new:
            _train_trajectories(bench, model, members)
        bench.metrics["densities"] = len(members.mixtures.gaussians)
    elif isinstance(members, GaussianHMM):
        if bench.is_new:
            _train_states(bench, model, members)
        bench.metrics["densities"] = int(members.mixtures.sizes.sum())


def _train_states(bench: Workbench, model: EnvironmentMixture, members: GaussianHMM) -> None:
    """One environment's share of the data is too little for a flat start, so all begin as one small HMM."""
    shared, iterations = (
        EnvironmentMixture.build(**{**model.describe(), "environments": 1}),
        bench.config.em.iterations,
    )
    shared.flat_start(*bench.mean_and_variance)
    bench.train_by_em("shared", shared, bench.fitting, [0.0] * math.ceil(iterations / 4))
    assert isinstance(shared.members, GaussianHMM)
    states = torch.arange(members.topology.num_states) % model.topology.num_states
    members.mixtures.copy_from(shared.members.mixtures, states)
    members.transitions.logits.data.copy_(shared.members.transitions.logits.repeat(model.environments))
    bench.train_by_em("em", model, bench.fitting, growth_schedule(iterations * 3 // 4))
    finish(bench, model)


def _train_trajectories(bench: Workbench, model: EnvironmentMixture, members: TrajectoryModel) -> None:
    settings, tying = bench.config.trajectory, bench.config.trajectory.tying
    if tying.unit not in (None, "trajectories", "gaussians") or tying.across not in (
        "environments",
        "phones",
        "both",
    ):
        raise InputError(
            "trajectory.tying.unit must be null, trajectories or gaussians, and its across environments, phones or both"
        )
    labels = {
        one: _with_short_silences(own, members.longest_frames) for one, own in segmentations(bench).items()
    }
    model.flat_start(*bench.mean_and_variance)
    bench.train_by_em("em", model, bench.fitting, growth_schedule(bench.config.em.iterations), labels)
    if tying.unit is not None:
        units = torch.arange(members.mixtures.phones, device=bench.fitter.device)
        phones = len(model.topology.phones)
        groups = {"environments": units % phones, "phones": units // phones, "both": 0 * units}[tying.across]
        members.mixtures.tie(groups, tying.share, tying.unit == "trajectories")
        bench.train_by_em("tied", model, bench.fitting, [0.0] * settings.round_iterations, labels)
    for number in range(1, settings.rounds + 1):
        labels.update(_segment_again(bench, model))
        bench.train_by_em(f"round-{number}", model, bench.fitting, [0.0] * settings.round_iterations, labels)
    finish(bench, model, labels)


def _with_short_silences(own: Segmentation, longest: int) -> Segmentation:
    """A long silence becomes several equal ones, as it does in the search."""
    pieces = []
    for phone, duration in zip(own.phones, own.durations, strict=True):
        count = math.ceil(duration / longest) if phone == SILENCE else 1
        pieces += [(phone, (duration + piece) // count) for piece in range(count)]
    return Segmentation(*zip(*pieces, strict=True))


def _segment_again(bench: Workbench, model: EnvironmentMixture) -> dict[Utterance, Segmentation]:
    batches, device = bench.batches(model, bench.everything, _SEGMENTING_FRAMES), bench.fitter.device

    def segment(index: int) -> list[tuple[str, list[int]]]:
        features, graphs, lengths = batches[index]
        best = model.segment(features.to(device), graphs, lengths.to(device))[1]
        return [(" ".join(own.phones), list(own.durations)) for own in best]

    found = bench.fitter.journal.remember(
        "segments", lambda: ranks.each(segment, range(len(batches)), "segmenting")
    )
    return {
        one: Segmentation(tuple(phones.split(" ")), tuple(durations))
        for group, own in zip(batches.groups, found, strict=True)
        for one, (phones, durations) in zip(group, own, strict=True)
        if phones
    }
