"""The module that `artasr.load` returns."""

from collections.abc import Iterable, Sequence, Sized
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from artasr.data.corpus import transcript_words
from artasr.decoding.alignment import align, check_alignable, with_all_paths
from artasr.decoding.decoder import Decoder, SearchSettings
from artasr.decoding.evidence import Evidence, weigh_environments
from artasr.decoding.hypothesis import Hypothesis, runs_of
from artasr.decoding.rescoring import with_confidences
from artasr.errors import InputError
from artasr.features import FrontEnd, Normaliser
from artasr.features.normaliser import Voice
from artasr.formats.arpa import read_arpa
from artasr.formats.transcripts import Transcript
from artasr.graphs import LanguageModel, Lexicon, alignment_graph
from artasr.graphs.phone_graph import SILENCE_PROBABILITY, lexicon_tree
from artasr.models import AcousticModel, NeuralModel
from artasr.models.continuity import Articulation, ArticulatorMap
from artasr.models.tiers import OutputTiers, TierModel, Tiers
from artasr.recogniser.second_pass import Scorer, SecondPass
from artasr.recogniser.waveforms import Audio, as_waveform, naming

Speaker = tuple[Voice, ...]  # as the first pass hears them, and then each scorer


class Recogniser(nn.Module):
    """A front end, an acoustic model, a lexicon and a language model.

    Audio is a path, or a pair of a waveform and its sample rate. Where a method takes `speaker`, that is
    the result of `speaker_statistics`; it matters only to a model that normalises by speaker or adapts, which
    otherwise takes the recording for all that the speaker said.
    """

    def __init__(
        self,
        front_end: FrontEnd,
        normaliser: Normaliser,
        model: AcousticModel,
        lexicon: Lexicon,
        language_model: LanguageModel,
        search: SearchSettings,
        silence_probability: float = SILENCE_PROBABILITY,
    ) -> None:
        super().__init__()
        self.front_end, self.normaliser, self.model = front_end, normaliser, model
        self.lexicon, self.language_model = lexicon, language_model
        self.search, self.silence_probability = search, silence_probability
        self.tier_model: TierModel | None = None
        self.articulator_map: ArticulatorMap | None = None
        self.second_pass: SecondPass | None = None
        self._training_fingerprints: list[int] = []
        self._decoder: tuple[tuple[object, ...], Decoder] | None = None

    def forward(
        self, waveform: Tensor, sample_rate: int | None = None, speaker: Speaker | None = None
    ) -> Tensor:
        """One recording's (frames, states) log scores, differentiable down to the waveform."""
        features, _ = self._features_and_times((waveform, sample_rate or self.front_end.sample_rate), speaker)
        return self.model(features[None])[0]

    @torch.no_grad()
    def transcribe(
        self,
        audio: Audio | Tensor | np.ndarray,
        sample_rate: int | None = None,
        *,
        nbest: int = 1,
        speaker: Speaker | None = None,
    ) -> Hypothesis:
        """Recognise a recording. With `nbest`, the result's `.nbest` lists that many distinct word strings."""
        self._require("words")
        if nbest < 1:
            raise InputError(f"nbest must be at least 1, got {nbest}")
        if isinstance(audio, Tensor | np.ndarray):
            audio = (audio, sample_rate or 0)
        waveform = as_waveform(audio)
        with naming(audio):
            features, times = self._features_and_times(waveform, speaker)
        depth = nbest if self.second_pass is None else max(nbest, self.second_pass.depth)
        (found,) = self._decode([self.model.evidence(features)], self.search, depth, [times])
        with naming(audio):
            if not found:
                raise InputError(f"at {times[-1]:.2f} s it is too short to hold a word; check the recording")
            if (second := self.second_pass) is not None:
                own = [
                    scorer.normaliser(
                        scorer.front_end.extract(*waveform), speaker[number] if speaker else None
                    )
                    for number, scorer in enumerate(second.scorers, 1)
                ]
                found = second.weighed(found, self._list_scores(own, found))
        if depth > 1:
            found = self._with_confidences(found, nbest)
        return replace(found[0], alternatives=tuple(found[1:nbest]))

    @torch.no_grad()
    def align(self, audio: Audio, text: str | Sequence[str], *, speaker: Speaker | None = None) -> Hypothesis:
        """Find the times of the words of `text`, and of their phones."""
        self._require("words")
        words = transcript_words(Transcript(text, None), self.lexicon) if isinstance(text, str) else text
        features, times = self._features_and_times(audio, speaker)
        with naming(audio):
            result = self._align(self.model.evidence(features), words, times)
        return replace(
            result, streams=tuple(runs_of(one, times) for one in self.model.stream_states(result.states))
        )

    @torch.no_grad()
    def tiers(self, audio: Audio, *, consistent: bool = False, speaker: Speaker | None = None) -> Tiers:
        """Find the articulatory features in a recording. `consistent` rules out impossible combinations."""
        self._require("tiers")
        assert self.tier_model is not None
        features, times = self._features_and_times(audio, speaker)
        with naming(audio):
            return self.tier_model.recognise(self._tier_inputs(features[None])[0], times, consistent)

    @torch.no_grad()
    def articulate(self, audio: Audio, *, raw: bool = False, speaker: Speaker | None = None) -> Articulation:
        """A recording's smooth path: as named articulators if parallel data gave a map to them, unless `raw`."""
        self._require("paths")
        features, _ = self._features_and_times(audio, speaker)
        path, times = self.model.paths(features[None])[0], torch.from_numpy(self._frame_times(features))
        centres = (times[:-1] + times[1:]) / 2
        if raw or self.articulator_map is None:
            return Articulation(tuple(f"x{number + 1}" for number in range(path.shape[1])), centres, path)
        return Articulation(self.articulator_map.names, centres, self.articulator_map(path))

    @torch.no_grad()
    def speaker_statistics(self, recordings: Iterable[Audio]) -> Speaker:
        """Pool one speaker's recordings, for the `speaker` argument."""
        if not (recordings := list(recordings)):
            raise InputError("speaker_statistics got no recordings; give at least one")
        return tuple(
            part.normaliser.voice(part.front_end.extract(*as_waveform(one)) for one in recordings)
            if part.normaliser.pools_speakers
            else Voice(torch.zeros(()))
            for part in self._listeners()
        )

    def use_language_model(self, language_model: LanguageModel | str | PathLike[str]) -> None:
        """Recognise with another model, or ARPA file. Its words that the lexicon lacks are never output."""
        source = "the language model"
        if not isinstance(language_model, LanguageModel):
            source, language_model = str(language_model), read_arpa(Path(language_model))
        if not any(word in self.lexicon for word in language_model.words):
            raise InputError(f"{source}: none of its words is in the lexicon; use one for the same language")
        self.language_model = language_model

    def _require(self, output: str) -> None:
        has, problem = {
            "words": (
                len(self.lexicon) > 0,
                "was trained without transcripts, so it knows no words; train with some",
            ),
            "tiers": (
                self.tier_model is not None,
                "has no feature tiers; train one with experiment=tiers or neural_articulatory",
            ),
            "paths": (
                self.model.path_dimensions > 0,
                "finds no paths; train one with experiment=continuity or neural_articulatory",
            ),
        }[output]
        if not has:
            raise InputError(f"this model {problem}")

    # The rest works on features and on the model's evidence, and serves training and evaluation too.

    def _features_and_times(self, audio: Audio, speaker: Speaker | None) -> tuple[Tensor, np.ndarray]:
        waveform, sample_rate = as_waveform(audio)
        with naming(audio):
            features = self.front_end.extract(waveform, sample_rate)
        times = self._frame_times(features)
        times[-1] = len(waveform) / sample_rate
        return self.normaliser(features, speaker[0] if speaker else None), times

    def _listeners(self) -> list["Recogniser | Scorer"]:
        """Everything that has a front end and a normaliser."""
        return [self, *(self.second_pass.scorers if self.second_pass else ())]

    def _list_scores(self, features: Sequence[Tensor], found: Sequence[Hypothesis]) -> Tensor:
        assert self.second_pass is not None
        return self.second_pass(features, found, self.model.topology, self.lexicon, self.silence_probability)

    def _with_confidences(self, found: Sequence[Hypothesis], count: int) -> list[Hypothesis]:
        """The best few. A second pass's weights were fitted as those of a posterior, so they need no scale."""
        second, ordered = self.second_pass, sorted(found, key=lambda one: -one.score)
        if second is None:
            return with_confidences(ordered, 1 / self.model.language_weight, count)
        return with_confidences(ordered, 1, count, second.coverage)

    def _tier_inputs(self, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        if isinstance(self.tier_model, OutputTiers) and isinstance(self.model, NeuralModel):
            return self.model.tier_inputs(features, lengths)
        return features

    def _frame_times(self, frames: Sized) -> np.ndarray:
        return np.arange(len(frames) + 1) * self.front_end.shift / self.front_end.sample_rate

    def _decode(
        self,
        utterances: Sequence[Sequence[Evidence]],
        search: SearchSettings,
        nbest: int,
        times: Sequence[np.ndarray] = (),
    ) -> list[list[Hypothesis]]:
        parts = (self.lexicon, self.language_model, self.model.topology, self.silence_probability)
        if self._decoder is None or self._decoder[0] != parts:
            vocabulary = [self.lexicon.spelling(word) for word in self.language_model.words]
            tree = lexicon_tree(self.lexicon, vocabulary, self.silence_probability)
            self._decoder = parts, Decoder(self.model.topology.expand(tree), self.language_model)
        times = times or [self._frame_times(evidence[0].scores) for evidence in utterances]
        found = []
        for environment in zip(*utterances, strict=True):
            lists = self._decoder[1].decode(environment, times, search, max(nbest, search.summed))
            if search.summed:
                lists = [
                    self._summed(own, part, search) for own, part in zip(lists, environment, strict=True)
                ]
            found.append(lists)
        return [
            weigh_environments(evidence, own)[:nbest]
            for evidence, *own in zip(utterances, *found, strict=True)
        ]

    def _summed(
        self, found: Sequence[Hypothesis], evidence: Evidence, search: SearchSettings
    ) -> list[Hypothesis]:
        summed = []
        for one in found:
            words = alignment_graph(
                self.lexicon, [word.label for word in one.words], self.silence_probability
            )
            summed.append(
                with_all_paths(one, self.model.topology.expand(words), evidence, search.transition_weight)
            )
        return sorted(summed, key=lambda one: -one.score)

    def _align(
        self, evidence: Sequence[Evidence], words: Sequence[str], times: np.ndarray | None = None
    ) -> Hypothesis:
        topology, scores = self.model.topology, evidence[0].scores
        check_alignable(words, len(scores), self.front_end.frame_seconds, self.lexicon, topology)
        graph = topology.expand(alignment_graph(self.lexicon, words, self.silence_probability))
        times = self._frame_times(scores) if times is None else times
        found = [align(graph, one, times, self.search.transition_weight) for one in evidence]
        if not any(found):
            raise InputError(
                "the model gives the transcript no probability; check that it belongs to the audio"
            )
        return weigh_environments(evidence, [[one] if one else [] for one in found])[0]
