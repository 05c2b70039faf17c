import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from artasr.decoding.alignment import align
from artasr.decoding.evidence import Evidence
from artasr.decoding.tree_search import SearchSettings, TreeSearch
from artasr.graphs import LanguageModel, Lexicon, Topology, alignment_graph, language_graph
from artasr.graphs.phone_graph import lexicon_tree
from artasr.kernels import viterbi
from tests.graphs.test_language_model import random_ngrams

# Shared beginnings, a word that begins another, homophones and a variant.
LEXICON = Lexicon({"a": ["X", "Y Y"], "b": ["X Y"], "c": ["X Y"], "d": ["X Y Z"]})
TOPOLOGY = Topology.left_to_right(LEXICON.phones, states=2)
EXACT = SearchSettings(language_weight=2.5, word_penalty=0.7, beam=math.inf)


def decode(scores, model, settings, nbest=1, log_transitions=None, lexicon=LEXICON):
    decoder = TreeSearch(TOPOLOGY.expand(lexicon_tree(lexicon, model.words)), model)
    log_transitions = torch.zeros(16) if log_transitions is None else log_transitions
    return decoder.search(
        Evidence(scores, log_transitions), np.arange(len(scores) + 1), settings, nbest
    ).nbest


def spoken(phones, frames_a_state=2):
    states = [2 * LEXICON.phones.index(phone) + place for phone in phones.split() for place in range(2)]
    return 30.0 * (torch.eye(8)[states].repeat_interleave(frames_a_state, 0) - 1)


@given(seed=st.integers(0, 999), order=st.integers(1, 4))
def test_nbest_equals_enumeration_of_word_strings(seed, order):
    torch.manual_seed(seed)
    model = LanguageModel.from_ngrams(*random_ngrams(seed, order, "abcd"))
    scores, log_transitions = 3 * torch.randn(7, 8), -torch.rand(16)
    acoustic = {}
    for words in (words for length in range(4) for words in itertools.product("abcd", repeat=length)):
        graph = TOPOLOGY.expand(alignment_graph(LEXICON, words)).without_junctions().weighted(log_transitions)
        acoustic[words] = viterbi(scores[None], graph).best.item()
    totals = {
        w: score + 2.5 * model.score(w) - 0.7 * len(w) for w, score in acoustic.items() if score > -math.inf
    }

    for nbest in (1, 4, 100):
        found = decode(scores, model, EXACT, nbest, log_transitions)
        assert [one.score for one in found] == pytest.approx(sorted(totals.values())[::-1][:nbest], abs=1e-4)
        assert len({one.text for one in found}) == len(found)
    for one in found:
        words = tuple(one.text.split())
        assert one.acoustic_score == pytest.approx(acoustic[words], abs=1e-4)
        assert one.language_score == pytest.approx(model.score(words), abs=1e-4)
        forced = align(
            TOPOLOGY.expand(alignment_graph(LEXICON, words)), Evidence(scores, log_transitions), np.arange(8)
        )
        assert torch.equal(one.states, forced.states)


@pytest.mark.parametrize("nbest", [1, 5])
def test_a_long_search_that_frees_its_tokens_equals_viterbi(nbest):
    model, scores = LanguageModel.from_ngrams(*random_ngrams(1, 3, "abcd")), 3 * torch.randn(6000, 8)
    found = decode(scores, model, SearchSettings(1, 0, beam=60), nbest)
    best, _ = viterbi(scores[None].double(), TOPOLOGY.compile(language_graph(LEXICON, model)))
    assert found[0].score == pytest.approx(best.item(), abs=1e-2)
    assert len({one.text for one in found}) == nbest
    graph = TOPOLOGY.compile(alignment_graph(LEXICON, found[-1].text.split()))
    assert found[-1].acoustic_score == pytest.approx(
        viterbi(scores[None].double(), graph).best.item(), abs=1e-2
    )


def test_words_and_phones_get_their_times():
    scores = spoken("SIL X Y Z X X SIL SIL Y Y")
    (found,) = decode(scores, LanguageModel.loop("ad"), EXACT)
    assert found.words == ((4, 16, "d"), (16, 20, "a"), (20, 24, "a"), (32, 40, "a"))
    assert [(phone.start, phone.label) for phone in found.phones[5:]] == [
        (20, "X"),
        (24, "SIL"),
        (32, "Y"),
        (36, "Y"),
    ]
    forced = align(
        TOPOLOGY.expand(alignment_graph(LEXICON, "daaa")), Evidence(scores, torch.zeros(16)), np.arange(41)
    )
    assert (forced.words, forced.phones) == (found.words, found.phones)


def test_pruning_drops_a_path_that_starts_badly():
    lexicon = Lexicon({"early": "X X", "late": "Y Z"})
    scores, model = (
        spoken("X Z") * torch.tensor([1.0] * 4 + [3.0] * 4)[:, None],
        LanguageModel.isolated(lexicon),
    )
    settings = [EXACT, replace(EXACT, beam=20), replace(EXACT, max_active=1)]
    scores[4:, 2:4] += torch.tensor([[20, 0], [20, 0], [0, 20], [0, 20]])
    assert [decode(scores, model, one, lexicon=lexicon)[0].text for one in settings] == [
        "late",
        "early",
        "early",
    ]


def test_the_beam_widens_when_no_path_ends():
    assert decode(spoken("X Y"), LanguageModel.isolated("d"), replace(EXACT, beam=1))[0].text == "d"


def test_too_few_frames_give_no_hypothesis():
    assert decode(torch.zeros(5, 8), LanguageModel.isolated("d"), EXACT) == []
