"""Scoring feature tiers against the transcripts' phones."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from artasr.data.batching import Group, by_groups, padded
from artasr.data.corpus import Corpus, Utterance
from artasr.data.feature_store import FeatureStore
from artasr.evaluation.aligning import align_corpus
from artasr.evaluation.error_rates import ErrorCounts, count_errors, rate_interval, total_counts
from artasr.graphs.lexicon import SILENCE
from artasr.models.tiers.label_loop import Segment
from artasr.models.tiers.tier_model import Decoded, TierModel, tier_labels
from artasr.recogniser import Recogniser


@torch.no_grad()
def decode_tiers(
    recogniser: Recogniser, store: FeatureStore, utterances: Sequence[Utterance]
) -> dict[Utterance, Decoded]:
    model, like = recogniser.require_tiers(), next(recogniser.parameters())

    def decode(group: Group) -> list[Decoded]:
        features, lengths = padded(map(store.__getitem__, group))
        return model.decode(model.inputs(recogniser.model, features.to(like), lengths), lengths)

    return by_groups(decode, store, utterances, "tiers")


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
    phones = {
        utterance: [phone.label for phone in alignment.phones] for utterance, alignment in aligned.items()
    }
    # A model that composes phones aligns some that its tiers' table lacks.
    if not (phones := {one: own for one, own in phones.items() if model.combination_of.keys() >= set(own)}):
        return {}
    decoded = decode_tiers(recogniser, store, list(phones))
    alone = [decoded[utterance].segments for utterance in phones]
    together = [model.reconcile([decoded[utterance]])[0] for utterance in phones]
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
    model: TierModel, phones: Mapping[Utterance, Sequence[str]], found: Sequence[list[list[Segment]]]
) -> dict[str, Any]:
    rates = {}
    for index, (name, values) in enumerate(model.table.items()):
        references = [tier_labels(transcript, values, model.merge) for transcript in phones.values()]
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


def _impossible_frames(model: TierModel, found: Sequence[list[list[Segment]]]) -> float:
    """Return the percentage of frames whose combination of values belongs to no phone of the table."""
    possible = {tuple(values[phone] for values in model.table.values()) for phone in model.combination_of}
    by_frame = (
        [[label for start, end, label in tier for _ in range(start, end)] for tier in tiers]
        for tiers in found
    )
    return float(
        100
        * np.mean([row not in possible for tiers in by_frame for row in zip(*tiers, strict=True)] or [False])
    )
