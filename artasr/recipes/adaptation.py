"""Speaker-adaptive training (SAT): a small target model and the speakers' fMLLR transforms are fitted in turn."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import torch
from torch import Tensor

from artasr.data.batching import thinned
from artasr.data.corpus import Utterance
from artasr.graphs import Topology
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.topology import EXIT
from artasr.models import GaussianHMM
from artasr.models.adaptation import AdaptingNormaliser
from artasr.models.lda import ClassStatistics, lda_and_mllt, spliced
from artasr.models.tying import frame_contexts
from artasr.models.word_target import WordTarget
from artasr.recipes.alignments import TrainingAlignments
from artasr.recipes.flat_start import viterbi_training
from artasr.recogniser import Recogniser
from artasr.runtime import ranks
from artasr.training import SpeechDataModule, StageTrainer
from artasr.values import Amount, Count, Positive, Size, Switch

_UNSEEN_COUNT = 0.1  # so that any phone may follow any other
_MOST_LDA_FRAMES = 2_000_000
_VARIANCE_FLOOR = 0.01  # as a share of the variance of all the data


@dataclass(frozen=True)
class AdaptationSettings:
    enabled: Switch
    components: Size
    typical_frames: Positive
    silence_weight: Amount
    passes: Size
    rounds: Size
    lda_frames: Count
    refine: Switch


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
    # Several streams are to stay apart, and features with no deltas have no room for the neighbouring frames.
    orders = 1 + recogniser.front_end.arguments.get("differences", 0)
    lda_frames, static = settings.lda_frames * (len(blocks) == 1 and orders > 1), blocks[0] // orders
    normaliser = AdaptingNormaliser(blocks, *sizes, lda_frames, static, **recogniser.normaliser.arguments)
    normaliser.fit(store.total_moments(data.utterances))
    if lda_frames:
        estimate = partial(ranks.by_first, partial(_projection, normaliser, data, topology, states))
        normaliser.projection.copy_(trainer.journal.remember_aside("lda", estimate))
        store.normalise_with(normaliser, adapting=False)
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

    def speakers_statistics() -> Tensor:
        return ranks.total(
            lambda utterances: normaliser.speaker_statistics(map(store.raw, utterances)),
            list(speakers.values()),
            "speakers",
            run=8,
            in_threads=True,
        )

    growth = [
        min(2 ** (step // 2 + 1), settings.components) for step in range(2 * settings.components.bit_length())
    ]
    for number in range(1, settings.rounds + 1):
        schedule = growth if number == 1 else [settings.components] * 2
        trainer.fit(
            f"adaptation-{number}", *viterbi_training(normaliser.target, data, states, schedule, batch_frames)
        )
        normaliser.fit_typical(trainer.journal.remember_aside("typical", speakers_statistics))
        store.normalise_with(normaliser, remember=partial(trainer.journal.remember_aside, "transforms"))
    return normaliser


def refine_transforms(
    model: GaussianHMM, recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer
) -> None:
    """Make this model the normaliser's `WordTarget`, and refine every speaker's transform against it."""
    aim_at(model, recogniser, data, data.train)
    remember = partial(trainer.journal.remember_aside, "refined-transforms")
    data.features.refine_with(cast(AdaptingNormaliser, recogniser.normaliser), remember)


def aim_at(
    model: GaussianHMM, recogniser: Recogniser, data: SpeechDataModule, utterances: Sequence[Utterance]
) -> None:
    lexicon = data.transcripts.lexicon
    target = WordTarget.of(model, lexicon, (utterance.words(lexicon) for utterance in utterances))
    cast(AdaptingNormaliser, recogniser.normaliser).refine_by(target)


def _projection(
    normaliser: AdaptingNormaliser,
    data: SpeechDataModule,
    topology: Topology,
    states: Mapping[Utterance, Tensor],
) -> Tensor:
    """Estimate LDA and MLLT. A class is a state beside the neighbouring phone that is nearer to it."""
    statistics, phones = ClassStatistics(), len(topology.phones)
    is_speech = topology.state_phones != topology.phones.index(SILENCE)
    for utterance in thinned(data.features, list(filter(states.__contains__, data.train)), _MOST_LDA_FRAMES):
        left, state, right = frame_contexts(topology, states[utterance].numpy())
        neighbour = np.choose(state % 3, [left, 0, right]) * is_speech[state]
        frames = spliced(data.features[utterance][:, : normaliser.static], normaliser.lda_frames)
        statistics.add(frames, torch.from_numpy(state * phones + neighbour))
    return lda_and_mllt(statistics, sum(normaliser.blocks))
