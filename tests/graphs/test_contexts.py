"""Graphs in context, against the enumeration of their phone strings."""

import itertools
import math

import numpy as np
import pytest
import torch

from artasr.decoding.evidence import Evidence
from artasr.decoding.list_scoring import sentence_scores
from artasr.graphs import Lexicon, Topology, alignment_graph
from artasr.graphs.compaction import compacted
from artasr.graphs.phone_graph import chain_graph, sentence_tree
from artasr.graphs.phone_ngrams import PhoneNgrams
from artasr.graphs.tied_topology import chain_topology
from artasr.graphs.topology import allophone_names
from artasr.kernels import forward, viterbi
from artasr.models import LatticeFreeMMI, TrajectoryModel
from artasr.models.tying import ContextStatistics, columns_of

LEXICON = Lexicon({"a": ["A"], "ab": ["A B", "B"], "ba": ["B A"]})
PHONES, SENTENCES = list(LEXICON.phones), [["a", "ab"], ["a"], ["ba", "a", "a"], ["a", "ab", "ba"]]


def random_tying(states):
    return 3 * torch.arange(3 * states)[:, None] + torch.randint(3, (3, 3 * states, 3))


def strings(graph, longest, node=0, spoken=(), weight=0.0):
    """Every path's phones and weight."""
    if graph.final[node] > -np.inf and spoken:
        yield spoken, weight + graph.final[node]
    for arc in np.flatnonzero(graph.sources == node):
        target = graph.targets[arc]
        onward = spoken if graph.phones[target] is None else (*spoken, graph.phones[target])
        if len(onward) <= longest:
            yield from strings(graph, longest, target, onward, weight + graph.weights[arc])


