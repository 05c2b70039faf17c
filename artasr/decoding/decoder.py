"""Decoding and aligning any model's scores."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from artasr.decoding.alignment import best_alignment, check_room, with_all_paths
from artasr.decoding.evidence import Evidence, weigh_environments
from artasr.decoding.hypothesis import Hypothesis
from artasr.decoding.lattice import Lattice, joined_lattices
from artasr.decoding.reduced_rate import ReducedRate
from artasr.decoding.tree_search import SearchResult, SearchSettings, TreeSearch
from artasr.errors import InputError
from artasr.formats.words import read_tokens
from artasr.graphs import LanguageModel, Lexicon, Topology, alignment_graph
from artasr.graphs.phone_graph import SILENCE_PROBABILITY, lexicon_tree, token_graph
from artasr.graphs.tokens import plain_tokens
from artasr.threads import map_in_threads

logger = logging.getLogger(__name__)

Lengths = Tensor | Sequence[int] | None


@dataclass(frozen=True)
class Decoder:
    """Finds words in acoustic scores, by beam search over a lexicon tree under an n-gram language model.

    Args:
        topology: the HMM states of each phone, and the pdf (the column of the scores) that each emits.
        lexicon: the words' pronunciations.
        language_model: the words that can be recognised, and their probabilities.
        silence_probability: the probability of a pause before or after any word.
        frame_seconds: the time from one frame to the next.
        reduced: for a model whose search runs at a reduced frame rate, its topology there. `decode` and
            `lattices` are given scores by frame, and do not use it.
        larger_model: a language model that takes the place of the first in the lattices, before words are chosen.
    """

    topology: Topology
    lexicon: Lexicon
    language_model: LanguageModel
    silence_probability: float = SILENCE_PROBABILITY
    frame_seconds: float = 0.01
    reduced: ReducedRate | None = None
    larger_model: LanguageModel | None = None

    @torch.no_grad()
    def decode(
        self,
        scores: Tensor,
        lengths: Lengths = None,
        search: SearchSettings | None = None,
        *,
        nbest: int = 1,
        log_transitions: Tensor | None = None,
    ) -> list[Hypothesis]:
        """Recognise a batch.

        Args:
            scores: (batch, frames, pdfs) natural-log scores.
            lengths: the frames in each utterance; by default all.
            search: the weights and the beam. The default suits GMM log likelihoods; a network's scores need a
                language weight near 1.
            nbest: how many distinct word strings each result's `.nbest` lists.
            log_transitions: the log probability of each of the topology's transitions; by default 0.

        Returns:
            The best hypothesis of each utterance.
        """
        if nbest < 1:
            raise InputError(f"nbest must be at least 1, got {nbest}")
        evidence = self._as_evidence(scores, lengths, log_transitions)
        lists = [
            result.nbest for result in self._by_frame.search(evidence, search or SearchSettings(), nbest)
        ]
        if [] in lists:
            raise InputError(f"utterance {lists.index([])} is too short to hold a word; check its length")
        return [replace(best, alternatives=tuple(others)) for best, *others in lists]

    @torch.no_grad()
    def lattices(
        self,
        scores: Tensor,
        lengths: Lengths = None,
        search: SearchSettings | None = None,
        *,
        log_transitions: Tensor | None = None,
    ) -> list[Lattice]:
        """Search a batch, and give each utterance's word lattice. See `decode` for the arguments."""
        evidence = self._as_evidence(scores, lengths, log_transitions)
        results = self._by_frame.search(evidence, search or SearchSettings(), with_lattices=True)
        lattices = [result.lattice for result in results]
        if None in lattices:
            raise InputError(
                f"utterance {lattices.index(None)} is too short to hold a word; check its length"
            )
        return [lattice for lattice in lattices if lattice is not None]

    @torch.no_grad()
    def align(
        self,
        scores: Tensor,
        texts: Sequence[str | Sequence[str]],
        lengths: Lengths = None,
        *,
        log_transitions: Tensor | None = None,
    ) -> list[Hypothesis]:
        """Force-align a batch with its transcripts, each typed text or a list of words. See `decode` for the rest."""
        if isinstance(texts, str) or len(texts) != len(scores):
            raise InputError(f"the scores hold {len(scores)} utterance(s); give a list with a text for each")
        alignments = []
        for evidence, text in zip(self._as_evidence(scores, lengths, log_transitions), texts, strict=True):
            tokens = read_tokens(text, self.lexicon) if isinstance(text, str) else plain_tokens(text)
            check_room(tokens, len(evidence[0].scores), self.frame_seconds, self.lexicon, self.topology)
            graph = self.topology.expand(token_graph(self.lexicon, tokens, self.silence_probability))
            alignments.append(best_alignment(graph, evidence, self.frame_times(len(evidence[0].scores))))
        return alignments

    def frame_times(self, frames: int) -> np.ndarray:
        """Give the start of each frame and the end of the last, in seconds."""
        return (np.arange(frames + 1) * self.frame_seconds).round(12)

    def search(
        self,
        utterances: Sequence[Sequence[Evidence]],
        search: SearchSettings,
        nbest: int = 1,
        times: Sequence[np.ndarray] = (),
        with_lattices: bool = False,
    ) -> list[SearchResult]:
        """Search each utterance in each of its environments, side by side on torch's threads."""
        times = times or [self.frame_times(len(evidence[0].scores)) for evidence in utterances]
        search_one = partial(self._search, self._tree_search, search, nbest, with_lattices)
        return list(map_in_threads(lambda pair: search_one(*pair), list(zip(utterances, times, strict=True))))

    def _search(
        self,
        tree: TreeSearch,
        search: SearchSettings,
        nbest: int,
        with_lattice: bool,
        evidence: Sequence[Evidence],
        times: np.ndarray,
    ) -> SearchResult:
        lists, lattices, depth = [], [], max(nbest, search.summed)
        for environment in evidence:
            timing = times if self.reduced is None else self.reduced.timing(self.topology, environment, times)
            searched = environment if self.reduced is None else self.reduced.evidence(environment)
            if self.larger_model is None:
                hypotheses, lattice = tree.search(searched, timing, search, depth, with_lattice)
            else:
                lattice = tree.search(searched, timing, search, 1, True).lattice
                try:
                    lattice = lattice and lattice.rescored(self.larger_model)
                except InputError:
                    logger.warning(
                        "the rescoring language model rules out every path of an utterance, so the first model's "
                        "scores stay there; give it the same words, or an <unk>"
                    )
                hypotheses = lattice.nbest(depth) if lattice else []
            lists.append(self._summed(hypotheses, searched, search) if search.summed else hypotheses)
            lattices += [(lattice, environment.log_prior or 0.0)] if lattice else []
        return SearchResult(weigh_environments(evidence, lists)[:nbest], joined_lattices(lattices))

    @property
    def _by_frame(self) -> "Decoder":
        return self if self.reduced is None else self._without_reduced_rate

    @cached_property
    def _without_reduced_rate(self) -> "Decoder":
        return replace(self, reduced=None)

    @property
    def _search_topology(self) -> Topology:
        return self.topology if self.reduced is None else self.reduced.topology

    @cached_property
    def _tree_search(self) -> TreeSearch:
        vocabulary = [self.lexicon.spelling(word) for word in self.language_model.words]
        tree = lexicon_tree(self.lexicon, vocabulary, self.silence_probability)
        return TreeSearch(self._search_topology.expand_for_search(tree), self.language_model, vocabulary)

    def _summed(
        self, hypotheses: Sequence[Hypothesis], evidence: Evidence, search: SearchSettings
    ) -> list[Hypothesis]:
        """Score each hypothesis by the sum over all its alignments, and sort them again."""
        summed = []
        for hypothesis in hypotheses:
            words = [word.label for word in hypothesis.words]
            phones = alignment_graph(self.lexicon, words, self.silence_probability)
            graph = self._search_topology.expand(phones.scaled(search.lexicon_weight))
            summed.append(with_all_paths(hypothesis, graph, evidence, search.transition_weight))
        return sorted(summed, key=lambda hypothesis: -hypothesis.score)

    def _as_evidence(
        self, scores: Tensor, lengths: Lengths, log_transitions: Tensor | None
    ) -> list[list[Evidence]]:
        pdfs, transitions = self.topology.num_columns, len(self.topology.sources)
        if scores.dim() != 3 or scores.shape[2] != pdfs:
            raise InputError(f"scores must have the shape (batch, frames, {pdfs}), got {tuple(scores.shape)}")
        counts = [scores.shape[1]] * len(scores) if lengths is None else torch.as_tensor(lengths).tolist()
        if len(counts) != len(scores) or not all(0 < count <= scores.shape[1] for count in counts):
            raise InputError(f"lengths must hold a number from 1 to {scores.shape[1]} for each utterance")
        weights = torch.zeros(transitions) if log_transitions is None else log_transitions.detach()
        if weights.shape != (transitions,):
            raise InputError(
                f"log_transitions must have the shape ({transitions},), got {tuple(weights.shape)}"
            )
        utterances = [rows[:count] for rows, count in zip(scores.detach(), counts, strict=True)]
        if not all((rows < torch.inf).all() for rows in utterances):
            raise InputError("the scores hold NaN or +inf; check the model that gave them")
        return [[Evidence(rows, weights)] for rows in utterances]
