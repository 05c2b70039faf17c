import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from artasr.decoding import Decoder, SearchSettings
from artasr.decoding.acoustic_lookahead import PdfLoop, scores_ahead
from artasr.errors import InputError
from artasr.graphs import LanguageModel, Lexicon, Topology
from artasr.graphs.phone_graph import lexicon_tree
from tests.decoding.test_decoder import EXACT
from tests.decoding.test_lattices import random_lattice


@given(seed=st.integers(0, 999), share=st.floats(0.1, 1))
def test_it_is_the_backward_viterbi_score_of_a_loop_of_phones(seed, share):
    """Each word is a phone of two states, so any phone's first state may follow any last one."""
    random, lexicon = np.random.default_rng(seed), Lexicon({"a": "X", "b": "Y", "c": "Z"})
    topology = Topology.left_to_right(lexicon.phones, 2)
    graph = topology.expand(lexicon_tree(lexicon, list("abc")))
    scores = 3 * random.standard_normal((9, 8), np.float32)
    ahead = scores_ahead(scores, PdfLoop(graph).weighted(np.zeros(len(topology.sources)), 2.0), share, 1e6)
    moves = np.where(np.eye(8), 0, -np.inf)
    moves[range(0, 8, 2), range(1, 8, 2)], moves[1::2, ::2] = 0, -2
    backward = np.zeros(8)
    for frame in range(8, 0, -1):
        backward = (moves + scores[frame] + backward).max(1)
        found = ahead[frame, :8]
        assert found - found.max() == pytest.approx(share * (backward - backward.max()), abs=1e-3)
    assert not ahead[-1].any() and ahead.max() <= 0


@given(seed=st.integers(0, 999), order=st.integers(1, 3), beam=st.sampled_from([1000.0, math.inf]))
def test_it_changes_no_score_of_a_list_or_a_lattice(seed, order, beam):
    plain = replace(EXACT, beam=beam)
    looking = replace(plain, acoustic_lookahead=0.8)
    (before, decoder, scores), (after, *_) = (random_lattice(seed, order, 8, one) for one in (plain, looking))
    for column in ("acoustic", "language", "start", "end"):
        assert np.sort(after.arcs[column]) == pytest.approx(np.sort(before.arcs[column]), abs=1e-4)
    lists = (decoder.decode(scores, search=one, nbest=5)[0].nbest for one in (plain, looking))
    expected, found = ([one.score for one in listed] for listed in lists)
    assert found == pytest.approx(expected, abs=1e-4)


def test_it_keeps_a_path_that_begins_badly_and_ends_well():
    lexicon = Lexicon({"lure": "W X", "true": "Y Z"})
    decoder = Decoder(Topology.left_to_right(lexicon.phones, 1), lexicon, LanguageModel.isolated(lexicon), 0)
    scores = torch.tensor([[[-99, 0, -99, -6, -99], [-99, -99, -20, -99, 0.0]]])
    narrow = SearchSettings(1, beam=5)
    assert decoder.decode(scores, search=narrow)[0].text == "lure"
    assert decoder.decode(scores, search=replace(narrow, acoustic_lookahead=1))[0].text == "true"


def test_a_share_above_one_is_refused():
    with pytest.raises(InputError, match="acoustic_lookahead must be from 0 to 1"):
        SearchSettings(acoustic_lookahead=2)
