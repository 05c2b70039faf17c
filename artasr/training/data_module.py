"""The LightningDataModule: a corpus's training set as cached features and compiled transcripts."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median_high
from typing import Any

from lightning.pytorch import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader

from artasr.data.batching import INFERENCE_FRAMES, by_length, thinned
from artasr.data.corpus import Corpus, Utterance, hold_out
from artasr.data.feature_store import FeatureStore, normalised_store
from artasr.data.language_models import LanguageModels
from artasr.data.parts import LONGEST_UTTERANCE_SECONDS, lasts_over
from artasr.decoding import Decoder
from artasr.decoding.alignment import check_room
from artasr.errors import InputError
from artasr.features.normaliser import moments
from artasr.graphs import LanguageModel, Lexicon, Topology
from artasr.graphs.phone_graph import PhoneGraph, token_graph
from artasr.models import AcousticModel
from artasr.recogniser import Recogniser
from artasr.recogniser.loss import first_pass_criterion
from artasr.runtime import ranks
from artasr.training.batches import Batches, CompiledGraphs, Labels
from artasr.training.loaders import batch_loader


@dataclass(frozen=True)
class TranscriptGraphs:
    """The labels of any utterance: its words in all their pronunciations, with optional pauses."""

    lexicon: Lexicon
    silence_probability: float

    def __contains__(self, utterance: object) -> bool:
        return True

    def __getitem__(self, utterance: Utterance) -> PhoneGraph:
        return token_graph(self.lexicon, utterance.tokens(self.lexicon), self.silence_probability)


class SpeechDataModule(LightningDataModule):
    """A corpus's training set, as batches for a recogniser's model. Its loaders give a `Batch` at a time.

    Making it computes the features, or finds them in the cache. It fits the recogniser's normaliser, unless that has
    been fitted before. An utterance that cannot be read or aligned is skipped with a warning.

    Args:
        corpus: as `read_corpus` gives it. Its test set is not used.
        recogniser: its front end, normaliser, lexicon and model say what a batch holds.
        development: the share of the speakers to hold out for validation; or those utterances themselves.
        batch_frames: the most frames in a batch, padding included.
        num_workers: the DataLoaders' worker processes.
        validation_seconds: the most development speech that is scored after an epoch.
        seed: chooses the development speakers.
        tuning_seconds: the most development speech on which decoding weights are chosen.

    Attributes:
        utterances: all that can be trained on.
        train: those that are not held out.
        development: those that are.
    """

    def __init__(
        self,
        corpus: Corpus,
        recogniser: Recogniser,
        development: float | Collection[Utterance] = 0.15,
        batch_frames: int = 5000,
        num_workers: int = 0,
        validation_seconds: float = 200,
        seed: int = 0,
        *,
        language_models: LanguageModels | None = None,
        uses_transcripts: bool | None = None,
        tuning_seconds: float = 1000,
    ) -> None:
        super().__init__()
        self.corpus, self.batch_frames, self.num_workers = corpus, batch_frames, num_workers
        self.uses_transcripts = len(recogniser.lexicon) > 0 if uses_transcripts is None else uses_transcripts
        self.transcripts = TranscriptGraphs(recogniser.lexicon, recogniser.silence_probability)
        self._recogniser, self._language_models = recogniser, language_models
        self._compiled: dict[Topology, CompiledGraphs] = {}
        self._development_decoder: Decoder | None = None
        self.features = FeatureStore(corpus, corpus.train, recogniser.front_end)
        self.validation_seconds, self.tuning_seconds = validation_seconds, tuning_seconds
        self.utterances = list(filter(self._is_usable, self.features.utterances))
        if not self.utterances:
            cause = f"the first problem was {corpus.skipped[0]}" if corpus.skipped else "check the corpus"
            raise InputError(f"no utterance can be trained on; {cause}")
        if not recogniser.normaliser.is_fitted:
            recogniser.normaliser.fit(self.features.total_moments(self.utterances))
            recogniser.bandwidth_hz = median_high(self.features.bandwidths.values())
        self.features.normalise_with(recogniser.normaliser)
        if isinstance(development, int | float):
            # If the test set has the training set's speakers, then so should the development set.
            tested = {utterance.speaker for utterance in corpus.test}
            by_speaker = tested.isdisjoint(utterance.speaker for utterance in corpus.train)
            development = hold_out(self.utterances, development, by_speaker, seed)[1]
        self._held_out = set(development)
        self.train = [utterance for utterance in self.utterances if utterance not in self._held_out]
        self.development = [utterance for utterance in self.utterances if utterance in self._held_out]

    def like(self, corpus: Corpus, recogniser: Recogniser, uses_transcripts: bool) -> "SpeechDataModule":
        """Give the data of another recogniser, with the same development set and settings."""
        settings = self.development, self.batch_frames, self.num_workers, self.validation_seconds
        return SpeechDataModule(
            corpus,
            recogniser,
            *settings,
            language_models=self._language_models,
            uses_transcripts=uses_transcripts,
            tuning_seconds=self.tuning_seconds,
        )

    def train_dataloader(self) -> DataLoader:
        return batch_loader(self._criterion_batches, self.num_workers, shuffle=True)

    def val_dataloader(self) -> DataLoader | list[DataLoader]:
        batches = self.validation_batches(self._criterion_batches)
        return batch_loader(batches, self.num_workers) if batches else []

    def mean_and_variance(self) -> tuple[Tensor, Tensor]:
        """Give the mean and variance of the normalised training frames, for a model's `flat_start`."""
        count, total, squares = ranks.total(
            lambda utterance: moments(self.features[utterance]), self.train, "means"
        )
        return total / count, squares / count - (total / count) ** 2

    def batches(self, model: AcousticModel, utterances: Sequence[Utterance], batch_frames: int) -> Batches:
        """Give a Dataset of batches whose graphs are the transcripts, compiled for `model.log_likelihood`."""
        if model.topology not in self._compiled:
            self._compiled[model.topology] = CompiledGraphs(self.transcripts, model.graphs)
        # The development utterances have batches of their own, so that the others' graphs serve again when they join.
        parts = (
            [one for one in utterances if (one in self._held_out) == is_held] for is_held in (False, True)
        )
        groups = [group for part in parts for group in by_length(self.features, part, batch_frames)]
        return Batches(self.features, groups, self._compiled[model.topology])

    def labelled_batches(
        self,
        labels: Labels,
        compile_batch: Callable[[list[Any]], Any],
        utterances: Sequence[Utterance],
        batch_frames: int,
    ) -> Batches:
        """Give a Dataset of batches whose graphs are what `compile_batch` makes of the utterances' `labels`."""
        groups = by_length(self.features, filter(labels.__contains__, utterances), batch_frames)
        return Batches(self.features, groups, CompiledGraphs(labels, compile_batch))

    def validation_batches(self, trained_on: Batches) -> Batches | None:
        """Give development batches of the same kind. There are none if those utterances are being trained on."""
        if any(utterance in self._held_out for group in trained_on.groups for utterance in group):
            return None
        some = self._development_sample(self.validation_seconds)
        return trained_on.for_validation(some, min(self.batch_frames, INFERENCE_FRAMES)) or None

    @property
    def tuning_set(self) -> list[Utterance]:
        """The development utterances on which decoding weights are tuned: all, unless they are very many."""
        return self._development_sample(self.tuning_seconds)

    def _development_sample(self, seconds: float) -> list[Utterance]:
        return thinned(self.features, self.development, math.ceil(seconds / self.features.frame_seconds))

    def development_recogniser(self) -> Recogniser:
        """Give the recogniser with a language model that has not seen the development transcripts."""
        held_out = self._recogniser.variant(self._development_language_model)
        held_out.share_decoder(self._development_decoder)
        self._development_decoder = held_out.decoder
        return held_out

    def test_features(self) -> FeatureStore:
        """Give the short test utterances' features, for analyses. Unreadable ones are listed when they are scored."""
        short = [one for one in self.corpus.test if not lasts_over(one.clip, LONGEST_UTTERANCE_SECONDS)]
        return normalised_store(
            self.corpus.quiet(), short, self._recogniser.front_end, self._recogniser.normaliser
        )

    @cached_property
    def _development_language_model(self) -> LanguageModel | None:
        return self._language_models.given(self.train) if self._language_models else None

    @cached_property
    def _criterion_batches(self) -> Batches:
        labels = self.transcripts if self.uses_transcripts else dict.fromkeys(self.utterances)
        compile_batch = first_pass_criterion(self._recogniser).compile
        return self.labelled_batches(labels, compile_batch, self.train, self.batch_frames)

    def _is_usable(self, utterance: Utterance) -> bool:
        lexicon, topology = self._recogniser.lexicon, self._recogniser.model.topology
        frames, frame_seconds = self.features.length(utterance), self.features.frame_seconds
        try:
            if frames * frame_seconds > 2 * LONGEST_UTTERANCE_SECONDS:
                raise InputError(
                    "is too long to train on whole; time its sentences, or let artasr.train cut it"
                )
            if self.uses_transcripts:
                if not (tokens := utterance.tokens(lexicon)):
                    raise InputError(
                        "its transcript holds no words; type what is said, or remove the recording"
                    )
                check_room(tokens, frames, frame_seconds, lexicon, topology)
        except InputError as error:
            self.corpus.skip(f"{utterance.clip}: {error}")
            return False
        return True
