"""Phone boundaries for the models that cannot start flat."""

import logging
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple, cast

import torch
from torch import Tensor

from artasr.data.batching import thinned
from artasr.data.corpus import Corpus, Utterance
from artasr.data.feature_store import normalised_store
from artasr.data.stored import Computed, Stored
from artasr.errors import InputError
from artasr.evaluation.aligning import align_corpus
from artasr.formats.labels import Interval
from artasr.formats.timed_labels import TimedLabels
from artasr.formats.transcripts import is_silence
from artasr.graphs import LanguageModel, Lexicon, Segmentation, Topology
from artasr.graphs.lexicon import SILENCE
from artasr.graphs.segmentation import stretched
from artasr.models import GaussianHMM
from artasr.models.tying import columns_of
from artasr.recipes.corrections import corrected
from artasr.recipes.flat_start import start_flat
from artasr.recipes.settings import AlignerSettings
from artasr.recogniser import Recogniser
from artasr.training import EMModule, SpeechDataModule, StageTrainer

logger = logging.getLogger(__name__)


def train_aligner(
    settings: AlignerSettings, corpus: Corpus, lexicon: Lexicon, trainer: StageTrainer
) -> tuple[Recogniser, SpeechDataModule]:
    """Train a small GMM-HMM on the corpus's training set, or on a sample of it. Give it with the whole set's data."""
    aligner = settings.build(corpus.train, lexicon, LanguageModel.loop(()))
    if not hasattr(aligner.model, "mixtures"):
        raise InputError(
            f'a model of kind "{aligner.model.kind}" cannot be the aligner; leave aligner.model as hmm'
        )
    data, hmm = SpeechDataModule(corpus, aligner, development=0), cast(GaussianHMM, aligner.model)
    aligner.to(trainer.device)
    start_flat(hmm, data)
    sample = thinned(data.features, data.utterances, settings.most_frames or sys.maxsize)
    batches = data.batches(hmm, sample, settings.em.batch_frames)
    trainer.fit("aligner", EMModule(hmm), batches, settings.em.iterations)
    return aligner, data


class _Found(NamedTuple):
    phones: Mapping[Utterance, Sequence[Interval]]
    topology: Topology | None = None  # an HMM's, whose states are given too
    states: Mapping[Utterance, Tensor] = {}
    words: Mapping[Utterance, Sequence[Interval]] = {}


@dataclass(frozen=True)
class TrainingAlignments:
    """The training set's alignments, which are found once, for the first pass and all that rescore it.

    They are the corpus's timed phones, if every utterance has them in the lexicon's phones. Otherwise they come from
    the `given` recogniser, which was loaded from `init`, or else from an aligner that is trained for them.
    They are mapped from disk, as is each form in which they are given.
    """

    settings: AlignerSettings
    data: SpeechDataModule
    trainer: StageTrainer
    given: Recogniser | None = None
    init: str | None = None
    references: Mapping[Utterance, TimedLabels] = field(
        default_factory=dict
    )  # whose boundaries the aligner's move to

    def segmentations(self, data: SpeechDataModule) -> Stored[Utterance, Segmentation]:
        """Give each utterance's phones, with their durations in the frames of `data`."""
        timed, store = self._found.phones, data.features
        return Stored(
            (utterance, in_frames(timed[utterance], store.length(utterance), store.frame_seconds))
            for utterance in data.utterances
            if utterance in timed
        )

    def states(self, data: SpeechDataModule, topology: Topology) -> Stored[Utterance, Tensor]:
        """Give each frame's state in a left-to-right topology: the aligner's if it has the same, or equal parts."""
        _, aligners, states, _ = self._found
        if aligners is not None and (aligners.phones, aligners.num_states) == (
            topology.phones,
            topology.num_states,
        ):
            return Stored(
                (utterance, stretched(states[utterance], data.features.length(utterance)))
                for utterance in data.utterances
                if utterance in states
            )
        count = topology.num_states // len(topology.phones)
        return Stored(
            (utterance, segments.states(topology.phone_numbers(segments.phones).tolist(), count))
            for utterance, segments in self.segmentations(data).items()
        )

    def words_and_phones(self) -> Mapping[Utterance, tuple[Sequence[Interval], Sequence[Interval]]]:
        """Give each utterance's timed words and phones. There are none if the corpus's own timed phones are used."""
        phones, _, _, words = self._found
        return Computed(words, lambda utterance: (words[utterance], phones[utterance]))

    def word_places(self, data: SpeechDataModule) -> Mapping[Utterance, Tensor]:
        """Number each frame by the word boundaries before it, for the utterances whose words are timed."""
        words, store = self._found.words, data.features

        def places(utterance: Utterance) -> Tensor:
            edges = torch.tensor(
                [time for word in words[utterance] for time in word[:2]], dtype=torch.float64
            )
            frames = torch.arange(store.length(utterance), dtype=torch.float64)
            return torch.searchsorted(edges, (frames + 0.5) * store.frame_seconds)

        return Computed(filter(words.__contains__, data.utterances), places)

    def pdfs(self, data: SpeechDataModule, topology: Topology) -> Stored[Utterance, Tensor]:
        """Give the pdf that each frame's state emits in its context."""
        places = self.word_places(data) if topology.has_word_positions else {}
        return Stored(
            (utterance, columns_of(topology, aligned, places.get(utterance)))
            for utterance, aligned in self.states(data, topology).items()
        )

    @cached_property
    def _found(self) -> _Found:
        known = set(self.data.transcripts.lexicon.phones)
        timed = Computed(
            self.data.utterances,
            lambda one: [phone._replace(label=_label(phone.label, known)) for phone in one.phones or ()],
        )
        are_usable = all(phones and {phone.label for phone in phones} <= known for phones in timed.values())
        if are_usable and self.settings.use_labels and self.given is None:
            logger.info("starting from the corpus's timed phones")
            return _Found(timed)
        return self._aligned()

    def _aligned(self) -> _Found:
        corpus, lexicon = replace(self.data.corpus, train=self.data.utterances), self.data.transcripts.lexicon
        if self.given is None:
            aligner, data = train_aligner(self.settings, corpus, lexicon, self.trainer.within("aligner"))
            store = data.features
        else:
            aligner = self.given.variant().to(self.trainer.device)
            aligner.lexicon = lexicon
            store = normalised_store(corpus, corpus.train, aligner.front_end, aligner.normaliser)
        if not (
            found := align_corpus(
                aligner, store, store.utterances, self.trainer.journal, self.settings.fine_times
            )
        ):
            raise InputError(
                f"{self.init}: aligns none of the utterances; give a model with the lexicon's phones"
            )
        for utterance in found.keys() & self.references.keys():
            found[utterance] = corrected(found[utterance], self.references[utterance], store.frame_seconds)
        topology = aligner.model.topology if aligner.model.ties_states else None
        phones, words = (Stored[Utterance, Sequence[Interval]]() for _ in range(2))
        states = Stored[Utterance, Tensor]()
        for utterance, alignment in found.items():
            phones[utterance] = alignment.phones
            if alignment.words:
                words[utterance] = alignment.words
            if topology is not None:
                states[utterance] = topology.states_of(alignment.states)
        return _Found(phones, topology, states, words)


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
