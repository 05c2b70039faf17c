"""Triphones: tying a model's states or phones by decision trees."""

import logging
from dataclasses import dataclass
from typing import Annotated

from torch import Tensor

from artasr.data.feature_store import self_normalised_store
from artasr.data.stored import Stored
from artasr.errors import InputError
from artasr.graphs import Topology
from artasr.graphs.segmentation import stretched
from artasr.models import AcousticModel
from artasr.models.tying import ContextStatistics
from artasr.recipes.alignments import TrainingAlignments
from artasr.recipes.settings import front_end_for
from artasr.runtime import ranks
from artasr.training import SpeechDataModule, StageTrainer
from artasr.values import Size, Switch, number_from

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ContextSettings:
    variants: Annotated[float, number_from(1)]
    fewest_frames: Size
    right: Switch
    word_positions: Switch


def with_contexts(
    settings: ContextSettings,
    model: AcousticModel,
    data: SpeechDataModule,
    trainer: StageTrainer,
    alignments: TrainingAlignments,
) -> AcousticModel:
    """Give an untrained model like this one, with phones in context.

    The trees are grown on the aligner's features, which suit single Gaussians whatever the model reads.
    """
    if "tying" not in (arguments := model.describe()):
        raise InputError(f'a model of kind "{model.kind}" has no phones in context; set contexts.variants=1')
    front_end = front_end_for(alignments.settings.features, data.utterances)
    store = self_normalised_store(data.corpus, data.utterances, front_end, "utterance")
    topology = Topology.left_to_right(model.topology.phones, arguments["states"] if model.ties_states else 3)
    states = alignments.states(data, topology)
    if (reduced := model.reduced_rate) is not None:
        states = Stored(
            (utterance, reduced.states_of(topology, aligned)) for utterance, aligned in states.items()
        )
        topology = reduced.topology

    def grow_trees() -> Tensor:
        places = alignments.word_places(data) if settings.word_positions and model.ties_states else {}
        statistics = ContextStatistics(topology, bool(places))
        for utterance in filter((places or states).__contains__, data.train):
            labels = (
                stretched(labels[utterance], store.length(utterance)) for labels in (states, places) if labels
            )
            statistics.add(store[utterance], *labels)
        return statistics.tie(
            settings.variants, settings.fewest_frames, not model.ties_states, settings.right
        )

    tying = trainer.journal.remember("trees", lambda: ranks.by_first(grow_trees))
    logger.info("%d %s in context", int(tying.max()) + 1, "states" if model.ties_states else "phones")
    return model.rebuilt(tying=tying).to(trainer.device)
