"""Phone boundaries for the models that cannot start flat."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from omegaconf import DictConfig

from artasr.data.corpus import Utterance
from artasr.data.feature_store import FeatureStore
from artasr.errors import InputError
from artasr.formats.labels import Interval
from artasr.formats.transcripts import is_silence
from artasr.graphs import Segmentation
from artasr.graphs.lexicon import SILENCE
from artasr.training.evaluation import aligned_phones
from artasr.training.recipes.hmm import train_hmm
from artasr.training.settings import plain
from artasr.training.workbench import Workbench

logger = logging.getLogger(__name__)


def segmentations(bench: Workbench) -> dict[Utterance, Segmentation]:
    """The corpus's timed phones if every utterance has them in the lexicon's phones, or else an HMM's."""
    known = set(bench.recogniser.lexicon.phones)
    timed: Mapping[Utterance, Sequence[Interval]] = {
        one: [phone._replace(label=_label(phone.label, known)) for phone in one.phones or ()]
        for one in bench.everything
    }
    usable = all(own and {phone.label for phone in own} <= known for own in timed.values())
    if usable and bench.config.aligner.use_labels and bench.given is None:
        logger.info("starting from the corpus's timed phones")
    else:
        timed = _aligned(bench)
    if not timed:
        raise InputError(
            f"{bench.config.init}: aligns none of the utterances; give a model with the lexicon's phones"
        )
    return {
        one: in_frames(own, bench.store.length(one), bench.store.frame_seconds) for one, own in timed.items()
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


def _aligned(bench: Workbench) -> dict[Utterance, tuple[Interval, ...]]:
    corpus = replace(bench.corpus, train=bench.everything)
    if (aligner := bench.given) is None:
        settings = {
            **plain(bench.config),
            **plain(bench.config.aligner),
            "development_share": 0,
            "final_passes": 0,
        }
        small = Workbench(DictConfig(settings), corpus, bench.output / "logs" / "aligner")
        train_hmm(small)
        return aligned_phones(small.recogniser, small.store, small.everything)
    aligner.lexicon = bench.recogniser.lexicon
    store = FeatureStore(corpus, bench.everything, aligner.to(bench.fitter.device).front_end)
    store.normalise_with(aligner.normaliser)
    return aligned_phones(aligner, store, store.utterances)
