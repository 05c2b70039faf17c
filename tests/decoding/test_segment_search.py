import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from artasr.decoding import evidence as evidence_module
from artasr.decoding.alignment import align
from artasr.decoding.evidence import Evidence, SegmentScores, weigh_environments
from artasr.decoding.hypothesis import Hypothesis
from artasr.decoding.tree_search import SearchSettings, TreeSearch
from artasr.formats.labels import Interval
from artasr.graphs import LanguageModel, Topology, alignment_graph, language_graph
from artasr.graphs.phone_graph import lexicon_tree
from artasr.kernels import segmental_viterbi
from tests.decoding.test_decoder import LEXICON
from tests.graphs.test_language_model import random_ngrams

TOPOLOGY = Topology.segmental(LEXICON.phones)


def evidence_of(scores, log_durations):
    return Evidence(SegmentScores(len(scores), lambda start, stop: scores[start:stop]), log_durations)


def decode(evidence, model, settings, nbest):
    decoder = TreeSearch(TOPOLOGY.expand(lexicon_tree(LEXICON, model.words)), model)
    return decoder.search(evidence, np.arange(len(evidence.scores) + 1), settings, nbest).nbest


@given(seed=st.integers(0, 999), order=st.integers(1, 3))
def test_nbest_equals_enumeration_of_word_strings(seed, order):
    torch.manual_seed(seed)
    model = LanguageModel.from_ngrams(*random_ngrams(seed, order, "abcd"))
    evidence, aligned = evidence_of(3 * torch.randn(3, 2, 4), -torch.rand(2, 4)), {}
    for words in (words for length in range(4) for words in itertools.product("abcd", repeat=length)):
        if one := align(TOPOLOGY.expand(alignment_graph(LEXICON, words)), evidence, np.arange(4), 2):
            aligned[words] = one
    totals = sorted(
        (one.score + 2.5 * model.score(w) - 0.7 * len(w) for w, one in aligned.items()), reverse=True
    )
    for nbest in (1, 4, 100):
        found = decode(evidence, model, SearchSettings(2.5, 0.7, 2, math.inf), nbest)
        assert [one.score for one in found] == pytest.approx(totals[:nbest], abs=1e-4)
    for one in found:
        forced = aligned[tuple(one.text.split())]
        assert one.acoustic_score == pytest.approx(forced.score, abs=1e-4) and torch.equal(
            one.states, forced.states
        )


@pytest.mark.parametrize("nbest", [1, 5])
def test_a_long_search_in_chunks_equals_the_kernel(monkeypatch, nbest):
    monkeypatch.setattr(evidence_module, "_CHUNK_FRAMES", 700)
    model, scores = LanguageModel.from_ngrams(*random_ngrams(1, 3, "abcd")), 3 * torch.randn(4000, 6, 4)
    found = decode(evidence_of(scores, torch.zeros(6, 4)), model, SearchSettings(1, 0, beam=60), nbest)
    graph = TOPOLOGY.compile(language_graph(LEXICON, model))
    best, states, _ = segmental_viterbi(scores[None].double(), graph)
    assert (
        found[0].score == pytest.approx(best.item(), abs=1e-2) and len({one.text for one in found}) == nbest
    )
    assert torch.equal(found[0].states, graph.pdfs[0, states[0]])


def test_environments_add_their_probabilities():
    def hypothesis(word, probability):
        return Hypothesis(
            (Interval(0, 1, word),), (), torch.zeros(1), math.log(probability), 0, math.log(probability)
        )

    evidence = [Evidence(None, None, math.log(prior)) for prior in (0.25, 0.75)]
    lists = [[hypothesis("a", 0.8), hypothesis("b", 0.2)], [hypothesis("c", 0.3), hypothesis("b", 0.25)]]
    found = weigh_environments(evidence, lists)
    assert [one.text for one in found] == ["b", "c", "a"]
    assert [math.exp(one.score) for one in found] == pytest.approx([0.2375, 0.225, 0.2])
    assert found[0].environments == pytest.approx((0.2 / 0.425, 0.225 / 0.425))
