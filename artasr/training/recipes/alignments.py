"""Phone boundaries for the models that cannot start flat."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from omegaconf import DictConfig, OmegaConf
from torch import Tensor

from artasr.data.corpus import Corpus, Utterance
from artasr.data.feature_store import FeatureStore
from artasr.errors import InputError
from artasr.formats.labels import Interval
from artasr.formats.transcripts import is_silence
from artasr.graphs import Segmentation, Topology
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.segmentation import stretched
from artasr.models import GaussianHMM
from artasr.training.aligning import align_all
from artasr.training.fitting import Fitter
from artasr.training.recipes.flat_start import start_flat
from artasr.training.recipes.stages import growth_schedule
from artasr.training.settings import plain
from artasr.training.workbench import Workbench

logger = logging.getLogger(__name__)


class Alignments(NamedTuple):
    phones: Mapping[Utterance, Sequence[Interval]]
    topology: Topology | None = None  # an HMM's, whose states are given too
    states: Mapping[Utterance, Tensor] = {}


def segmentations(bench: Workbench) -> dict[Utterance, Segmentation]:
    """The corpus's timed phones if every utterance has them in the lexicon's phones, or else an HMM's."""
    timed, store = _alignments(bench).phones, bench.store
    return {
        one: in_frames(timed[one], store.length(one), store.frame_seconds)
        for one in bench.everything
        if one in timed
    }


def state_alignments(bench: Workbench, topology: Topology) -> dict[Utterance, Tensor]:
    """Each frame's state in a left-to-right topology: the aligner's if it has the same, or else equal parts."""
    _, own, states = _alignments(bench)
    if own is not None and (own.phones, own.num_states) == (topology.phones, topology.num_states):
        return {
            one: stretched(states[one], bench.store.length(one)) for one in bench.everything if one in states
        }
    count = topology.num_states // len(topology.phones)
    return {
        one: parts.states(topology.phone_numbers(parts.phones).tolist(), count)
        for one, parts in segmentations(bench).items()
    }


def in_frames(phones: Sequence[Interval], frames: int, frame_seconds: float) -> Segmentation:
    """Gaps become silence, and a phone that holds no frame's centre is dropped."""
    owners = [-1] * frames
    for number, (start, end, label) in enumerate(phones):
        first, stop = (min(max(round(time / frame_seconds), 0), frames) for time in (start, end))
        owners[first:stop] = [-1 if label == SILENCE else number] * (stop - first)
    runs = [
        (SILENCE if number < 0 else phones[number].label, len(list(run))) for number, run in groupby(owners)
    ]
    return Segmentation(tuple(label for label, _ in runs), tuple(duration for _, duration in runs))


def _label(label: str, known: set[str]) -> str:
    label = SILENCE if is_silence(label) else "_".join(label.split())
    return next((form for form in (label, label.upper().rstrip("012")) if form in known), label)


def _alignments(bench: Workbench) -> Alignments:
    """They are found once, for the first pass and all that rescore it."""
    if (bench := bench.leader).alignments is None:
        known = set(bench.recogniser.lexicon.phones)
        timed = {
            one: [phone._replace(label=_label(phone.label, known)) for phone in one.phones or ()]
            for one in bench.everything
        }
        usable = all(own and {phone.label for phone in own} <= known for own in timed.values())
        if usable := usable and bench.config.aligner.use_labels and bench.config.init is None:
            logger.info("starting from the corpus's timed phones")
        bench.alignments = Alignments(timed) if usable else _aligned(bench)
    return bench.alignments


def train_aligner(
    config: DictConfig,
    corpus: Corpus,
    fitter: Fitter,
    components: int | None = None,
    iterations: int | None = None,
) -> Workbench:
    """The small HMM that `config.aligner` describes, trained on all the corpus's training set."""
    settings = OmegaConf.create(
        plain(config) | plain(config.aligner) | {"development_share": 0, "init": None}
    )
    settings.model.components = components or settings.model.components
    small = Workbench(settings, corpus, fitter)
    start_flat(small, hmm := small.model_as(GaussianHMM))
    small.train_by_em(
        "aligner", hmm, small.everything, growth_schedule(iterations or small.config.em.iterations)
    )
    return small


def _aligned(bench: Workbench) -> Alignments:
    corpus = replace(bench.corpus, train=bench.everything)
    if bench.config.init is None:
        small = train_aligner(bench.config, corpus, bench.fitter.within("aligner"))
        aligner, store = small.recogniser, small.store
    else:
        aligner = (bench.given or bench.recogniser).to(bench.fitter.device)
        aligner.lexicon = bench.recogniser.lexicon
        store = FeatureStore(corpus, bench.everything, aligner.front_end)
        store.normalise_with(aligner.normaliser)
    if not (found := align_all(aligner, store, store.utterances, bench.fitter.journal)):
        raise InputError(
            f"{bench.config.init}: aligns none of the utterances; give a model with the lexicon's phones"
        )
    phones, topology = {one: own.phones for one, own in found.items()}, aligner.model.topology
    if not aligner.model.ties_states:
        return Alignments(phones)
    return Alignments(phones, topology, {one: topology.states_of(own.states) for one, own in found.items()})
