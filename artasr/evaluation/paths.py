"""A corpus's paths and measured tracks, and how well paths predict unseen frames and tell phones apart."""

import itertools
import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from artasr.data.batching import (
    INFERENCE_FRAMES,
    Group,
    by_length,
    padded,
    padded_batches,
    stream_groups,
    thinned,
)
from artasr.data.corpus import Corpus, Utterance
from artasr.data.feature_store import FeatureStore
from artasr.data.stored import Stored
from artasr.data.tracks import tracks_at_frames
from artasr.errors import InputError
from artasr.graphs import Segmentation
from artasr.models import AcousticModel
from artasr.models.chunks import Scatter, in_chunks
from artasr.models.continuity.articulators import fisher_overlap

logger = logging.getLogger(__name__)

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
) -> Stored[Utterance, Tensor]:
    def paths(group: Group) -> list[Tensor]:
        features, lengths = padded(map(store.__getitem__, group))
        padded_paths = model.paths(features.to(next(model.parameters())), lengths).cpu()
        return [path[:length] for path, length in zip(padded_paths, lengths, strict=True)]

    return Stored(stream_groups(paths, by_length(store, utterances, INFERENCE_FRAMES), "paths"))


def phone_overlaps(paths: ByUtterance, labels: Mapping[Utterance, Segmentation]) -> list[dict[str, Any]]:
    """Return the overlap in percent of each pair of phones along its Fisher discriminant, highest first."""
    points, labelled = defaultdict[str, Scatter](Scatter), list(filter(labels.__contains__, paths))
    segmentations = map(labels.__getitem__, labelled)
    for chunk in in_chunks((paths[utterance],) for utterance in labelled):
        parts = defaultdict(list)
        for (path,), timed in zip(chunk, segmentations, strict=False):
            for phone, part in zip(timed.phones, path.split(list(timed.durations)), strict=True):
                parts[phone].append(part)
        for phone, own in parts.items():
            points[phone].add(torch.cat(own).double())
    # With fewer frames, the discriminant would part any two phones.
    common = [phone for phone in sorted(points) if points[phone].count >= 4 * len(points[phone].mean)]
    pairs = [(100 * fisher_overlap(points[a], points[b]), a, b) for a, b in itertools.combinations(common, 2)]
    return [{"phones": [a, b], "overlap": round(overlap, 2)} for overlap, a, b in sorted(pairs, reverse=True)]


def read_all_tracks(
    corpus: Corpus, store: FeatureStore, utterances: Sequence[Utterance], names: tuple[str, ...] = ()
) -> tuple[tuple[str, ...], Stored[Utterance, Tensor]]:
    """Return the channels' names, and each utterance's (T, channels) tracks if it has any. NaN marks a gap."""
    by_utterance, failures = Stored[Utterance, Tensor](), []
    for utterance in (utterance for utterance in utterances if utterance.tracks is not None):
        try:
            tracks = tracks_at_frames(corpus, utterance, store.length(utterance), store.frame_seconds)
            if tracks.names != (names := names or tracks.names):
                raise InputError(
                    f"{utterance.tracks}: has other channels than the rest; choose some with data.tracks.columns"
                )
        except InputError as error:
            failures.append(str(error))
            continue
        by_utterance[utterance] = (
            torch.tensor(tracks.values).float().masked_fill(torch.tensor(tracks.missing), torch.nan)
        )
    if failures:
        logger.warning(
            "the tracks of %d recording(s) are not used; the first problem was %s", len(failures), failures[0]
        )
    return names, by_utterance
