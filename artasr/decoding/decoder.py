"""Decoding and aligning any model's scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from artasr.decoding.alignment import best_alignment, check_room, with_all_paths
from artasr.decoding.evidence import Evidence, weigh_environments
from artasr.decoding.hypothesis import Hypothesis
from artasr.decoding.tree_search import SearchSettings, TreeSearch
from artasr.errors import InputError
from artasr.formats.words import read_tokens
from artasr.graphs import LanguageModel, Lexicon, Topology, alignment_graph
from artasr.graphs.phone_graph import SILENCE_PROBABILITY, lexicon_tree, token_graph
from artasr.graphs.tokens import plain_tokens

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
    """

    topology: Topology
    lexicon: Lexicon
    language_model: LanguageModel
    silence_probability: float = SILENCE_PROBABILITY
    frame_seconds: float = 0.01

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
        lists = self.nbest_lists(evidence, search or SearchSettings(), nbest)
        if [] in lists:
            raise InputError(f"utterance {lists.index([])} is too short to hold a word; check its length")
        return [replace(best, alternatives=tuple(others)) for best, *others in lists]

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

    def nbest_lists(
        self,
        utterances: Sequence[Sequence[Evidence]],
        search: SearchSettings,
        nbest: int,
        times: Sequence[np.ndarray] = (),
    ) -> list[list[Hypothesis]]:
        """Search each utterance in each of its environments. A list is empty if no sentence fits into the frames."""
        times = times or [self.frame_times(len(evidence[0].scores)) for evidence in utterances]
        by_environment = []
        for environment in zip(*utterances, strict=True):
            lists = self._tree_search.decode(environment, times, search, max(nbest, search.summed))
            if search.summed:
                lists = [self._summed(*pair, search) for pair in zip(lists, environment, strict=True)]
            by_environment.append(lists)
        return [
            weigh_environments(evidence, lists)[:nbest]
            for evidence, *lists in zip(utterances, *by_environment, strict=True)
        ]

    @cached_property
    def _tree_search(self) -> TreeSearch:
        vocabulary = [self.lexicon.spelling(word) for word in self.language_model.words]
        tree = lexicon_tree(self.lexicon, vocabulary, self.silence_probability)
        return TreeSearch(self.topology.expand(tree), self.language_model)

    def _summed(
        self, hypotheses: Sequence[Hypothesis], evidence: Evidence, search: SearchSettings
    ) -> list[Hypothesis]:
        """Score each hypothesis by the sum over all its alignments, and sort them again."""
        summed = []
        for hypothesis in hypotheses:
            words = [word.label for word in hypothesis.words]
            graph = self.topology.expand(alignment_graph(self.lexicon, words, self.silence_probability))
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
