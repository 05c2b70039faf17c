"""Feature tiers: an HMM chooses the transcripts' phones, and then each tier is trained from a flat start."""

import logging
import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
import torch

from artasr.data.corpus import Utterance
from artasr.errors import InputError
from artasr.formats.feature_tables import phone_features
from artasr.formats.labels import Interval
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.phone_graph import PhoneGraph
from artasr.kernels.mixtures import MixtureStatistics
from artasr.models import FeatureTiers
from artasr.models.module_list import ModuleList
from artasr.models.tiers.tier import Sentence, Tier
from artasr.models.tiers.tier_model import tier_labels
from artasr.training.aligning import align_all
from artasr.training.batches import padded_batches
from artasr.training.modules import EMToConvergence, ExpectationMaximisation
from artasr.training.recipes.hmm import train_hmm
from artasr.training.recipes.tier_weights import choose_joint_weights, tune_loop
from artasr.training.settings import wants_second_pass
from artasr.training.tier_evaluation import (
    evaluate_tiers,
    tier_errors,
)
from artasr.training.workbench import Workbench

logger = logging.getLogger(__name__)


def train_tiers(bench: Workbench) -> None:
    settings, recogniser = bench.config.tiers, bench.recogniser
    table = phone_features(recogniser.lexicon.phones, settings.table and Path(settings.table).expanduser())
    genders = _known_genders(bench)
    train_hmm(bench)
    if bench.leader is bench and not wants_second_pass(bench.config):
        bench.run_final_stages()  # the HMM is done with the development set
    found = align_all(recogniser, bench.store, bench.everything, bench.fitter.journal)
    aligned = {one: own.phones for one, own in found.items()}
    phones = {one: [phone.label for phone in spoken] for one, spoken in aligned.items()}

    tiers, graphs, sentences = [], [], []
    for name, values in table.items():
        labels = {one: tier_labels(spoken, values, settings.merge) for one, spoken in phones.items()}
        ends = {one: _label_ends(aligned[one], values, settings.merge) for one in labels}
        tier, own_graphs = _train_tier(
            bench, name, {one: (labels[one], genders.get(one.speaker)) for one in labels}, ends
        )
        _choose_tier_weights(bench, tier, labels, genders)
        tiers.append(tier)
        graphs.append(own_graphs)
        sentences.append(labels)
    model = recogniser.tier_model = FeatureTiers(table, [tier.arguments for tier in tiers], settings.merge)
    model.tiers = ModuleList(tiers)
    model.to(bench.fitter.device)
    combinations = {
        one: tier_labels(spoken, model.combination_of, settings.merge) for one, spoken in phones.items()
    }
    choose_joint_weights(bench, model, combinations)
    if bench.tuning_set:
        bench.metrics.setdefault("development", {}).update(
            evaluate_tiers(recogniser, bench.corpus, bench.store, bench.tuning_set)
        )

    def final() -> None:
        model.joint_loop.estimate_bigram(combinations.values())
        for name, tier, own_graphs, labels in zip(table, tiers, graphs, sentences, strict=True):
            tier.loop.estimate_bigram(labels.values())
            module = ExpectationMaximisation(tier.hmm, [0.0] * bench.config.final_passes)
            batches = bench.batches(tier.hmm, bench.everything, bench.config.em.batch_frames, own_graphs)
            bench.fitter.fit(_stage(name, "final"), module, batches, len(module.growths))

    bench.final_stages.append(final)


def _known_genders(bench: Workbench) -> dict[str, str]:
    speakers = {one.speaker for one in bench.everything} if bench.config.tiers.gender else set()
    genders = {speaker: gender for speaker, gender in bench.corpus.genders.items() if speaker in speakers}
    advice = "name them in a table of speaker and gender, as data.speakers=FILE"
    if speakers and not genders:
        logger.warning("no speaker's gender is known, so the units depend on context alone; %s", advice)
    elif unknown := sorted(speakers - genders.keys()):
        logger.warning(
            "the gender of %s is unknown, so they train units without one; %s", ", ".join(unknown), advice
        )
    return genders


