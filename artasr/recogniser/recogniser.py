"""The module that `artasr.load` returns."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from artasr.decoding.alignment import align, check_room, with_all_paths
from artasr.decoding.decoder import Decoder, SearchSettings
from artasr.decoding.evidence import Evidence, weigh_environments
from artasr.decoding.hypothesis import Hypothesis
from artasr.decoding.rescoring import with_confidences
from artasr.errors import InputError
from artasr.features import FrontEnd, Normaliser
from artasr.features.bandwidth import bandwidth, narrow_band_problem
from artasr.features.normaliser import Voice
from artasr.formats.arpa import read_arpa
from artasr.formats.conversations import UNNAMED, Turn
from artasr.formats.labels import Interval
from artasr.graphs import LanguageModel, Lexicon, alignment_graph
from artasr.graphs.phone_graph import SILENCE_PROBABILITY, lexicon_tree, token_graph
from artasr.graphs.tokens import Token, plain_tokens
from artasr.models import AcousticModel, NeuralModel
from artasr.models.continuity import Articulation, ArticulatorMap
from artasr.models.tiers import OutputTiers, TierModel, Tiers
from artasr.progress import progress
from artasr.recogniser.joining import best_choices, join_hypotheses, join_paths, join_tiers
from artasr.recogniser.recording import Recording, Speaker, Waveform
from artasr.recogniser.second_pass import Scorer, SecondPass
from artasr.recogniser.turns import TurnAligner, as_turns
from artasr.recogniser.waveforms import Audio, as_waveform, name_of, naming

logger = logging.getLogger(__name__)

_CONFIDENCE_DEPTH = 100


class Recogniser(nn.Module):
    """A front end, an acoustic model, a lexicon and a language model.

    Audio is a path, or a pair of a waveform and its sample rate. Where a method takes `speaker`, that is
    the result of `speaker_statistics`; it matters only to a model that normalises by speaker or adapts, which
    otherwise takes the recording for all that the speaker said. A long recording is heard in pieces.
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
        self._bandwidth_hz = front_end.sample_rate / 2  # of the training recordings
        self._decoder: tuple[tuple[object, ...], Decoder] | None = None

    def forward(
        self, waveform: Tensor, sample_rate: int | None = None, speaker: Speaker | None = None
    ) -> Tensor:
        """One recording's (frames, states) log scores, differentiable down to the waveform."""
        features = self.front_end.extract(*as_waveform((waveform, sample_rate or self.front_end.sample_rate)))
        return self.model(self.normaliser(features, speaker[0] if speaker else None)[None])[0]

    @torch.no_grad()
    def transcribe(
        self,
        audio: Audio | Tensor | np.ndarray,
        sample_rate: int | None = None,
        *,
        nbest: int = 1,
        confidences: bool = False,
        speaker: Speaker | None = None,
    ) -> Hypothesis:
        """Recognise a recording. With `nbest`, the result's `.nbest` lists that many distinct word strings.

        With `confidences`, the list that they come from is made even if none is asked for.
        """
        self._require("words")
        if nbest < 1:
            raise InputError(f"nbest must be at least 1, got {nbest}")
        if isinstance(audio, Tensor | np.ndarray):
            audio = (audio, sample_rate or 0)
        depth = self.second_pass.depth if self.second_pass else _CONFIDENCE_DEPTH if confidences else 1
        with self._hearing(audio, speaker) as recording:
            lists = {
                piece: own
                for piece in progress(recording.pieces, "recognising")
                if (own := self._recognise(recording, piece, max(nbest, depth), nbest))
            }
            if not lists:
                raise _too_short(recording, "a word")
        joined = (
            join_hypotheses(list(zip(lists, choice, strict=True)), recording.times, self.model.topology)
            for choice in best_choices(list(lists.values()), nbest)
        )
        distinct: dict[str, Hypothesis] = {}
        for one in joined:
            distinct.setdefault(one.text, one)
        best, *others = distinct.values()
        return replace(best, alternatives=tuple(others))

    def align(
        self,
        audio: Audio,
        text: str | Sequence[str] | Sequence[Interval],
        *,
        speaker: Speaker | None = None,
        phones: bool = False,
    ) -> Hypothesis:
        """Find the times of the words of `text`, and of their phones. Unknown words' sounds are guessed.

        `text` is typed text, a list of words, or a list of (start, end, text) for sentences whose times are known.
        With `phones`, it holds the model's phones in place of words.
        """
        self._require("words")
        aligner = TurnAligner(self, audio, as_turns(text), phones=phones)
        return aligner.align({UNNAMED: speaker} if speaker else {})[UNNAMED]

    def align_speakers(
        self,
        audio: Audio,
        turns: Iterable[tuple[str, str] | tuple[str, str, float | None, float | None]],
        *,
        speakers: Mapping[str, Speaker] | None = None,
        phones: bool = False,
    ) -> dict[str, Hypothesis]:
        """Align a conversation, and give each speaker's alignment by name.

        A turn is (speaker, text), or (speaker, text, start, end) if its times are known. Turns may overlap, and a
        speaker who has a channel of their own is heard on it. `speakers` gives `speaker_statistics` by name.
        """
        self._require("words")
        return TurnAligner(self, audio, [Turn(*turn) for turn in turns], phones=phones).align(speakers or {})

    @torch.no_grad()
    def tiers(self, audio: Audio, *, consistent: bool = False, speaker: Speaker | None = None) -> Tiers:
        """Find the articulatory features in a recording. `consistent` rules out impossible combinations."""
        self._require("tiers")
        assert self.tier_model is not None
        parts = []
        with self._hearing(audio, speaker, self._listeners()[:1]) as recording:
            for piece in progress(recording.pieces, "tiers"):
                if len(piece) >= self.tier_model.states:
                    inputs = self._tier_inputs(self._features(recording, piece)[None])[0]
                    parts.append(
                        (piece, self.tier_model.recognise(inputs, recording.times_of(piece), consistent))
                    )
            if not parts:
                raise _too_short(recording, "a sound")
        return join_tiers(parts, recording.times, self.tier_model.merge)

    @torch.no_grad()
    def articulate(self, audio: Audio, *, raw: bool = False, speaker: Speaker | None = None) -> Articulation:
        """A recording's smooth path: as named articulators if parallel data gave a map to them, unless `raw`."""
        self._require("paths")
        mapping, parts = None if raw else self.articulator_map, []
        with self._hearing(audio, speaker, self._listeners()[:1]) as recording:
            for piece in progress(recording.pieces, "paths"):
                path = self.model.paths(self._features(recording, piece)[None])[0]
                parts.append((piece, path if mapping is None else mapping(path)))
        path, times = (
            join_paths(parts, len(recording.frames)),
            torch.from_numpy(self._frame_times(recording.frames)),
        )
        names = (
            tuple(f"x{number + 1}" for number in range(path.shape[1])) if mapping is None else mapping.names
        )
        return Articulation(names, (times[:-1] + times[1:]) / 2, path)

    @torch.no_grad()
    def speaker_statistics(self, recordings: Iterable[Audio]) -> Speaker:
        """Pool one speaker's recordings, for the `speaker` argument."""
        if not (recordings := list(recordings)):
            raise InputError("speaker_statistics got no recordings; give at least one")
        return _pool(
            self._listeners(), lambda: (piece for one in recordings for piece in self._pieces_of(one))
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

    @contextmanager
    def _hearing(
        self, audio: Audio, speaker: Speaker | None, listeners: Sequence["Recogniser | Scorer"] = ()
    ) -> Iterator[Recording]:
        """The recording, whose name is put before the errors that arise inside."""
        waveform = as_waveform(audio)
        if problem := narrow_band_problem(bandwidth(*waveform), self._bandwidth_hz):
            logger.warning("%s: %s", name_of(audio) or "the waveform", problem)
        with naming(audio):
            yield self._recording(waveform, speaker, listeners)

    def _recording(
        self,
        waveform: Waveform,
        speaker: Speaker | None = None,
        listeners: Sequence["Recogniser | Scorer"] = (),
    ) -> Recording:
        return Recording(
            waveform,
            self.front_end,
            lambda pieces: _pool(listeners or self._listeners(), lambda: pieces),
            speaker,
        )

    def _pieces_of(self, audio: Audio) -> list[Waveform]:
        recording = self._recording(as_waveform(audio))
        return [recording.audio_of(piece) for piece in recording.pieces]

    def _features(self, recording: Recording, part: range, listener: int = 0) -> Tensor:
        own, speaker = self._listeners()[listener], recording.speaker_of(part)
        features = own.front_end.extract(*recording.audio_of(part))
        if listener == 0:  # resampling a part may round its length another way than the whole's
            features = features[torch.arange(len(part), device=features.device).clamp_max(len(features) - 1)]
        return own.normaliser(features, speaker[listener] if speaker else None)

    def _evidence(self, recording: Recording, part: range) -> list[Evidence]:
        return self.model.evidence(self._features(recording, part))

    def _recognise(self, recording: Recording, piece: range, depth: int, count: int) -> list[Hypothesis]:
        (found,) = self._decode(
            [self._evidence(recording, piece)], self.search, depth, [recording.times_of(piece)]
        )
        if found and (second := self.second_pass) is not None:
            own = [self._features(recording, piece, number + 1) for number in range(len(second.scorers))]
            found = second.weighed(found, self._list_scores(own, found))
        return (self._with_confidences(found, count) if found and depth > 1 else found)[:count]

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

    def _align(self, evidence: Sequence[Evidence], words: Sequence[str]) -> Hypothesis:
        return self._align_tokens(evidence, plain_tokens(words))

    def _align_tokens(
        self,
        evidence: Sequence[Evidence],
        tokens: Sequence[Token],
        times: np.ndarray | None = None,
        lexicon: Lexicon | None = None,
    ) -> Hypothesis:
        topology, scores, lexicon = self.model.topology, evidence[0].scores, lexicon or self.lexicon
        check_room(tokens, len(scores), self.front_end.frame_seconds, lexicon, topology)
        graph = topology.expand(
            token_graph(lexicon, tokens, self.silence_probability, self.model.language_weight)
        )
        times = self._frame_times(scores) if times is None else times
        found = [align(graph, one, times, self.search.transition_weight) for one in evidence]
        if not any(found):
            raise InputError(
                "the model gives the transcript no probability; check that it belongs to the audio"
            )
        return weigh_environments(evidence, [[one] if one else [] for one in found])[0]


def _pool(listeners: Sequence[Recogniser | Scorer], pieces: Callable[[], Iterable[Waveform]]) -> Speaker:
    return tuple(
        own.normaliser.voice(own.front_end.extract(*piece) for piece in pieces())
        if own.normaliser.pools_speakers
        else Voice(torch.zeros(()))
        for own in listeners
    )


def _too_short(recording: Recording, for_what: str) -> InputError:
    return InputError(
        f"at {recording.times[-1]:.2f} s it is too short to hold {for_what}; check the recording"
    )
