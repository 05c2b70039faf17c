"""Giving a model phones in context."""

import logging

from torch import Tensor

from artasr import ranks
from artasr.data.feature_store import FeatureStore
from artasr.errors import InputError
from artasr.features import Normaliser
from artasr.graphs import Topology
from artasr.graphs.segmentation import stretched
from artasr.models.tying import ContextStatistics
from artasr.training.preparation import choose_front_end
from artasr.training.recipes.alignments import state_alignments
from artasr.training.workbench import Workbench

logger = logging.getLogger(__name__)


def tie_contexts(bench: Workbench) -> None:
    """The trees are grown on the aligner's features, which suit single Gaussians whatever the model reads."""
    model, settings = bench.recogniser.model, bench.config.contexts
    if "tying" not in (arguments := model.describe()):
        raise InputError(f'a model of kind "{model.kind}" has no phones in context; set contexts.variants=1')
    front_end = choose_front_end(bench.config.aligner.features, bench.everything)
    store, normaliser = (
        FeatureStore(bench.corpus, bench.everything, front_end),
        Normaliser(front_end.dimensions),
    )
    normaliser.fit(store.total_moments(store.utterances))
    store.normalise_with(normaliser)

    topology = Topology.left_to_right(model.topology.phones, arguments["states"] if model.ties_states else 3)
    states = state_alignments(bench, topology)

    def grow_trees() -> Tensor:
        statistics = ContextStatistics(topology)
        for one in filter(states.__contains__, bench.fitting):
            statistics.add(store[one], stretched(states[one], store.length(one)))
        return statistics.tie(
            settings.variants, settings.fewest_frames, not model.ties_states, settings.right
        )

    tying = bench.fitter.journal.remember("trees", lambda: ranks.by_first(grow_trees))
    logger.info("%d %s in context", int(tying.max()) + 1, "states" if model.ties_states else "phones")
    bench.rebuild_model(tying=tying)
