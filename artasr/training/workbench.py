"""The stages that recipes are made of."""

from __future__ import annotations

import json
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import cached_property, partial
from statistics import median_high
from typing import Any, TypeVar

import torch
from omegaconf import DictConfig
from torch import Tensor

from artasr import ranks
from artasr.data.corpus import Corpus, Utterance, hold_out
from artasr.data.feature_store import FeatureStore
from artasr.data.parts import LONGEST_UTTERANCE_SECONDS, lasts_over
from artasr.decoding.alignment import check_room
from artasr.decoding.decoder import SearchSettings
from artasr.decoding.tuning import tune_weights
from artasr.errors import InputError
from artasr.features import Normaliser
from artasr.features.normaliser import moments
from artasr.graphs import LanguageModel, Lexicon, Topology
from artasr.graphs.phone_graph import PhoneGraph, token_graph
from artasr.models.acoustic_model import AcousticModel, EMModel
from artasr.models.mmi import LatticeFreeMMI
from artasr.models.tiers import OutputTiers
from artasr.recogniser import Recogniser
from artasr.recogniser.second_pass import Scorer
from artasr.training.batches import Batches, CompiledGraphs, by_length
from artasr.training.evaluation import decode_all, evaluate
from artasr.training.fitting import Fitter
from artasr.training.given import load_named, only_aligns
from artasr.training.list_evaluation import ScoredList
from artasr.training.modules import ExpectationMaximisation, GradientAscent
from artasr.training.preparation import LanguageModels, choose_front_end
from artasr.training.settings import plain, wants_second_pass
from artasr.training.vocabulary import choose_vocabulary

logger = logging.getLogger(__name__)

Model = TypeVar("Model")

_TUNING_NBEST = 20
_TUNING_FRAMES = 100_000
_WEIGHTS = ("language_weight", "word_penalty")


