"""Recognition: beam search over a lexicon tree, under a language model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from artasr.decoding.backtrace import best_path, distinct_paths
from artasr.decoding.beam_search import Network, Ngrams, search, sentence_weight
from artasr.decoding.evidence import Evidence
from artasr.decoding.hypothesis import Hypothesis, read_path
from artasr.decoding.segment_search import search_segments
from artasr.errors import InputError
from artasr.graphs import LanguageModel
from artasr.graphs.language_model import EMPTY_HISTORY
from artasr.graphs.state_graph import StateGraph
from artasr.kernels.cpu.threads import as_array
from artasr.threads import map_in_threads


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
    """

    language_weight: float = 10.0
    word_penalty: float = 0.0
    transition_weight: float = 1.0
    beam: float = 200.0
    max_active: int = 5000
    summed: int = 0

    def __post_init__(self) -> None:
        if not (self.language_weight >= 0 and self.beam > 0 and self.max_active > 0):
            raise InputError(
                "decoding.beam and decoding.max_active must be above 0, language_weight not below"
            )


class TreeSearch:
    """Searches a state graph whose vocabulary is that of the language model."""

    def __init__(self, graph: StateGraph, language_model: LanguageModel) -> None:
        self.graph = graph
        self._ngrams = Ngrams(
            language_model.start,
            len(language_model.words),
            *(getattr(language_model, name) for name in Ngrams._fields[2:]),
        )
        rows = 2 * graph.sources + (graph.targets >= len(graph.pdfs))
        self._order = np.argsort(rows, kind="stable")
        self._first = np.searchsorted(rows[self._order], np.arange(2 * len(graph.final) + 1))
        # Inside the tree a path already pays for the likeliest word that it can become. The arc that names
        # the word takes that back, so totals are unchanged, but paths are compared fairly when pruning.
        expected = _best_word_ahead(graph, language_model)
        undecided = expected > -np.inf
        expected[~undecided] = 0
        self._lookahead = expected[graph.targets] - expected[graph.sources]
        self._word_count = (graph.words >= 0) + 1.0 * undecided[graph.targets] - undecided[graph.sources]

    def decode(
        self,
        evidence: Sequence[Evidence],
        times: Sequence[np.ndarray],
        settings: SearchSettings,
        nbest: int = 1,
    ) -> list[list[Hypothesis]]:
        """Return an N-best list of distinct word strings for each utterance's evidence and (T + 1,) frame times.

        All evidence comes from one model. The beam widens when it leaves fewer than `nbest` strings. A list is
        empty if no sentence fits into the frames.
        """
        if not evidence:
            return []
        scores, log_transitions, _ = evidence[0]
        tables = (
            utterance.scores if isinstance(utterance.scores, Tensor) else utterance.log_transitions
            for utterance in evidence
        )
        if any(table.shape[1] <= self.graph.pdfs.max() for table in tables):
            raise ValueError(f"the graph needs scores of {self.graph.pdfs.max() + 1} columns")
        # A segment's duration is weighed with its score, and leaving it costs nothing more.
        network = self._network(
            log_transitions if isinstance(scores, Tensor) else torch.zeros(log_transitions.shape[1]), settings
        )
        nbest_paths = list(
            map_in_threads(lambda utterance: self._search(utterance, network, settings, nbest), evidence)
        )
        return [
            [self._hypothesis(score, path, frame_times, settings) for score, path in paths]
            for paths, frame_times in zip(nbest_paths, times, strict=True)
        ]

    def _network(self, log_transitions: Tensor, settings: SearchSettings) -> Network:
        graph, order = self.graph, self._order
        weights = (
            graph.weights
            + settings.transition_weight * np.append(as_array(log_transitions), 0)[graph.transitions]
        )
        weights += settings.language_weight * self._lookahead - settings.word_penalty * self._word_count
        targets, words = graph.targets[order].astype(np.int32), graph.words[order].astype(np.int32)
        return Network(graph.start, graph.pdfs, graph.final, self._first, targets, words, weights[order])

    @torch.no_grad()
    def _search(
        self, evidence: Evidence, network: Network, settings: SearchSettings, nbest: int
    ) -> list[tuple[float, np.ndarray]]:
        scores = evidence.scores
        for beam in dict.fromkeys([float(settings.beam), 3.0 * settings.beam, math.inf]):
            rest = (
                network,
                self._ngrams,
                float(settings.language_weight),
                beam,
                int(settings.max_active),
                nbest > 1,
            )
            if isinstance(scores, Tensor):
                tokens, endings = search(as_array(scores.float()), *rest)
            else:
                chunks = scores.chunks(settings.transition_weight * evidence.log_transitions)
                tokens, endings = search_segments((as_array(chunk.float()) for chunk in chunks), *rest)
            last = int(endings.argmax())
            if endings[last] == -np.inf:
                paths = []
            elif nbest == 1:
                paths = [(endings[last], best_path(tokens, last))]
            else:
                paths = distinct_paths(tokens, endings, nbest)
            if len(paths) == nbest:
                break
        return [(float(score), self._by_frame(tokens.take(path), scores)) for score, path in paths]

    def _by_frame(self, path: np.ndarray, scores: object) -> np.ndarray:
        """Expand a segmental path to one token for each frame, as the frame-synchronous search gives it."""
        if isinstance(scores, Tensor):
            return path
        (ends,) = np.nonzero(path["frames"])
        counts = (path["state"] >= len(self.graph.pdfs)).astype(np.int64)
        # The entry, which names the word, comes first.
        counts[ends - 1], counts[ends] = 1, path["frames"][ends] - 1
        return path.repeat(counts)

    def _hypothesis(
        self, score: float, path: np.ndarray, times: np.ndarray, settings: SearchSettings
    ) -> Hypothesis:
        words, phones, states = read_path(self.graph, path["state"], times)
        language = sentence_weight(self._ngrams, path["word"].copy())
        acoustic = score - settings.language_weight * language + settings.word_penalty * len(words)
        return Hypothesis(words, phones, states, acoustic, language, score)


def _best_word_ahead(graph: StateGraph, language_model: LanguageModel) -> np.ndarray:
    """Return the unigram look-ahead: the best unigram weight that each state before its word's label can reach."""
    unigrams = language_model.successors(EMPTY_HISTORY)[0]
    unigrams[unigrams == -np.inf] = 0
    inside_word = (graph.sources < len(graph.pdfs)) & (graph.targets < len(graph.pdfs))
    naming, passing = inside_word & (graph.words >= 0), inside_word & (graph.words < 0)
    best = np.full(len(graph.final), -np.inf)
    np.maximum.at(best, graph.sources[naming], unigrams[graph.words[naming]])
    sources, targets = graph.sources[passing], graph.targets[passing]
    while (better := best[targets] > best[sources]).any():
        np.maximum.at(best, sources[better], best[targets[better]])
    return best
