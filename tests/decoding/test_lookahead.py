import itertools
import math
from dataclasses import replace

import numba
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from artasr.decoding import Decoder, SearchSettings
from artasr.decoding.lookahead import find_gain, memo_row, new_memo, with_lookahead
from artasr.decoding.ngrams import Ngrams
from artasr.graphs import LanguageModel, Lexicon, Topology, language_graph
from artasr.graphs.phone_graph import lexicon_tree
from artasr.graphs.tied_topology import tied
from artasr.kernels import viterbi
from tests.graphs.test_language_model import random_ngrams


@numba.njit
def look_ahead(language, memo, history, words):
    row = memo.rows[memo_row(language, memo, words, history, 1)]
    step = memo.steps[row.steps]
    find_gain(language, memo, row, step, words * (history % 2), words, 0.0)
    return step.gain, step.history, step.ahead


def test_it_bounds_every_word_of_a_range_and_backs_off_exactly():
    """With 150 words, a history's n-grams span several blocks."""
    random, words = np.random.default_rng(0), [f"w{number:03}" for number in range(150)]
    model = LanguageModel.estimate(
        [words, *random.choice(words, (400, 6), p=random.dirichlet([0.1] * 150))], 3
    )
    labels = random.permutation(np.r_[0:150, 0:40])
    ranges = np.r_[[[0, 0]], np.sort(random.integers(0, 190, (30, 2))) + np.arange(2)].astype(np.int32)
    language = with_lookahead(Ngrams.of(model), labels, ranges)
    memo, backed_off, is_tight = new_memo(language, 1), 0, []
    for history, number in itertools.product(range(0, len(model.backoff_targets), 7), range(1, 31)):
        gain, shorter, ahead = look_ahead(language, memo, history, number)
        certain = gain - ahead
        below = labels[slice(*ranges[number])]
        (weights, targets), (later, later_targets) = model.successors(history), model.successors(shorter)
        assert weights[below] == pytest.approx(certain + later[below], abs=1e-4)
        assert (targets[below] == later_targets[below]).all()
        is_tight.append(ahead == pytest.approx(later[below].max(), abs=1e-4))
        backed_off += shorter != history
    assert all(is_tight) and 0 < backed_off < len(is_tight)


@given(seed=st.integers(0, 999), word_positions=st.booleans(), chain=st.booleans())
def test_a_tree_of_triphones_equals_viterbi_over_the_whole_language(seed, word_positions, chain):
    random = np.random.default_rng(seed)
    torch.manual_seed(seed)
    entries = [(word, random.choice(list("XYZ"), random.integers(1, 5)).tolist()) for word in "abcdeabf"]
    lexicon = Lexicon(entries, random.uniform(0.1, 1, 8))
    plain = Topology.chain(lexicon.phones) if chain else Topology.left_to_right(lexicon.phones, 2)
    contexts = len(lexicon.phones) * (1 + word_positions)
    tying = 3 * torch.arange(plain.num_states)[:, None] + torch.randint(
        3, (contexts, plain.num_states, contexts)
    )
    topology, model = tied(plain, tying), LanguageModel.from_ngrams(*random_ngrams(seed, 3, "abcdef"))
    scores = 3 * torch.randn(1, 25, topology.num_columns)
    (found,) = Decoder(topology, lexicon, model, 0.3).decode(scores, search=SearchSettings(1, beam=math.inf))
    best = viterbi(scores.double(), topology.compile(language_graph(lexicon, model, 0.3))).best
    assert found.score == pytest.approx(best.item(), abs=1e-3)
    for start, end, word in found.words:
        assert tuple(phone.label for phone in found.phones if start <= phone.start < end) in lexicon[word]


def test_a_word_that_only_its_history_predicts_survives_a_narrow_beam():
    """By its unigram "rare" is 12 nats behind, and it shares its first phones with another rare word."""
    lexicon = Lexicon({"cue": "W", "rare": "X X X Y", "other": "X X X Z", "usual": "Y Y Y Z"})
    weights = {
        ("cue",): -1,
        ("usual",): -1,
        ("rare",): -13,
        ("other",): -13,
        ("</s>",): -1,
        ("cue", "rare"): -0.1,
    }
    model, topology = (
        LanguageModel.from_ngrams(weights, {("cue",): -1}),
        Topology.left_to_right(lexicon.phones, 1),
    )
    scores = (
        torch.eye(5)[topology.phone_numbers(list("WXXXY"))][None] * torch.tensor([9, 1, 1, 1, 9.0])[:, None]
    )
    search = SearchSettings(1, beam=4)
    assert Decoder(topology, lexicon, model, 0).decode(scores, search=search)[0].text == "cue rare"
    assert (
        Decoder(topology, lexicon, model, 0).decode(scores, search=replace(search, max_active=3))[0].text
        == "cue rare"
    )


def test_the_lexicon_weight_scales_pronunciations():
    lexicon = Lexicon([("a", "X"), ("a", "Y"), ("b", "Z")], [1, math.exp(-2), 1])
    decoder = Decoder(Topology.left_to_right(lexicon.phones, 1), lexicon, LanguageModel.loop("ab"), 0)
    scores = torch.tensor([[[-50, -50, 0, -5.0]]])
    found = [decoder.decode(scores, search=SearchSettings(lexicon_weight=weight))[0] for weight in (1, 3)]
    assert [(one.text, round(one.acoustic_score, 3)) for one in found] == [("a", -2), ("b", -5)]


def test_copies_of_a_phone_share_the_states_that_ignore_the_next_phone():
    """Only each phone's last state depends on the next phone, so its first two are needed once."""
    lexicon = Lexicon({"a": "X", "b": "Y", "c": "Z"})
    plain, size = Topology.left_to_right(lexicon.phones, 3), len(lexicon.phones)
    states = torch.arange(plain.num_states)[:, None]
    tying = (size * states + torch.arange(size) * (states % 3 == 2)).expand(size, -1, -1)
    topology, tree = tied(plain, tying), lexicon_tree(lexicon, list("abc"), 0)
    before, after = (
        np.bincount(graph.pdfs, minlength=topology.num_columns)
        for graph in (topology.expand(tree), topology.expand_for_search(tree))
    )
    assert before.max() >= 3 and after.tolist() == before.clip(0, 1).tolist()
