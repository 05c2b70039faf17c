"""The module that `artasr.load` returns."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Literal, cast

import numpy as np
import torch
from torch import Tensor

from artasr.data.batching import padded
from artasr.decoding import Lattice, SearchSettings
from artasr.decoding.alignment import check_room
from artasr.decoding.hypothesis import Hypothesis
from artasr.errors import InputError
from artasr.features import FrontEnd, Normaliser
from artasr.formats.arpa import read_arpa
from artasr.formats.conversations import UNNAMED, Turn
from artasr.formats.labels import Interval
from artasr.formats.phone_notation import PLAIN
from artasr.graphs import LanguageModel, Lexicon
from artasr.graphs.phone_graph import SILENCE_PROBABILITY
from artasr.graphs.tokens import Token, phones_in
from artasr.models import AcousticModel, SynthesisModel
from artasr.models.continuity import Articulation, ArticulatorMap
from artasr.models.tiers import TierModel, Tiers
from artasr.progress import progress
from artasr.recogniser.aligner import with_guesses
from artasr.recogniser.first_pass import FirstPass
from artasr.recogniser.joining import join_paths, join_tiers
from artasr.recogniser.loss import JointCriterion
from artasr.recogniser.misfits import Misfit, word_misfits
from artasr.recogniser.recording import FeatureSource, Speaker, open_recording, pool_speaker
from artasr.recogniser.second_pass import SecondPass
from artasr.recogniser.self_adaptation import adapted_to
from artasr.recogniser.transcribing import find_lattices, transcribe_recordings
from artasr.recogniser.turns import TurnAligner, as_turns, text_tokens
from artasr.recogniser.waveforms import Audio, as_batch, as_waveform, naming, one_for_each
from artasr.threads import map_in_threads

Text = str | Sequence[str] | Sequence[Interval]
Speakers = Sequence[Speaker | str | None] | None


class Recogniser(FirstPass):
    """A speech recogniser and forced aligner, as a torch module from waveforms to words.

    Audio is a path, or a pair of a waveform and its sample rate. A waveform is a tensor or an array, mono or with its
    channels on either axis. The methods that take `recordings` take a list of these, and give each the result that it
    would get alone.

    `speaker` and `speakers` matter only to a model that normalises by speaker (CMVN) or adapts (fMLLR), which otherwise
    takes each recording for all that its speaker said. `speaker` is the result of `speaker_statistics`. `speakers` has
    one of those for each recording, or a name, and then the recordings of the same name are pooled.

    Args:
        front_end: turns waveforms into features.
        normaliser: normalises the features.
        model: scores the features for each pdf.
        lexicon: the words' pronunciations.
        language_model: the words that can be recognised, and their probabilities.
        search: the decoder's weights and beam; by default with the model's usual language weight.
        silence_probability: the probability of a pause before or after any word.
    """

    def __init__(
        self,
        front_end: FrontEnd,
        normaliser: Normaliser,
        model: AcousticModel,
        lexicon: Lexicon,
        language_model: LanguageModel,
        search: SearchSettings | None = None,
        silence_probability: float = SILENCE_PROBABILITY,
    ) -> None:
        super().__init__(front_end, normaliser, model, lexicon, language_model, search, silence_probability)
        self.tier_model: TierModel | None = None
        self.articulator_map: ArticulatorMap | None = None
        self.second_pass: SecondPass | None = None
        self.training_fingerprints: list[int] = []
        self.notation = PLAIN  # in which `artasr align` writes its phones
        self._criterion: tuple[tuple[object, ...], JointCriterion] | None = None

    def forward(
        self, waveform: Tensor, sample_rate: int | None = None, speaker: Speaker | None = None
    ) -> Tensor:
        """Score one recording, as (frames, pdfs) natural logs. `scores` does so for a batch."""
        return self.scores([(waveform, sample_rate or self.front_end.sample_rate)], speakers=[speaker])[0][0]

    def features(self, recordings: Sequence[Audio], *, speakers: Speakers = None) -> tuple[Tensor, Tensor]:
        """Compute the normalised features that the model reads. They are differentiable down to the waveforms.

        Returns:
            (batch, frames, dimensions) features with zeros for padding, and the (batch,) lengths.
        """
        recordings = as_batch(recordings, "features")
        return self._features(recordings, self._speakers_of(recordings, speakers), 0)

    def scores(self, recordings: Sequence[Audio], *, speakers: Speakers = None) -> tuple[Tensor, Tensor]:
        """Compute the acoustic model's natural-log scores. They are differentiable down to the waveforms.

        Returns:
            (batch, frames, pdfs) scores with zeros for padding, and the (batch,) lengths. A trajectory model's
            scores are (batch, frames, durations, phones).
        """
        features, lengths = self.features(as_batch(recordings, "scores"), speakers=speakers)
        return padded(self.model.unpadded_scores(features, lengths))[0], lengths

    def loss(
        self,
        recordings: Sequence[Audio],
        texts: Sequence[str | Sequence[str]] | None = None,
        *,
        speakers: Speakers = None,
        reduction: Literal["mean", "sum", "none"] = "mean",
    ) -> Tensor:
        """Compute the training loss, whose gradient reaches every model of the recogniser.

        It is the negative log likelihood for a generative model, and LF-MMI for a network. The losses of any feature
        tiers and second pass are added.

        Args:
            recordings: utterances of up to about a minute.
            texts: their transcripts, as typed text or lists of words. Only a model that knows no words needs none.
            reduction: "mean" divides the sum by the number of frames, and "none" gives each recording's loss.
        """
        recordings = as_batch(recordings, "loss")
        if reduction not in ("mean", "sum", "none"):
            raise InputError(f'reduction must be "mean", "sum" or "none", got {reduction!r}')
        voices, scorers = self._speakers_of(recordings, speakers), self.feature_sources[1:]
        inputs = [self._features(recordings, voices, source) for source in range(1 + len(scorers))]
        features, lengths = inputs[0]
        transcripts = self._transcripts(recordings, texts, lengths.tolist())
        able = self.knowing(phones_in((token for tokens in transcripts for token in tokens), self.lexicon))
        if able is not self:
            able.tier_model = (
                None  # its table lacks the new phones, and the model's own criterion has the tiers
            )
        if able.tier_model is not None:
            inputs.append((able.tier_model.inputs(self.model, features, lengths), lengths))
        losses = -able._joint_criterion()(inputs, transcripts)
        for audio, is_finite in zip(recordings, losses.isfinite().tolist(), strict=True):
            if not is_finite:
                with naming(audio):
                    raise InputError(
                        "the model gives the transcript no probability; check that it fits the audio"
                    )
        return {"mean": losses.sum() / lengths.sum(), "sum": losses.sum(), "none": losses}[reduction]

    def transcribe(
        self,
        audio: Audio | Tensor | np.ndarray,
        sample_rate: int | None = None,
        *,
        nbest: int = 1,
        confidences: bool = False,
        speaker: Speaker | None = None,
    ) -> Hypothesis:
        """Recognise one recording, of any length.

        Args:
            audio: a path or a (waveform, sample rate) pair; or a bare waveform, if `sample_rate` is given.
            nbest: how many distinct word strings the result's `.nbest` lists.
            confidences: whether to give each word's posterior probability, even with an `nbest` of 1.
        """
        if isinstance(audio, Tensor | np.ndarray):
            audio = (audio, sample_rate or 0)
        return self.transcribe_all([audio], nbest=nbest, confidences=confidences, speakers=[speaker])[0]

    @torch.no_grad()
    def transcribe_all(
        self,
        recordings: Sequence[Audio],
        *,
        nbest: int = 1,
        confidences: bool = False,
        speakers: Speakers = None,
    ) -> list[Hypothesis]:
        """Recognise a list of recordings in batches, on all of torch's threads. See `transcribe` for the options."""
        self.require_words()
        if nbest < 1:
            raise InputError(f"nbest must be at least 1, got {nbest}")
        recordings = as_batch(recordings, "transcribe_all", may_be_empty=True)
        opened = [
            partial(open_recording, audio, self.feature_sources, speaker, self.bandwidth_hz)
            for audio, speaker in zip(recordings, self._speakers_of(recordings, speakers), strict=True)
        ]
        return transcribe_recordings(self, self.second_pass, opened, nbest, confidences)

    @torch.no_grad()
    def lattices(self, audio: Audio, *, speaker: Speaker | None = None) -> list[Lattice]:
        """Give the first pass's word lattices for one recording: one, or several if it is long and is cut at pauses."""
        self.require_words()
        return find_lattices(self, open_recording(audio, [self], speaker, self.bandwidth_hz))

    def align(
        self, audio: Audio, text: Text, *, speaker: Speaker | None = None, phones: bool = False
    ) -> Hypothesis:
        """Force-align one recording: find the times of its transcript's words and phones.

        Args:
            text: typed text, a list of words, or a list of (start, end, text) for sentences whose times are known.
                The pronunciations of out-of-vocabulary words are guessed.
            phones: whether the text holds the model's phones in place of words.
        """
        aligner = TurnAligner(self, audio, as_turns(text), phones=phones)
        return aligner.align({UNNAMED: speaker} if speaker else {})[UNNAMED]

    def align_all(
        self,
        recordings: Sequence[Audio],
        texts: Sequence[Text],
        *,
        speakers: Speakers = None,
        phones: bool = False,
    ) -> list[Hypothesis]:
        """Force-align a list of recordings with their transcripts, on all of torch's threads. See `align`.

        A model that adapts itself, as `ipa` does, adapts to all the recordings of a name in `speakers` together.
        """
        recordings = as_batch(recordings, "align_all", may_be_empty=True)
        texts, voices = one_for_each(recordings, texts, "texts"), self._speakers_of(recordings, speakers)

        names = [name if isinstance(name, str) else None for name in speakers or [None] * len(recordings)]

        def aligner(place: int) -> TurnAligner:
            return TurnAligner(self, recordings[place], as_turns(texts[place]), phones=phones)

        def adapt(name: str | None) -> FirstPass:
            own = (place for place, other in enumerate(names) if other == name)
            return adapted_to(
                self, (one for place in own for one in aligner(place).samples(UNNAMED, voices[place]))
            )

        named = [name for name in dict.fromkeys(names) if name is not None and self.model.adapts_itself]
        adapted = dict[str | None, FirstPass](zip(named, map_in_threads(adapt, named), strict=True))

        def align(place: int) -> Hypothesis:
            voice, name = voices[place], names[place]
            own = {UNNAMED: adapted[name]} if name in adapted else {}
            return aligner(place).align({UNNAMED: voice} if voice else {}, own)[UNNAMED]

        return list(map_in_threads(align, range(len(recordings))))

    def align_speakers(
        self,
        audio: Audio,
        turns: Iterable[tuple[str, str] | tuple[str, str, float | None, float | None]],
        *,
        speakers: Mapping[str, Speaker] | None = None,
        phones: bool = False,
    ) -> dict[str, Hypothesis]:
        """Force-align a conversation, and give each speaker's alignment by name.

        Args:
            turns: each is (speaker, text), or (speaker, text, start, end) if its times are known. Turns may overlap,
                and a speaker who has a channel of their own is aligned on it.
            speakers: the `speaker_statistics` of any of them, by name.
        """
        return TurnAligner(self, audio, [Turn(*turn) for turn in turns], phones=phones).align(speakers or {})

    @torch.no_grad()
    def tiers(self, audio: Audio, *, consistent: bool = False, speaker: Speaker | None = None) -> Tiers:
        """Recognise the articulatory features in a recording. `consistent` rules out impossible combinations."""
        tier_model, parts = self.require_tiers(), []
        recording = open_recording(audio, [self], speaker, self.bandwidth_hz)
        for piece in progress(recording.pieces, "tiers"):
            if len(piece) >= tier_model.states:
                inputs = tier_model.inputs(self.model, recording.features(piece)[None])[0]
                parts.append((piece, tier_model.recognise(inputs, recording.times_of(piece), consistent)))
        if not parts:
            raise recording.too_short("a sound")
        return join_tiers(parts, recording.times, tier_model.merge)

    @torch.no_grad()
    def articulate(self, audio: Audio, *, raw: bool = False, speaker: Speaker | None = None) -> Articulation:
        """Find a recording's smooth path: as named articulators if parallel data gave a map to them, unless `raw`."""
        self.require_paths()
        mapping, parts = None if raw else self.articulator_map, []
        recording = open_recording(audio, [self], speaker, self.bandwidth_hz)
        for piece in progress(recording.pieces, "paths"):
            path = self.model.paths(recording.features(piece)[None])[0]
            parts.append((piece, path if mapping is None else mapping(path)))
        path = join_paths(parts, len(recording.frames))
        times = torch.from_numpy(self.decoder.frame_times(len(path)))
        names = (
            tuple(f"x{number + 1}" for number in range(path.shape[1])) if mapping is None else mapping.names
        )
        return Articulation(names, (times[:-1] + times[1:]) / 2, path)

    @torch.no_grad()
    def misfits(
        self, audio: Audio, text: str | Sequence[str], *, speaker: Speaker | None = None
    ) -> list[Misfit]:
        """Align one utterance, and find for each word the articulator whose change would best explain its sound.

        It needs a synthesis model, as `experiment=production_neural` trains.
        """
        scorers = self.second_pass.scorers if self.second_pass else ()
        found = [(source, one.model) for source, one in enumerate(scorers, 1) if one.model.explains_misfits]
        if not found:
            raise InputError(
                "this model synthesises no articulators; train one with experiment=production_neural"
            )
        (source, model), (features, lengths) = found[0], self._features([audio], [speaker], 0)
        (tokens,) = self._transcripts([audio], [text], lengths.tolist())
        with naming(audio):
            aligned = self.force_align(self.model.evidence(features[0]), tokens)
        return word_misfits(
            cast(SynthesisModel, model), self._features([audio], [speaker], source)[0][0], aligned
        )

    @torch.no_grad()
    def speaker_statistics(self, recordings: Iterable[Audio]) -> Speaker:
        """Pool one speaker's recordings for CMVN and fMLLR, to pass as `speaker`."""
        if not (recordings := list(recordings)):
            raise InputError("speaker_statistics got no recordings; give at least one")
        return pool_speaker(self.feature_sources, recordings)

    def use_language_model(
        self, language_model: LanguageModel | str | PathLike[str], rescoring: bool = False
    ) -> None:
        """Recognise with another language model, or ARPA file. Its words that the lexicon lacks are never output.

        With `rescoring`, the search keeps its language model, and this one rescores the lattices.
        """
        source = "the language model"
        if not isinstance(language_model, LanguageModel):
            source, language_model = str(language_model), read_arpa(Path(language_model))
        if not any(word in self.lexicon for word in language_model.words):
            raise InputError(f"{source}: none of its words is in the lexicon; use one for the same language")
        if rescoring:
            self.larger_model = language_model
        else:
            self.language_model, self.larger_model = language_model, None

    @property
    def feature_sources(self) -> list[FeatureSource]:
        """Everything that has a front end and a normaliser: the first pass, and then each scorer of the second."""
        return [self, *(self.second_pass.scorers if self.second_pass else ())]

    def require_tiers(self) -> TierModel:
        if self.tier_model is None:
            raise InputError(
                "this model has no feature tiers; train one with experiment=tiers or neural_articulatory"
            )
        return self.tier_model

    def require_paths(self) -> None:
        if not self.model.path_dimensions:
            raise InputError(
                "this model finds no paths; train one with experiment=continuity or neural_articulatory"
            )

    def _speakers_of(self, recordings: Sequence[Audio], speakers: Speakers) -> list[Speaker | None]:
        if speakers is None:
            return [None] * len(recordings)
        named = defaultdict(list)
        for audio, speaker in zip(recordings, one_for_each(recordings, speakers, "speakers"), strict=True):
            if isinstance(speaker, str):
                named[speaker].append(audio)
        pooled = {name: self.speaker_statistics(group) for name, group in named.items()}
        return [pooled[speaker] if isinstance(speaker, str) else speaker for speaker in speakers]

    def _features(
        self, recordings: Sequence[Audio], speakers: Sequence[Speaker | None], source: int
    ) -> tuple[Tensor, Tensor]:
        parts, utterances = self.feature_sources[source], []
        for audio in recordings:
            waveform = as_waveform(audio)
            with naming(audio):
                utterances.append(parts.front_end.extract(*waveform))
        voices = [speaker[source] if speaker else None for speaker in speakers]
        features, lengths = padded(parts.normaliser.normalise_all(utterances, voices))
        return features, lengths.to(features.device)

    def _transcripts(
        self, recordings: Sequence[Audio], texts: Sequence[str | Sequence[str]] | None, lengths: Sequence[int]
    ) -> list[Sequence[Token]]:
        if not len(self.lexicon):
            return [()] * len(recordings)
        transcripts = []
        for audio, text, frames in zip(
            recordings, one_for_each(recordings, texts, "texts"), lengths, strict=True
        ):
            with naming(audio):
                tokens = with_guesses(self.lexicon, text_tokens(text, self.lexicon))[0]
                topology = self.model.knowing(phones_in(tokens, self.lexicon)).topology
                check_room(tokens, frames, self.front_end.frame_seconds, self.lexicon, topology)
            transcripts.append(tokens)
        return transcripts

    def _joint_criterion(self) -> JointCriterion:
        """It is kept, since LF-MMI's denominator graph is slow to build."""
        further = [scorer.model for scorer in (self.second_pass.scorers if self.second_pass else ())]
        further += [] if self.tier_model is None else [self.tier_model]
        parts = (self.decoder, self.model, *further)
        if self._criterion is None or self._criterion[0] != parts:
            self._criterion = parts, JointCriterion(self, further)
        return self._criterion[1]