class Workbench:
    """A recogniser under training, with its corpus's features and usable utterances.

    Attributes:
        everything: the training utterances that can be aligned.
        development: those of them that are held back until the weights have been chosen.
        fitting: the others.
        is_supervised: whether transcripts are used. If not, all readable recordings are trained on.
        is_new: whether the model is still to be trained, rather than the one in `init`.
        given: the recogniser in `init`, if it serves only to align.
        leader: the bench of the first pass, if this one's model is to rescore its lists; or else this one.
        scorers: models that are to rescore this one's lists.
        development_lists: what the second pass's weights were fitted on.
        final_stages: what is left to do once every weight has been chosen, and the development set is free.
        metrics: figures for metrics.json that training produced.
        analyses: larger tables, for analyses.json.
    """

    recogniser: Recogniser

    def __init__(
        self, config: DictConfig, corpus: Corpus, fitter: Fitter, leader: Workbench | None = None
    ) -> None:
        self.config, self.corpus, self.fitter = config, corpus, fitter
        self._compiled: dict[Topology, CompiledGraphs] = {}  # the transcripts' graphs
        self.leader = leader or self
        self.scorers: list[Scorer] = []
        self.final_stages: list[Callable[[], None]] = []
        self.development_lists: dict[str, ScoredList] = {}
        self.alignments: Any = None  # kept by the recipe that first needs them
        self.metrics: dict[str, Any] = {}
        self.analyses: dict[str, Any] = {}
        untranscribed = not any(one.is_transcribed for one in corpus.train)
        self.is_supervised = config.transcripts == "required" or not (
            untranscribed or config.transcripts == "ignored"
        )
        if untranscribed and self.is_supervised:
            first = corpus.train[0].audio
            raise InputError(
                f"{first}: has no transcript, nor has any other; put its words in {first.stem}.txt beside it"
            )
        lexicon = leader.recogniser.lexicon if leader else self._lexicon()
        self._language_models = LanguageModels(config.data, corpus, lexicon)
        fixed = {key: value for key, value in plain(config.decoding).items() if value is not None}
        self._fixed_weights = fixed.keys() & _WEIGHTS

        given = None if config.init is None else load_named(config, config.init)
        self.is_new = given is None or only_aligns(config, given)
        self.given = given if self.is_new else None
        if given is None or self.is_new:
            front_end = choose_front_end(config.features, corpus.train)
            normaliser = Normaliser(front_end.dimensions, **plain(config.normalisation))
            streams = [*front_end.streams, *filter(None, [normaliser.keep_mean])]
            model = AcousticModel.build(**plain(config.model), phones=lexicon.phones, dimensions=streams)
            search = SearchSettings(**{"language_weight": model.language_weight, **fixed})
        else:
            front_end, normaliser, model = given.front_end, given.normaliser, given.model
            search = replace(given.search, **fixed)
        language_model = self._language_models.given(corpus.train) if len(lexicon) else LanguageModel.loop(())
        if given is not None and not (self.is_new or self.is_supervised):
            lexicon, language_model = given.lexicon, given.language_model
        self.recogniser = Recogniser(
            front_end, normaliser, model, lexicon, language_model, search, config.silence_probability
        )
        if given is not None and not self.is_new and isinstance(given.tier_model, OutputTiers):
            self.recogniser.tier_model = given.tier_model  # they are part of the network

        self.store = FeatureStore(corpus, corpus.train, front_end)
        self.everything = [
            utterance
            for utterance in self.store.utterances
            if not self.is_supervised or self._is_usable(utterance)
        ]
        if not self.everything:
            raise InputError(f"no utterance can be trained on; the first problem was {corpus.skipped[0]}")
        if self.is_new:
            normaliser.fit(self.store.total_moments(self.everything))
        usual_hz = median_high(self.store.bandwidths.values())
        self.recogniser._bandwidth_hz = usual_hz if given is None or self.is_new else given._bandwidth_hz
        self.store.normalise_with(normaliser)
        if self.is_supervised:
            self.recogniser.use_language_model(language_model)
        self.recogniser.to(self.fitter.device)

        # If the test set has the training set's voices, then so should the development set.
        new_voices = not {one.speaker for one in corpus.test} & {one.speaker for one in corpus.train}
        self.fitting, self.development = hold_out(
            self.everything, config.development_share, new_voices, config.seed
        )
        if leader is not None:
            held = set(leader.development)
            self.fitting = [one for one in self.everything if one not in held]
            self.development = [one for one in self.everything if one in held]
        if (
            given is not None
            and not self.is_new
            and self.is_supervised
            and config.data.language_model is None
        ):
            self._prefer_language_model(given.language_model)

    def rebuild_model(self, **changes: Any) -> None:
        """Put an untrained model with these other arguments in the place of the recogniser's."""
        self.recogniser.model = AcousticModel.build(**{**self.recogniser.model.describe(), **changes}).to(
            self.fitter.device
        )

    def run_final_stages(self) -> None:
        while self.final_stages:
            self.final_stages.pop(0)()

    @cached_property
    def mean_and_variance(self) -> tuple[Tensor, Tensor]:
        """Of all the normalised frames, for a flat start."""
        count, total, squares = ranks.total(lambda one: moments(self.store[one]), self.fitting, "means")
        return total / count, squares / count - (total / count) ** 2

    def train_by_em(
        self,
        stage: str,
        model: EMModel,
        utterances: Sequence[Utterance],
        growths: Sequence[float],
        labels: Mapping[Utterance, Any] | None = None,
    ) -> None:
        """One iteration for each of `growths`, on the transcripts or on the utterances that have `labels`."""
        if growths:
            batches = self.batches(model, utterances, self.config.em.batch_frames, labels)
            self.fitter.fit(stage, ExpectationMaximisation(model, growths), batches, len(growths))

    def train_by_gradient(self, stage: str, utterances: Sequence[Utterance], epochs: int) -> None:
        settings = self.config.gradient
        module = GradientAscent(self.recogniser.model, partial(torch.optim.Adam, lr=settings.learning_rate))
        self.fitter.fit(
            stage, module, self.batches(self.recogniser.model, utterances, settings.batch_frames), epochs
        )

    @property
    def for_fine_tuning(self) -> list[Utterance]:
        """A given model keeps its decoding weights, so only a second pass needs a development set."""
        return self.fitting if wants_second_pass(self.config) else self.everything

    @property
    def tuning_set(self) -> list[Utterance]:
        """The development utterances, thinned out if they are many."""
        return self.development[:: sum(map(self.store.length, self.development)) // _TUNING_FRAMES + 1]

    def choose_weights(self) -> None:
        """Set the language weight and word penalty on the development utterances, and note their errors."""
        if not self.development or self.leader is not self:
            return
        recogniser, lexicon = self.recogniser, self.recogniser.lexicon
        utterances = self.tuning_set
        references = [[lexicon.spelling(word) for word in one.words(lexicon)] for one in utterances]

        def decode(search: SearchSettings) -> list:
            return decode_all(
                recogniser, self.store, utterances, search, _TUNING_NBEST, lambda *found: found[2]
            )

        def choose() -> str:
            with self.without_development_text():
                recogniser.search = tune_weights(decode, references, recogniser.search, self._fixed_weights)
                metrics = evaluate(recogniser, self.corpus, self.store, utterances).metrics
            return json.dumps([asdict(recogniser.search), metrics])

        search, self.metrics["development"] = json.loads(self.fitter.journal.remember("weights", choose))
        recogniser.search = SearchSettings(**search)
        logger.info(
            "language weight %.1f and word penalty %.1f, from %d development utterances",
            *(getattr(recogniser.search, name) for name in _WEIGHTS),
            len(utterances),
        )

    @contextmanager
    def without_development_text(self) -> Iterator[None]:
        """While weights are chosen, the language model must not have seen the development utterances either."""
        final = self.recogniser.language_model
        self.recogniser.language_model = self._language_models.given(self.fitting)
        try:
            yield
        finally:
            self.recogniser.language_model = final

    def test_store(self) -> FeatureStore:
        """The short test utterances' normalised features, for analyses. Unreadable ones are listed when scored."""
        short = [one for one in self.corpus.test if not lasts_over(one.clip, LONGEST_UTTERANCE_SECONDS)]
        store = FeatureStore(
            replace(self.corpus, skipped=[], is_quiet=True), short, self.recogniser.front_end
        )
        store.normalise_with(self.recogniser.normaliser)
        return store

    def model_as(self, expected: type[Model]) -> Model:
        """The recogniser's model, which the recipe needs to be of a certain class."""
        if not isinstance(model := self.recogniser.model, expected):
            source = self.config.init or "model="
            raise InputError(
                f'{source}: a model of kind "{model.kind}" does not suit this experiment; choose another'
            )
        return model

    def batches(
        self,
        model: AcousticModel,
        utterances: Sequence[Utterance],
        batch_frames: int,
        labels: Mapping[Utterance, Any] | None = None,
    ) -> Batches:
        """Of the utterances that have `labels`; or of the transcripts, whose graphs serve every later stage too."""
        if labels is not None:
            return Batches.of(
                self.store,
                {one: labels[one] for one in utterances if one in labels},
                model.graphs,
                batch_frames,
            )
        if model.topology not in self._compiled:
            self._compiled[model.topology] = CompiledGraphs(self.transcript, model.graphs)
        held = set(self.development)  # they join later, so they have batches of their own
        parts = ([one for one in utterances if (one in held) == is_held] for is_held in (False, True))
        groups = [group for part in parts for group in by_length(self.store, part, batch_frames)]
        return Batches(self.store, groups, self._compiled[model.topology])

    def mmi_batches(
        self, utterances: Sequence[Utterance], batch_frames: int, boost: float = 0
    ) -> tuple[LatticeFreeMMI, Batches]:
        """The loss against the n-grams of these transcripts, and its batches."""
        topology, order = self.recogniser.model.topology, self.config.mmi.order
        loss = LatticeFreeMMI(topology, map(self.transcript, utterances), order, boost)
        groups = by_length(self.store, utterances, batch_frames)
        return loss, Batches(self.store, groups, CompiledGraphs(self.transcript, loss.graphs))

    def transcript(self, utterance: Utterance) -> PhoneGraph:
        lexicon = self.recogniser.lexicon
        return token_graph(lexicon, utterance.tokens(lexicon), self.recogniser.silence_probability)

    def _lexicon(self) -> Lexicon:
        if not self.is_supervised:
            return Lexicon.of_phones(())
        return choose_vocabulary(self.config, self.corpus).lexicon

    def _prefer_language_model(self, given: LanguageModel) -> None:
        """The given model's own stays, unless it lacks words of this corpus and makes more errors on it."""
        recogniser, lexicon = self.recogniser, self.recogniser.lexicon
        known = {lexicon.key(word) for word in given.words if word in lexicon}
        said = {lexicon.key(word) for one in self.everything for word in one.words(lexicon)}
        new = recogniser.language_model

        def errors(language_model: LanguageModel) -> float:
            recogniser.language_model = language_model
            quiet = replace(self.corpus, skipped=[], is_quiet=True)
            return evaluate(recogniser, quiet, self.store, self.tuning_set).metrics.get(
                "per" if lexicon.is_phonetic else "wer", 0.0
            )

        if not (lacking := said - known):
            keeps = True
        elif known and self.development:
            keeps = errors(given) <= errors(self._language_models.given(self.fitting))
        else:
            keeps = 2 * len(lacking) < len(said)
        recogniser.language_model = given if keeps else new
        if lacking:
            logger.warning(
                '%s: its language model lacks %d word(s) of this corpus, such as "%s", %s; to choose, set '
                "data.language_model",
                *(self.config.init, len(lacking), min(lacking)),
                "but makes no more errors, so it is kept" if keeps else "so the corpus's takes its place",
            )

    def _is_usable(self, utterance: Utterance) -> bool:
        lexicon, topology = self.recogniser.lexicon, self.recogniser.model.topology
        try:
            tokens = utterance.tokens(lexicon)
            if not tokens:
                raise InputError("its transcript holds no words; type what is said, or remove the recording")
            check_room(tokens, self.store.length(utterance), self.store.frame_seconds, lexicon, topology)
        except InputError as error:
            self.corpus.skip(f"{utterance.clip}: {error}")
            return False
        return True
