import itertools
import math

import pytest
import torch
from torch.testing import assert_close

from artasr import InputError
from artasr.graphs import LanguageModel, Lexicon, Topology, alignment_graph, language_graph
from artasr.kernels import forward

LEXICON = Lexicon({"a": ["A", "E I"], "be": ["B I"], "bee": ["B I"]})
TOPOLOGY = Topology.left_to_right(LEXICON.phones, states=2)


def sum_over_segmentations(scores, phones, log_transitions):
    """Each state stays (transition 2s) until it moves on (transition 2s + 1)."""
    states = [2 * LEXICON.phones.index(phone) + place for phone in phones for place in range(2)]
    total = 0.0
    for cuts in itertools.combinations(range(1, len(scores)), len(states) - 1):
        stays = zip(states, itertools.pairwise([0, *cuts, len(scores)]), strict=True)
        total += math.exp(
            sum(
                scores[start:end, s].sum()
                + (end - start - 1) * log_transitions[2 * s]
                + log_transitions[2 * s + 1]
                for s, (start, end) in stays
            )
        )
    return total


def test_alignment_graph_sums_over_variants_silences_and_durations():
    scores, log_transitions = torch.randn(10, 10).double(), torch.randn(20).double()
    expected = 0.0
    for variant, pauses in itertools.product(LEXICON["a"], itertools.product(range(3), repeat=3)):
        before, between, after = (["SIL"] * count for count in pauses)
        phones = [*before, *variant, *between, "B", "I", *after]
        expected += (
            0.3 ** sum(pauses)
            * 0.7**3
            * sum_over_segmentations(scores.numpy(), phones, log_transitions.numpy())
        )
    graph = TOPOLOGY.expand(alignment_graph(LEXICON, ["A", "Be"], 0.3)).without_junctions()
    assert forward(scores[None], graph.weighted(log_transitions)).item() == pytest.approx(math.log(expected))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_language_graph_sums_over_all_sentences(order):
    model = LanguageModel.estimate([["a", "be"], ["bee", "a", "a"], ["unknown"]], order)
    scores = torch.randn(1, 8, 10)
    sentences = [words for length in range(5) for words in itertools.product(LEXICON, repeat=length)]
    parts = [
        forward(scores, TOPOLOGY.compile(alignment_graph(LEXICON, s))) + model.score(s) for s in sentences
    ]
    assert_close(
        forward(scores, TOPOLOGY.compile(language_graph(LEXICON, model))), torch.stack(parts).logsumexp(0)
    )


def test_a_phone_bigram_has_each_phone_once():
    lexicon = Lexicon.of_phones("sSa")
    model = LanguageModel.estimate(["sa", "aS", "Ss"])
    assert Topology.left_to_right(lexicon.phones).compile(language_graph(lexicon, model, 0)).num_states == 9


def test_unknown_words_and_phones_are_named():
    with pytest.raises(InputError, match='not in the lexicon: "sea"'):
        alignment_graph(LEXICON, ["a", "sea"])
    with pytest.raises(InputError, match="no phone Z"):
        TOPOLOGY.compile(alignment_graph(Lexicon({"z": "Z I"}), ["z"]))
