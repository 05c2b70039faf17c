import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from artasr.decoding import list_scoring
from artasr.decoding.evidence import Evidence
from artasr.decoding.pruned_forward import pruned_endings
from artasr.graphs import alignment_graph
from artasr.graphs.phone_graph import sentence_tree
from artasr.kernels import forward
from tests.decoding.test_decoder import LEXICON, TOPOLOGY, spoken


def graph_of(words):
    return TOPOLOGY.compile(alignment_graph(LEXICON, words))


@given(seed=st.integers(0, 999), frames=st.integers(1, 40))
def test_a_wide_beam_gives_the_forward_score_and_a_narrow_one_no_more(seed, frames):
    torch.manual_seed(seed)
    scores, graph = 3 * torch.randn(frames, 8), graph_of("abd")
    wide, narrow = (pruned_endings(scores, graph, beam).logsumexp(0).item() for beam in (250, 2))
    assert wide == pytest.approx(forward(scores[None].double(), graph).item(), abs=1e-4)
    assert narrow <= wide + 1e-9


@pytest.mark.parametrize("beam", [290, 1e-9])
def test_a_large_list_is_pruned_unless_that_leaves_no_sentence(monkeypatch, beam):
    monkeypatch.setattr(list_scoring, "_MOST_CELLS", 0)
    monkeypatch.setattr(list_scoring, "_BEAM", beam)
    sentences, scores = ["bbd", "bdb", "ddb"], spoken("X Y X Y X Y SIL SIL").clamp_min(-5)
    scores[:, :2] += 10  # a narrow beam never leaves the first pause
    tree, evidence = (
        TOPOLOGY.expand(sentence_tree(LEXICON, sentences)),
        Evidence(scores, torch.zeros(len(TOPOLOGY.sources))),
    )
    expected = [forward(scores[None], graph_of(words)).item() for words in sentences]
    found = list_scoring.sentence_scores(tree, [evidence], 3, 1, 1)
    assert found.tolist() == pytest.approx(expected, abs=1e-3)