def by_enumeration(graph, scores, tying):
    """The sum over strings and over the frames at which their states begin."""
    totals, states = [], tying.shape[1] // 3
    for spoken, weight in strings(graph, len(scores) // states):
        row = [PHONES.index(phone) for phone in ("SIL", *spoken, "SIL")]
        columns = [
            int(tying[row[k], row[k + 1] * states + place, row[k + 2]])
            for k in range(len(spoken))
            for place in range(states)
        ]
        for cuts in itertools.combinations(range(1, len(scores)), len(columns) - 1):
            totals.append(
                weight
                + scores[range(len(scores)), np.repeat(columns, np.diff([0, *cuts, len(scores)]))].sum()
            )
    return np.logaddexp.reduce(totals)


@pytest.mark.parametrize("sentence", SENTENCES[:2])
def test_tied_states_and_allophones_see_across_words_and_pauses(sentence):
    graph, tying, scores = alignment_graph(LEXICON, sentence), random_tying(2), torch.randn(1, 9, 18)
    found = forward(scores, chain_topology(PHONES, 2, tying).compile(graph))
    assert float(found) == pytest.approx(by_enumeration(graph, scores[0].numpy(), tying), abs=1e-4)

    table = torch.arange(3)[:, None] + 3 * torch.randint(2, (3, 3, 3))
    topology = Topology.left_to_right(allophone_names(PHONES, table), 1).with_allophones(table)
    found = forward(scores[:, :6], topology.compile(graph))
    assert float(found) == pytest.approx(by_enumeration(graph, scores[0, :6].numpy(), table), abs=1e-4)


@pytest.mark.parametrize("order", [2, 3])
def test_mmi_is_the_transcripts_share_of_all_strings(order):
    transcripts, tying = [alignment_graph(LEXICON, one) for one in SENTENCES], random_tying(2)
    loss = LatticeFreeMMI(chain_topology(PHONES, 2, tying), transcripts, order)
    scores, graphs = (
        torch.randn(2, 8, 18, dtype=torch.float64, requires_grad=True),
        loss.graphs(transcripts[:2]),
    )
    probabilities = dict(strings(loss.ngrams.graph(), 4))
    for transcript, own, found in zip(
        transcripts, scores.detach().numpy(), loss(scores, graphs).tolist(), strict=False
    ):
        everything = {
            one: weight + by_enumeration(chain_graph(one), own, tying)
            for one, weight in probabilities.items()
        }
        allowed = [everything[one] for one in {one for one, _ in strings(transcript, 4)}]
        assert found == pytest.approx(
            np.logaddexp.reduce(allowed) - np.logaddexp.reduce(list(everything.values())), abs=1e-4
        )
    assert torch.autograd.gradcheck(lambda own: loss(own, graphs), scores, fast_mode=True)


def test_audio_too_short_for_its_transcript_has_no_gradient():
    transcripts = [alignment_graph(LEXICON, one) for one in SENTENCES]
    loss, scores = (
        LatticeFreeMMI(Topology.left_to_right(PHONES), transcripts),
        torch.randn(4, 20, 9, requires_grad=True),
    )
    found = loss(scores, loss.graphs(transcripts), torch.tensor([20, 20, 5, 20]))
    found.sum().backward()
    assert (
        found[2] == -math.inf
        and not scores.grad[2].any()
        and scores.grad.isfinite().all()
        and scores.grad[0].any()
    )


def test_ngrams_are_relative_frequencies():
    ngrams = PhoneNgrams([chain_graph(one) for one in ("AB", "AA", "B")])
    found = {"".join(one): math.exp(weight) for one, weight in strings(ngrams.graph(), 2)}
    assert found == pytest.approx({"A": 2 / 9, "B": 1 / 3, "AA": 2 / 27, "AB": 2 / 9})


def test_compaction_keeps_every_sum_and_gradient():
    topology = chain_topology(PHONES, 3, random_tying(3))
    states = topology.expand(PhoneNgrams([alignment_graph(LEXICON, one) for one in SENTENCES]).graph())
    inputs = [torch.randn(shape, requires_grad=True) for shape in ((2, 30, 27), (18,))]
    results, graphs = [], (states.without_junctions(), compacted(states))
    for graph in graphs:
        total = forward(inputs[0], graph.weighted(inputs[1]))
        results.append([total, *torch.autograd.grad(total.sum(), inputs)])
    torch.testing.assert_close(*results, atol=1e-4, rtol=1e-4)
    assert graphs[1].graph.pdfs.numel() < graphs[0].graph.pdfs.numel()


def test_a_lists_tree_gives_each_sentence_its_own_sum():
    topology, scores, transitions = (
        chain_topology(PHONES, 2, random_tying(2)),
        20 * torch.randn(30, 18),
        torch.randn(12),
    )
    trajectories, features = TrajectoryModel(PHONES, 2, longest_frames=12), torch.randn(30, 2)
    graphs, tree = [alignment_graph(LEXICON, one) for one in SENTENCES], sentence_tree(LEXICON, SENTENCES)
    with torch.inference_mode():
        found = sentence_scores(topology.expand(tree), [Evidence(scores, transitions)], 4, 1, 1)
        segmental = sentence_scores(
            trajectories.topology.expand(tree), trajectories.evidence(features), 4, 1, 1
        )
    alone = [
        forward(scores[None], topology.expand(one).without_junctions().weighted(transitions))
        for one in graphs
    ]
    assert found.tolist() == pytest.approx(torch.cat(alone).tolist(), abs=1e-2)
    expected = trajectories.log_likelihood(features.expand(4, -1, -1), trajectories.graphs(graphs))
    assert segmental.tolist() == pytest.approx(expected.tolist(), abs=1e-2)


@pytest.mark.parametrize("whole_phones", [False, True])
def test_the_tree_finds_the_one_context_that_matters(whole_phones):
    statistics = ContextStatistics(Topology.left_to_right(PHONES, 2))
    a, b = PHONES.index("A"), PHONES.index("B")
    for spoken in torch.randint(3, (60, 8)):
        states = (2 * spoken[:, None] + torch.tensor([0, 0, 1, 1])).flatten()
        before_b = torch.cat([spoken[1:] == b, torch.tensor([False])]).repeat_interleave(4)
        statistics.add(torch.randn(32, 2) + 5.0 * ((states == 2 * a + 1) & before_b)[:, None], states)
    tying = statistics.tie(1.2, 10, whole_phones)
    own = tying[:, a if whole_phones else 2 * a + 1]
    assert len(tying.unique()) == tying.shape[1] + 1
    assert ((own == own[0, b]) == (torch.arange(3) == b)).all()


def word_position_tying():
    """One state a phone, whose pdf says on which sides its word ends."""
    across = (torch.arange(6) >= 3).long()
    return 4 * torch.arange(3)[:, None] + 2 * across[:, None, None] + across


def test_word_positions_reach_the_graph_and_the_alignments_labels():
    topology = chain_topology(PHONES, 1, word_position_tying())
    graph = topology.compile(alignment_graph(LEXICON, ["ba", "ba", "a"], 0))
    path = graph.pdfs[0, viterbi(torch.zeros(1, 5, 12), graph).states[0]]
    assert path.tolist() == [8 + 2, 4 + 1, 8 + 2, 4 + 1, 4 + 3]
    labelled = columns_of(topology, torch.tensor([2, 2, 1, 2, 1, 1]), torch.tensor([1, 1, 1, 3, 3, 3]))
    assert labelled.tolist() == [10, 10, 5, 10, 5, 5]


def test_with_word_positions_the_denominator_still_holds_the_transcripts():
    """If the transcripts are all the strings that the n-grams allow, their posteriors sum to 1."""
    transcripts = [alignment_graph(LEXICON, words, 0) for words in (["ba"], ["a"])]
    loss = LatticeFreeMMI(chain_topology(PHONES, 1, word_position_tying()), transcripts)
    found = loss(torch.randn(1, 6, 12).expand(2, -1, -1), loss.graphs(transcripts))
    assert float(found.exp().sum()) == pytest.approx(1, abs=1e-4)


def test_trees_ask_whether_a_neighbour_is_in_another_word():
    statistics = ContextStatistics(Topology.left_to_right(PHONES, 1), word_positions=True)
    for places, shift in (([1] * 10, 0), ([1] * 5 + [3] * 5, 9)):
        features = torch.randn(10, 2) + shift * (torch.arange(10) < 5)[:, None]
        statistics.add(features, torch.tensor([1] * 5 + [2] * 5), torch.tensor(places))
    tying = statistics.tie(4 / 3, 1)
    assert tying.shape == (6, 3, 6) and tying[3, 1, 2] != tying[3, 1, 5]
