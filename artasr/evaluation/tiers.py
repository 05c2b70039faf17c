"""Scoring feature tiers against the transcripts' phones."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch

from artasr.data.batching import INFERENCE_FRAMES, Group, by_groups, by_length, padded, stream_groups
from artasr.data.corpus import Corpus, Utterance
from artasr.data.feature_store import FeatureStore
from artasr.data.stored import Computed, Stored
from artasr.evaluation.aligning import align_corpus
from artasr.evaluation.error_rates import ErrorCounts, count_errors, rate_interval, total_counts
from artasr.graphs.lexicon import SILENCE
from artasr.models.tiers.label_loop import Segment
from artasr.models.tiers.tier_model import Decoded, TierModel, tier_labels
from artasr.recogniser import Recogniser


class _Labels(NamedTuple):
    """Each tier's segments, as it finds them alone and as all find them together."""

    alone: list[list[Segment]]
    together: list[list[Segment]]
    gender: str | None


def decode_tiers(
    recogniser: Recogniser, store: FeatureStore, utterances: Sequence[Utterance]
) -> dict[Utterance, Decoded]:
    """Decode a few utterances, with the posteriors of all their frames."""
    return by_groups(partial(_decoded, recogniser, store), store, utterances, "tiers")


@torch.no_grad()
def _decoded(recogniser: Recogniser, store: FeatureStore, group: Group) -> list[Decoded]:
    model, like = recogniser.require_tiers(), next(recogniser.parameters())
    features, lengths = padded(map(store.__getitem__, group))
    return model.decode(model.inputs(recogniser.model, features.to(like), lengths), lengths)


def tier_errors(references: Sequence[Sequence[str]], found: Sequence[Sequence[Segment]]) -> ErrorCounts:
    """Count a tier's errors. Silences are left out on both sides: most are at the ends, where they are free marks."""
    spoken = [[label for label in labels if label != SILENCE] for labels in references]
    return count_errors(
        spoken, ([label for _, _, label in segments if label != SILENCE] for segments in found)
    )


def evaluate_tiers(
    recogniser: Recogniser, corpus: Corpus, store: FeatureStore, utterances: Sequence[Utterance]
) -> dict[str, Any]:
    """Return the tiers' figures for metrics.json. A model without tiers has none."""
    model = recogniser.tier_model
    if model is None or not (aligned := align_corpus(recogniser, store, utterances)):
        return {}
    spoken = Computed(aligned, lambda utterance: [phone.label for phone in aligned[utterance].phones])
    # A model that composes phones aligns some that its tiers' table lacks.
    known = (utterance for utterance, own in spoken.items() if model.combination_of.keys() >= set(own))
    if not (phones := Stored((utterance, spoken[utterance]) for utterance in known)):
        return {}

    def decode(group: Group) -> list[_Labels]:
        found = _decoded(recogniser, store, group)
        return [_Labels(one.segments, model.reconcile([one])[0], one.gender) for one in found]

    decoded = Stored(stream_groups(decode, by_length(store, phones, INFERENCE_FRAMES), "tiers"))
    alone = Computed(phones, lambda utterance: decoded[utterance].alone).values()
    together = Computed(phones, lambda utterance: decoded[utterance].together).values()
    metrics = {
        "tiers": _rates(model, phones, alone),
        "consistent_tiers": _rates(model, phones, together),
        "tier_utterances": len(phones),
        "impossible_frames": _impossible_frames(model, alone),
    }
    genders = [
        (result.gender, corpus.genders.get(utterance.speaker)) for utterance, result in decoded.items()
    ]
    if right := [ours == true for ours, true in genders if ours and true]:
        metrics["gender_accuracy"] = 100 * sum(right) / len(right)
    return metrics


def _rates(
    model: TierModel, phones: Mapping[Utterance, Sequence[str]], found: Collection[list[list[Segment]]]
) -> dict[str, Any]:
    rates = {}
    for index, (name, values) in enumerate(model.table.items()):
        references = (tier_labels(transcript, values, model.merge) for transcript in phones.values())
        by_utterance = [
            tier_errors([labels], [tiers[index]]) for labels, tiers in zip(references, found, strict=True)
        ]
        counts = total_counts(by_utterance)
        rates[name] = {
            "correct": 100 - counts._replace(insertions=0).rate,
            "accuracy": 100 - counts.rate,
            "labels": counts.reference,
            "accuracy_interval": [100 - rate for rate in rate_interval(by_utterance)][::-1],
            "models": model.count_models()[index],
        }
    return rates


def _impossible_frames(model: TierModel, found: Iterable[list[list[Segment]]]) -> float:
    """Return the percentage of frames whose combination of values belongs to no phone of the table."""
    possible = {tuple(values[phone] for values in model.table.values()) for phone in model.combination_of}
    by_frame = (
        [[label for start, end, label in tier for _ in range(start, end)] for tier in tiers]
        for tiers in found
    )
    frames = Counter(row in possible for tiers in by_frame for row in zip(*tiers, strict=True))
    return 100 * (frames[False] / max(frames.total(), 1))
