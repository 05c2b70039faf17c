"""Speaker-adaptive training: a small target model and the training speakers' transforms are fitted in turn."""

from collections import defaultdict

import torch

from artasr import ranks
from artasr.graphs import Topology
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.topology import EXIT
from artasr.models.adaptation import AdaptingNormaliser
from artasr.training.recipes.alignments import state_alignments
from artasr.training.recipes.stages import fit_to_columns
from artasr.training.settings import plain
from artasr.training.workbench import Workbench

_UNSEEN_COUNT = 0.1  # so that any phone may follow any other
_VARIANCE_FLOOR = 0.01  # as a share of the variance of all the data


def adapt_to_speakers(bench: Workbench) -> None:
    """From here on, the bench's features are adapted ones."""
    recogniser, store, settings = bench.recogniser, bench.store, bench.config.adaptation
    topology, blocks = Topology.left_to_right(recogniser.lexicon.phones), recogniser.front_end.streams
    states = state_alignments(bench, topology)
    normaliser = AdaptingNormaliser(
        blocks,
        topology.num_states,
        settings.components,
        settings.typical_frames,
        settings.passes,
        dimensions=sum(blocks),
        **plain(bench.config.normalisation),
    )
    normaliser.fit(store.total_moments(bench.everything))
    counts, steps = torch.zeros_like(normaliser.bigram), topology.targets != EXIT
    counts[topology.sources[steps], topology.targets[steps]] = counts[2::3, ::3] = _UNSEEN_COUNT
    for own in (states[one] for one in bench.fitting if one in states):
        counts.index_put_((own[:-1], own[1:]), torch.ones(()), accumulate=True)
    normaliser.bigram.copy_((counts / counts.sum(1, keepdim=True)).log())
    normaliser.state_weights[topology.state_phones == topology.phones.index(SILENCE)] = (
        settings.silence_weight
    )
    mean, variance = (part[: sum(blocks)] for part in bench.mean_and_variance)
    normaliser.target.flat_start(mean, variance, _VARIANCE_FLOOR)
    recogniser.normaliser = normaliser.to(bench.fitter.device)

    speakers = defaultdict(list)
    for one in bench.fitting:
        speakers[one.speaker].append(one)
    growth = [
        min(2 ** (step // 2 + 1), settings.components) for step in range(2 * settings.components.bit_length())
    ]
    for number in range(1, settings.rounds + 1):
        sizes = growth if number == 1 else [settings.components] * 2
        fit_to_columns(bench, f"adaptation-{number}", normaliser.target, states, sizes)
        statistics = ranks.total(
            lambda own: normaliser.speaker_statistics(map(store.raw, own)),
            list(speakers.values()),
            "speakers",
            run=8,
        )
        normaliser.fit_typical(statistics)
        store.normalise_with(normaliser)
    del bench.mean_and_variance
