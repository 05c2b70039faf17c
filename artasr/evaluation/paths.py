"""How well a continuity map's paths predict unseen frames, tell phones apart, and follow measured articulators."""

import itertools
import logging
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from artasr.data.batching import Group, by_groups, padded, padded_batches, thinned
from artasr.data.corpus import Corpus, Utterance
from artasr.data.feature_store import FeatureStore
from artasr.data.tracks import tracks_at_frames
from artasr.errors import InputError
from artasr.features.smoothing import CosineBasis
from artasr.graphs import Segmentation
from artasr.models import AcousticModel
from artasr.models.continuity.articulators import ArticulatorMap, centred, correlations, fisher_overlap

logger = logging.getLogger(__name__)

_CONTROL_COMPONENTS, _CONTROL_HZ = 12, 4
_CONTEXT_FRAMES, _CONTEXT_SECONDS, _SUPERVISED_RIDGE = 11, 0.3, 0.1
_LEAVE_OUT_FRAMES = 30_000

ByUtterance = Mapping[Utterance, Tensor]


@torch.no_grad()
def leave_out_likelihood(
    model: AcousticModel, store: FeatureStore, utterances: Sequence[Utterance]
) -> dict[str, float]:
    """Return the mean log probability of frames that were hidden from the model, if it predicts any."""
    total, count = 0.0, 0
    some = thinned(store, utterances, _LEAVE_OUT_FRAMES) if model.predicts_frames else []
    for _, features, lengths in padded_batches(store, some, next(model.parameters())):
        batch_total, batch_count = model.leave_out_log_likelihood(features, lengths)
        total, count = total + float(batch_total), count + int(batch_count)
    return {"leave_out": total / count} if count else {}


@torch.no_grad()
def find_paths(
    model: AcousticModel, store: FeatureStore, utterances: Sequence[Utterance]
) -> dict[Utterance, Tensor]:
    def paths(group: Group) -> list[Tensor]:
        features, lengths = padded(map(store.__getitem__, group))
        padded_paths = model.paths(features.to(next(model.parameters())), lengths).cpu()
        return [path[:length] for path, length in zip(padded_paths, lengths, strict=True)]

    return by_groups(paths, store, utterances, "paths")


def phone_overlaps(paths: ByUtterance, labels: Mapping[Utterance, Segmentation]) -> list[dict[str, Any]]:
    """Return the overlap in percent of each pair of phones along its Fisher discriminant, highest first."""
    parts = defaultdict(list)
    for utterance in filter(labels.__contains__, paths):
        for phone, part in zip(
            labels[utterance].phones, paths[utterance].split(list(labels[utterance].durations)), strict=True
        ):
            parts[phone].append(part)
    points = {phone: torch.cat(parts[phone]) for phone in sorted(parts)}
    # With fewer frames, the discriminant would part any two phones.
    common = [phone for phone, frames in points.items() if len(frames) >= 4 * frames.shape[1]]
    pairs = [(100 * fisher_overlap(points[a], points[b]), a, b) for a, b in itertools.combinations(common, 2)]
    return [{"phones": [a, b], "overlap": round(overlap, 2)} for overlap, a, b in sorted(pairs, reverse=True)]


def read_all_tracks(
    corpus: Corpus, store: FeatureStore, utterances: Sequence[Utterance], names: tuple[str, ...] = ()
) -> tuple[tuple[str, ...], dict[Utterance, Tensor]]:
    """Return the channels' names, and each utterance's (T, channels) tracks if it has any. NaN marks a gap."""
    by_utterance, failures = {}, []
    for utterance in (utterance for utterance in utterances if utterance.tracks is not None):
        try:
            tracks = tracks_at_frames(corpus, utterance, store.length(utterance), store.frame_seconds)
            if tracks.names != (names := names or tracks.names):
                raise InputError(
                    f"{utterance.tracks}: has other channels than the rest; choose some with data.tracks.columns"
                )
        except InputError as error:
            failures.append(error)
            continue
        by_utterance[utterance] = (
            torch.tensor(tracks.values).float().masked_fill(torch.tensor(tracks.missing), torch.nan)
        )
    if failures:
        logger.warning(
            "the tracks of %d recording(s) are not used; the first problem was %s", len(failures), failures[0]
        )
    return names, by_utterance


@torch.no_grad()
def compare_with_tracks(
    names: Sequence[str],
    train: ByUtterance,
    test: ByUtterance,
    features: ByUtterance,
    paths: ByUtterance,
    statics: int,
    frame_seconds: float,
) -> dict[str, Tensor]:
    """Give each channel's held-out correlation for `paths` and two controls, through linear maps fitted on `train`."""
    cepstra = {utterance: features[utterance][:, :statics] for utterance in (*train, *test)}
    axes = torch.linalg.eigh(torch.cat([cepstra[utterance] for utterance in train]).T.cov())[1][
        :, -_CONTROL_COMPONENTS:
    ]
    offsets = (torch.linspace(-0.5, 0.5, _CONTEXT_FRAMES) * _CONTEXT_SECONDS / frame_seconds).round().long()

    def smoothed(one: Utterance) -> Tensor:
        frames = len(cepstra[one])
        basis = CosineBasis(torch.tensor([frames]), frames, _CONTROL_HZ * frame_seconds)
        return basis.smooth((cepstra[one] @ axes)[None])[0]

    def in_context(one: Utterance) -> Tensor:
        frames = len(cepstra[one])
        return cepstra[one][(torch.arange(frames)[:, None] + offsets).clamp(0, frames - 1)].flatten(1)

    def held_out(inputs: Callable[[Utterance], Tensor], **options: float) -> Tensor:
        fitting = [inputs(utterance) for utterance in train]
        mapping = ArticulatorMap(names, fitting[0].shape[1]).fit(fitting, list(train.values()), **options)
        predicted = torch.cat([mapping(inputs(utterance)) for utterance in test])
        return correlations(predicted, torch.cat([centred(tracks) for tracks in test.values()]))

    return {
        "paths": held_out(paths.__getitem__),
        "smoothed_cepstra": held_out(smoothed),
        "supervised": held_out(in_context, ridge=_SUPERVISED_RIDGE),
    }
