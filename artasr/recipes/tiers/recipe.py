"""Feature tiers: an HMM chooses the transcripts' phones, and then each tier is trained from a flat start."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np
import torch

from artasr.data.batching import padded_batches
from artasr.data.corpus import Utterance
from artasr.data.stored import Computed, Stored
from artasr.errors import InputError
from artasr.evaluation.aligning import Alignment, align_corpus
from artasr.evaluation.tiers import evaluate_tiers, tier_errors
from artasr.formats.feature_tables import phone_features
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.phone_graph import PhoneGraph
from artasr.kernels.mixtures import MixtureStatistics
from artasr.models import FeatureTiers
from artasr.models.module_list import ModuleList
from artasr.models.tiers.tier import Sentence, Tier
from artasr.models.tiers.tier_model import tier_labels
from artasr.recipes.hmm import HMMRecipe
from artasr.recipes.recipe import Context, Trained
from artasr.recipes.tiers.weights import tune_joint_loop, tune_loop
from artasr.recogniser import Recogniser
from artasr.training import EMModule, SpeechDataModule, StageTrainer
from artasr.training.em import EMToConvergence
from artasr.values import Amount, PathName, Positive, Size, Switch

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class TierSettings:
    table: PathName | None
    merge: Switch
    flat_start: Switch
    context: Switch
    gender: Switch
    threshold: Size
    states: Size
    components: Size
    frames_per_component: Positive
    tolerance: Amount
    most_passes: Size


@dataclass(frozen=True)
class TiersRecipe(HMMRecipe):
    tiers: TierSettings

    def train(
        self, recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, context: Context
    ) -> Trained:
        merge, path = self.tiers.merge, self.tiers.table
        table = phone_features(recogniser.lexicon.phones, Path(path).expanduser() if path else None)
        genders = _known_genders(data) if self.tiers.gender else {}
        trained = super().train(recogniser, data, trainer, context)
        if not context.is_rescored:
            trained = trained.finished()  # the HMM is done with the development set
        found = align_corpus(recogniser, data.features, data.utterances, trainer.journal)
        phones = Stored(
            (utterance, [phone.label for phone in found[utterance].phones]) for utterance in found
        )
        tiers, graphs, sentences = [], [], []
        for name, values in table.items():
            labels = Stored(
                (utterance, tier_labels(spoken, values, merge)) for utterance, spoken in phones.items()
            )
            ends = Computed(labels, partial(_label_ends, found, values, merge))
            spoken_by = Computed(labels, partial(_sentence, labels, genders))
            tier, chains = self._train_tier(
                name, recogniser.front_end.dimensions, data, trainer, spoken_by, ends
            )
            _tune_tier(tier, data, labels, genders)
            tiers.append(tier)
            graphs.append(chains)
            sentences.append(labels)
        model = recogniser.tier_model = FeatureTiers(table, [tier.arguments for tier in tiers], merge)
        model.tiers = ModuleList(tiers)
        model.to(trainer.device)
        tune_joint_loop(recogniser, data, phones)
        if data.development:
            trained |= Trained(
                {"development": evaluate_tiers(recogniser, data.corpus, data.features, data.tuning_set)}
            )

        def finish() -> None:
            model.joint_loop.estimate_bigram(
                tier_labels(spoken, model.combination_of, merge) for spoken in phones.values()
            )
            for name, tier, chains, labels in zip(table, tiers, graphs, sentences, strict=True):
                tier.loop.estimate_bigram(labels.values())
                batches = data.labelled_batches(
                    chains, tier.hmm.graphs, data.utterances, self.em.batch_frames
                )
                trainer.fit(_stage(name, "final"), EMModule(tier.hmm, grow=False), batches, self.final_passes)

        return trained | Trained(finish=finish)

    def _train_tier(
        self,
        name: str,
        dimensions: int,
        data: SpeechDataModule,
        trainer: StageTrainer,
        sentences: Mapping[Utterance, Sentence],
        ends: Mapping[Utterance, Sequence[float]],
    ) -> tuple[Tier, Mapping[Utterance, PhoneGraph]]:
        """Train single Gaussians with no context, then by gender, then in context. Only the last grow into mixtures."""
        settings = self.tiers
        hmm = {key: getattr(settings, key) for key in ("states", "components", "frames_per_component")}
        hmm["dimensions"] = dimensions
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
                sentences.values(), parts, settings.threshold, not settings.merge, hmm
            )
            graphs = Stored(zip(sentences, chains, strict=True))
            if simpler is None:
                tier.hmm.flat_start(*data.mean_and_variance())
            else:
                tier.start_from(simpler.cpu())
            if not settings.flat_start:
                _start_from_times(tier, settings.states, data, graphs, ends)
            growths = [(step + 1) / doublings for step in range(doublings)] if number == len(stages) else []
            module = EMToConvergence(tier.hmm, growths, settings.tolerance, settings.most_passes)
            batches = data.labelled_batches(graphs, tier.hmm.graphs, data.train, self.em.batch_frames)
            trainer.fit(_stage(name, stage), module, batches, settings.most_passes * (len(growths) + 1))
            if not math.isfinite(module.history[-1]):
                raise InputError("every recording is too short for its labels; lower tiers.states")
            simpler = tier
        return tier.to(trainer.device), graphs


def _known_genders(data: SpeechDataModule) -> dict[str, str]:
    speakers = {utterance.speaker for utterance in data.utterances}
    genders = {speaker: gender for speaker, gender in data.corpus.genders.items() if speaker in speakers}
    advice = "name them in a table of speaker and gender, as data.speakers=FILE"
    if not genders:
        logger.warning("no speaker's gender is known, so the units depend on context alone; %s", advice)
    elif unknown := sorted(speakers - genders.keys()):
        logger.warning(
            "the gender of %s is unknown, so they train units without one; %s", ", ".join(unknown), advice
        )
    return genders


def _sentence(
    labels: Mapping[Utterance, Sequence[str]], genders: Mapping[str, str], utterance: Utterance
) -> Sentence:
    return labels[utterance], genders.get(utterance.speaker)


def _label_ends(
    found: Mapping[Utterance, Alignment], values: Mapping[str, str], merge: bool, utterance: Utterance
) -> list[float]:
    runs = [
        (value, [phone.end for phone in run])
        for value, run in groupby(found[utterance].phones, lambda phone: values[phone.label])
    ]
    return [end for value, ends in runs for end in (ends[-1:] if merge or value == SILENCE else ends)]


def _start_from_times(
    tier: Tier,
    states: int,
    data: SpeechDataModule,
    graphs: Mapping[Utterance, PhoneGraph],
    ends: Mapping[Utterance, Sequence[float]],
) -> None:
    """Give each state an equal part of the frames of each of its unit's tokens."""
    mixtures = tier.hmm.mixtures
    totals = torch.zeros(3, *mixtures.means[:, 0].shape, dtype=torch.float64)
    for utterance in filter(graphs.__contains__, data.train):
        features = data.features[utterance]
        units = np.array([int(unit) for unit in graphs[utterance].phones if unit is not None])
        centres = (np.arange(len(features)) + 0.5) * data.features.frame_seconds
        places = np.interp(centres, [0, *ends[utterance]], np.arange(len(units) + 1))
        pdfs = units[places.astype(int)] * states + (places % 1 * states).astype(int)
        totals.index_add_(
            1, torch.from_numpy(pdfs), torch.stack([features**0, features, features**2]).double()
        )
    mixtures.maximise(MixtureStatistics(totals[0, :, :1], totals[1, :, None], totals[2, :, None]))


@torch.no_grad()
def _tune_tier(
    tier: Tier, data: SpeechDataModule, labels: Mapping[Utterance, Sequence[str]], genders: Mapping[str, str]
) -> None:
    tier.loop.estimate_bigram(labels[utterance] for utterance in data.train if utterance in labels)
    batches, references, held_out = [], [], list(filter(labels.__contains__, data.tuning_set))
    for gender, name in enumerate(tier.genders):
        utterances = [utterance for utterance in held_out if genders.get(utterance.speaker) == name]
        for group, features, lengths in padded_batches(data.features, utterances, tier.loop.weights):
            batches.append((tier.hmm(features, lengths), lengths, tier.hmm.log_transitions(), gender))
            references += [labels[utterance] for utterance in group]

    def errors() -> int:
        return tier_errors(
            references, [path for batch in batches for path in tier.loop.decode(*batch)[1]]
        ).errors

    tune_loop(tier.loop, errors, transitions=True)


def _stage(tier: str, step: str) -> str:
    """It names a folder of logs, and the tier's name is the user's."""
    return "".join(letter if letter.isalnum() else "_" for letter in tier) + f"-{step}"
