"""Recognition: beam search over a lexicon tree, under a language model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from artasr.decoding.acoustic_lookahead import PdfLoop, scores_ahead, take_back
from artasr.decoding.backtrace import best_path, distinct_paths
from artasr.decoding.beam_search import Pruning, search
from artasr.decoding.evidence import Evidence
from artasr.decoding.hypothesis import Hypothesis, TimedPath, Timing, read_path
from artasr.decoding.lattice import Lattice
from artasr.decoding.lattice_making import word_lattice
from artasr.decoding.lookahead import with_lookahead
from artasr.decoding.network import Networks
from artasr.decoding.ngrams import Ngrams, sentence_weight
from artasr.decoding.segment_search import search_segments
from artasr.errors import InputError
from artasr.graphs import LanguageModel
from artasr.graphs.state_graph import StateGraph
from artasr.kernels.cpu.threads import as_array

_LATTICE_SHARE = 0.5  # of the beam
_ROUGH_MAX_ACTIVE = 2000
_LOOKAHEAD_REACH = 0.5  # of the beam, that the acoustic look-ahead may cost a path
_PHONE_COST = 1.0  # what the language model is taken to charge for a phone that lies ahead, in nats


@dataclass(frozen=True)
class SearchSettings:
    """The weights and the pruning of the beam search.

    A path scores acoustic + language_weight * language - word_penalty * words, in natural logs.

    Args:
        language_weight: the scale of the language model's log probabilities.
        word_penalty: the word insertion penalty.
        transition_weight: the scale of the log transition probabilities, inside the acoustic score.
        beam: paths further than this behind a frame's best are dropped.
        max_active: and so are all but about this many.
        summed: so many of the best word strings are scored again by the sum over all their alignments.
        lattice_beam: a lattice keeps the paths that end at most this far behind the best; by default half the beam.
        lexicon_weight: the scale of the log probabilities of pronunciations and pauses, inside the acoustic score.
        max_word_ends: only so many of the best paths may leave a word at each frame, since each has many ways on.
        acoustic_lookahead: the share, from 0 to 1, of its score for the speech ahead that counts when a path is pruned.
    """

    language_weight: float = 10.0
    word_penalty: float = 0.0
    transition_weight: float = 1.0
    beam: float = 200.0
    max_active: int = 5000
    summed: int = 0
    lattice_beam: float | None = None
    lexicon_weight: float = 1.0
    max_word_ends: int = 500
    acoustic_lookahead: float = 0.0

    def __post_init__(self) -> None:
        if not (self.language_weight >= 0 and self.beam > 0 and self.max_active > 0):
            raise InputError(
                "decoding.beam and decoding.max_active must be above 0, language_weight not below"
            )
        for name in ("lattice_beam", "lexicon_weight", "max_word_ends"):
            if (value := getattr(self, name)) is not None and not value > 0:
                raise InputError(f"decoding.{name} must be above 0, got {value}")
        if not 0 <= self.acoustic_lookahead <= 1:
            raise InputError(
                f"decoding.acoustic_lookahead must be from 0 to 1, got {self.acoustic_lookahead}"
            )

    def rough(self) -> Self:
        """Give settings for a quick search during training. A large vocabulary then has a few more errors."""
        return replace(self, max_active=min(self.max_active, _ROUGH_MAX_ACTIVE))


class SearchResult(NamedTuple):
    """What one search found. The list is empty, and there is no lattice, if no sentence fits into the frames."""

    nbest: list[Hypothesis]
    lattice: Lattice | None


class TreeSearch:
    """Searches the states of a `lexicon_tree`. `vocabulary` is the language model's, as the tree spells it."""

    def __init__(
        self, graph: StateGraph, language_model: LanguageModel, vocabulary: Sequence[str] | None = None
    ) -> None:
        self.graph, self._vocabulary = graph, tuple(vocabulary or language_model.words)
        label_of = {word: label for label, word in enumerate(self._vocabulary)}
        entry_labels = np.array([label_of[word] for word in graph.phone_graph.vocabulary], np.int64)
        self._networks, self._columns = Networks(graph, entry_labels), graph.pdfs.max(initial=0) + 1
        self._language = with_lookahead(Ngrams.of(language_model), entry_labels, self._networks.ranges)

    @torch.no_grad()
    def search(
        self,
        evidence: Evidence,
        timing: Timing,
        settings: SearchSettings,
        nbest: int = 1,
        with_lattice: bool = False,
    ) -> SearchResult:
        """Find an N-best list of distinct word strings. The beam widens when it leaves fewer than `nbest`."""
        scores, log_transitions = evidence.scores, evidence.log_transitions
        is_by_frame = isinstance(scores, Tensor)
        if (scores if isinstance(scores, Tensor) else log_transitions).shape[1] < self._columns:
            raise ValueError(f"the graph needs scores of {self._columns} columns")
        if not len(scores):
            return SearchResult([], None)
        # A segment's duration is weighed with its score, and leaving it costs nothing more.
        transitions = as_array(log_transitions) if is_by_frame else np.zeros(log_transitions.shape[1])
        network = self._networks.weighted(
            settings.transition_weight * transitions, settings.lexicon_weight, settings.word_penalty
        )
        weight = float(settings.language_weight)
        lattice_beam = float(settings.lattice_beam or _LATTICE_SHARE * settings.beam)
        ahead = self._ahead(scores, transitions, settings) if isinstance(scores, Tensor) else np.zeros(())
        for beam in dict.fromkeys([float(settings.beam), 3.0 * settings.beam, math.inf]):
            kept = max(beam if nbest > 1 else 0.0, lattice_beam if with_lattice else 0.0)
            rest = (
                network,
                self._language,
                weight,
                Pruning(beam, int(settings.max_active), int(settings.max_word_ends), kept),
            )
            if isinstance(scores, Tensor):
                tokens, endings = search(as_array(scores.float()), ahead, *rest)
            else:
                chunks = scores.chunks(settings.transition_weight * log_transitions)
                tokens, endings = search_segments((as_array(chunk.float()) for chunk in chunks), *rest)
            last = int(endings.argmax())
            if endings[last] == -np.inf:
                paths = []
            elif nbest == 1:
                paths = [(endings[last], best_path(tokens, last))]
            else:
                paths = distinct_paths(tokens, endings, network.labels, nbest)
            if len(paths) == nbest:
                break
        read = partial(self._read, timing, is_by_frame)
        hypotheses = [
            self._hypothesis(float(score), tokens["arc"][path], read, settings) for score, path in paths
        ]
        if not (paths and with_lattice):
            return SearchResult(hypotheses, None)
        if is_by_frame and settings.acoustic_lookahead:
            take_back(tokens, ahead, network)
        weights = weight, float(settings.word_penalty)
        arcs, steps = word_lattice(
            tokens, endings, network, self._language.ngrams, *weights, lattice_beam, is_by_frame
        )
        times = timing if isinstance(timing, np.ndarray) else timing.step_times
        return SearchResult(
            hypotheses, Lattice.from_search(arcs, steps, times, self._vocabulary, read, *weights)
        )

    @cached_property
    def _pdf_loop(self) -> PdfLoop:
        return PdfLoop(self.graph)

    def _ahead(self, scores: Tensor, log_transitions: np.ndarray, settings: SearchSettings) -> np.ndarray:
        if not settings.acoustic_lookahead:
            return np.zeros((1, self._columns + len(self.graph.final) - len(self.graph.pdfs)), np.float32)
        loop = self._pdf_loop.weighted(
            settings.transition_weight * log_transitions, _PHONE_COST * settings.language_weight
        )
        share, reach = float(settings.acoustic_lookahead), _LOOKAHEAD_REACH * settings.beam
        return scores_ahead(as_array(scores.float()), loop, share, reach)

    def _labels(self, arcs: np.ndarray) -> np.ndarray:
        labels = self._networks.plain.labels[arcs[arcs >= 0]]
        return labels[labels >= 0]

    def _read(self, timing: Timing, is_by_frame: bool, arcs: np.ndarray) -> TimedPath:
        """Read the words, phones and pdfs off the `arc` of each of a path's tokens."""
        states = self._networks.plain.arcs["target"][arcs[arcs >= 0]]
        if not is_by_frame:
            counts = np.ones(len(states), np.int64)
            counts[states < len(self.graph.pdfs)] = -arcs[arcs < 0]
            states = states.repeat(counts)
        names = [self._vocabulary[label] for label in self._labels(arcs).tolist()]
        if isinstance(timing, np.ndarray):
            return read_path(self.graph, states, timing, names)
        return timing.at_full_rate(read_path(self.graph, states, np.arange(len(timing.step_times)), names))

    def _hypothesis(
        self, score: float, arcs: np.ndarray, read: partial[TimedPath], settings: SearchSettings
    ) -> Hypothesis:
        labels = self._labels(arcs)
        language = sentence_weight(self._language.ngrams, labels)
        acoustic = score - settings.language_weight * language + settings.word_penalty * len(labels)
        return Hypothesis(*read(arcs), acoustic, language, score)
