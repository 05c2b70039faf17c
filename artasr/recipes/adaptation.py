"""Speaker-adaptive training (SAT): a small target model and the speakers' fMLLR transforms are fitted in turn."""

from collections import defaultdict
from dataclasses import dataclass

import torch

from artasr.graphs import Topology
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.topology import EXIT
from artasr.models.adaptation import AdaptingNormaliser
from artasr.recipes.alignments import TrainingAlignments
from artasr.recipes.flat_start import viterbi_training
from artasr.recogniser import Recogniser
from artasr.runtime import ranks
from artasr.training import SpeechDataModule, StageTrainer
from artasr.values import Amount, Positive, Size, Switch

_UNSEEN_COUNT = 0.1  # so that any phone may follow any other
_VARIANCE_FLOOR = 0.01  # as a share of the variance of all the data


@dataclass(frozen=True)
class AdaptationSettings:
    enabled: Switch
    components: Size
    typical_frames: Positive
    silence_weight: Amount
    passes: Size
    rounds: Size


def train_adapting_normaliser(
    settings: AdaptationSettings,
    recogniser: Recogniser,
    data: SpeechDataModule,
    trainer: StageTrainer,
    alignments: TrainingAlignments,
    batch_frames: int,
) -> AdaptingNormaliser:
    """Give the normaliser that is to take the place of the recogniser's. From here on, `data` has adapted features."""
    store, blocks = data.features, recogniser.front_end.streams
    topology = Topology.left_to_right(recogniser.lexicon.phones)
    states = alignments.states(data, topology)
    sizes = topology.num_states, settings.components, settings.typical_frames, settings.passes
    normaliser = AdaptingNormaliser(blocks, *sizes, **recogniser.normaliser.arguments)
    normaliser.fit(store.total_moments(data.utterances))
    counts, steps = torch.zeros_like(normaliser.bigram), topology.targets != EXIT
    counts[topology.sources[steps], topology.targets[steps]] = counts[2::3, ::3] = _UNSEEN_COUNT
    for aligned in (states[utterance] for utterance in data.train if utterance in states):
        counts.index_put_((aligned[:-1], aligned[1:]), torch.ones(()), accumulate=True)
    normaliser.bigram.copy_((counts / counts.sum(1, keepdim=True)).log())
    normaliser.state_weights[topology.state_phones == topology.phones.index(SILENCE)] = (
        settings.silence_weight
    )
    mean, variance = (part[: sum(blocks)] for part in data.mean_and_variance())
    normaliser.target.flat_start(mean, variance, _VARIANCE_FLOOR)
    normaliser.to(trainer.device)
    speakers = defaultdict(list)
    for utterance in data.train:
        speakers[utterance.speaker].append(utterance)
    growth = [
        min(2 ** (step // 2 + 1), settings.components) for step in range(2 * settings.components.bit_length())
    ]
    for number in range(1, settings.rounds + 1):
        schedule = growth if number == 1 else [settings.components] * 2
        trainer.fit(
            f"adaptation-{number}", *viterbi_training(normaliser.target, data, states, schedule, batch_frames)
        )
        statistics = ranks.total(
            lambda utterances: normaliser.speaker_statistics(map(store.raw, utterances)),
            list(speakers.values()),
            "speakers",
            run=8,
        )
        normaliser.fit_typical(statistics)
        store.normalise_with(normaliser)
    return normaliser