def _train_tier(
    bench: Workbench,
    name: str,
    sentences: Mapping[Utterance, Sentence],
    ends: Mapping[Utterance, Sequence[float]],
) -> tuple[Tier, dict[Utterance, PhoneGraph]]:
    """Single Gaussians with no context, then by gender, then in context; only the last grow into mixtures."""
    settings = bench.config.tiers
    hmm = {key: settings[key] for key in ("states", "components", "frames_per_component")}
    hmm["dimensions"] = bench.recogniser.front_end.dimensions
    stages: dict[str, list[str]] = {"independent": []}
    if any(gender for _, gender in sentences.values()):
        stages["gender"] = ["gender"]
    if settings.context:
        stages["context"] = ["left", "right", *stages.get("gender", [])]
    if not settings.flat_start:
        stages = dict([stages.popitem()])
    doublings = math.ceil(math.log2(settings.components))

    simpler = None
    for number, (stage, parts) in enumerate(stages.items(), 1):
        tier, chains = Tier.for_sentences(
            list(sentences.values()), parts, settings.threshold, not settings.merge, hmm
        )
        graphs = dict(zip(sentences, chains, strict=True))
        if simpler is None:
            tier.hmm.flat_start(*bench.mean_and_variance)
        else:
            tier.start_from(simpler.cpu())
        if not settings.flat_start:
            _start_from_times(bench, tier, graphs, ends)
        growths = [(step + 1) / doublings for step in range(doublings)] if number == len(stages) else []
        module = EMToConvergence(tier.hmm, growths, settings.tolerance, settings.most_passes)
        bench.fitter.fit(
            _stage(name, stage),
            module,
            bench.batches(tier.hmm, bench.fitting, bench.config.em.batch_frames, graphs),
            settings.most_passes * (len(growths) + 1),
        )
        if not math.isfinite(module.history[-1]):
            raise InputError("every recording is too short for its labels; lower tiers.states")
        simpler = tier
    return tier.to(bench.fitter.device), graphs


def _label_ends(phones: Sequence[Interval], values: Mapping[str, str], merge: bool) -> list[float]:
    runs = [
        (value, [phone.end for phone in run]) for value, run in groupby(phones, lambda one: values[one.label])
    ]
    return [end for value, ends in runs for end in (ends[-1:] if merge or value == SILENCE else ends)]


def _start_from_times(
    bench: Workbench,
    tier: Tier,
    graphs: Mapping[Utterance, PhoneGraph],
    ends: Mapping[Utterance, Sequence[float]],
) -> None:
    """Give each state an equal part of the frames of each of its unit's tokens."""
    states, mixtures = bench.config.tiers.states, tier.hmm.mixtures
    totals = torch.zeros(3, *mixtures.means[:, 0].shape, dtype=torch.float64)
    for utterance in filter(graphs.__contains__, bench.fitting):
        features = bench.store[utterance]
        units = np.array([int(unit) for unit in graphs[utterance].phones if unit is not None])
        centres = (np.arange(len(features)) + 0.5) * bench.store.frame_seconds
        places = np.interp(centres, [0, *ends[utterance]], np.arange(len(units) + 1))
        columns = units[places.astype(int)] * states + (places % 1 * states).astype(int)
        totals.index_add_(
            1, torch.from_numpy(columns), torch.stack([features**0, features, features**2]).double()
        )
    mixtures.maximise(MixtureStatistics(totals[0, :, :1], totals[1, :, None], totals[2, :, None]))


@torch.no_grad()
def _choose_tier_weights(
    bench: Workbench, tier: Tier, labels: Mapping[Utterance, Sequence[str]], genders: Mapping[str, str]
) -> None:
    tier.loop.estimate_bigram(labels[one] for one in bench.fitting if one in labels)
    batches, references = [], []
    for gender, name in enumerate(tier.genders):
        own = [one for one in bench.tuning_set if one in labels and genders.get(one.speaker) == name]
        for group, features, lengths in padded_batches(bench.store, own, tier.loop.weights):
            batches.append((tier.hmm(features, lengths), lengths, tier.hmm.log_transitions(), gender))
            references += [labels[one] for one in group]

    def errors() -> int:
        return tier_errors(
            references, [path for batch in batches for path in tier.loop.decode(*batch)[1]]
        ).errors

    tune_loop(tier.loop, errors, transitions=True)


def _stage(tier: str, step: str) -> str:
    """It names a folder of logs, and the tier's name is the user's."""
    return "".join(letter if letter.isalnum() else "_" for letter in tier) + f"-{step}"
