import itertools
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from artasr.decoding import Decoder, SearchSettings
from artasr.decoding.evidence import Evidence
from artasr.errors import InputError
from artasr.graphs import LanguageModel, alignment_graph
from artasr.kernels import viterbi
from tests.decoding.test_decoder import EXACT, LEXICON, TOPOLOGY, spoken
from tests.graphs.test_language_model import random_ngrams


def random_model(seed, order):
    return LanguageModel.from_ngrams(*random_ngrams(seed, order, "abcd"))


def random_lattice(seed, order, frames=6, search=EXACT):
    torch.manual_seed(seed)
    scores, model = 3 * torch.randn(1, frames, 8), random_model(seed, order)
    decoder = Decoder(TOPOLOGY, LEXICON, model)
    return decoder.lattices(scores, search=search)[0], decoder, scores


def all_paths(lattice, node=0):
    if node == lattice.arcs["target"].max():
        yield ()
    for number in np.flatnonzero(lattice.arcs["source"] == node):
        yield from ((number, *rest) for rest in all_paths(lattice, lattice.arcs["target"][number]))


def words_on(lattice, path):
    return tuple(lattice.vocabulary[label] for label in lattice.arcs["label"][list(path)] if label >= 0)


def total_of(lattice, path):
    arcs = lattice.arcs[list(path)]
    language = lattice.language_weight * arcs["language"].sum()
    return arcs["acoustic"].sum() + language - lattice.word_penalty * len(words_on(lattice, path))


@given(seed=st.integers(0, 999), order=st.integers(1, 4))
def test_its_paths_are_real_alignments_with_their_language_scores(seed, order):
    lattice, decoder, scores = random_lattice(seed, order)
    (best,), found = decoder.decode(scores, search=EXACT), lattice.nbest(12)
    assert found[0].score == pytest.approx(best.score, abs=1e-4) and len(found) > 1
    for one in found:
        words = one.text.split()
        pauses = (len(one.states) - 2 * sum(phone.label != "SIL" for phone in one.phones)) // 2
        emitted = scores[0].gather(1, one.states[:, None]).sum().item()
        # Each word, each visit of a pause and the end cost log(1/2).
        halvings = (one.acoustic_score - emitted) / math.log(0.5) - len(words) - 1
        assert halvings == pytest.approx(round(halvings), abs=1e-3) and 0 <= round(halvings) <= pauses
        forced = viterbi(scores, TOPOLOGY.compile(alignment_graph(LEXICON, words))).best.item()
        assert one.acoustic_score <= forced + 1e-4
        assert one.language_score == pytest.approx(decoder.language_model.score(words), abs=1e-4)


@given(seed=st.integers(0, 999), weight=st.floats(0.5, 6), penalty=st.floats(-3, 3))
def test_lists_and_posteriors_equal_enumeration_of_its_paths(seed, weight, penalty):
    lattice = random_lattice(seed, 3)[0].reweighted(weight, penalty)
    totals = {path: total_of(lattice, path) for path in all_paths(lattice)}
    by_words = {
        words_on(lattice, path): total for path, total in sorted(totals.items(), key=lambda pair: pair[1])
    }
    found = lattice.nbest(10)
    assert [one.score for one in found] == pytest.approx(sorted(by_words.values())[::-1][:10])
    assert [one.score for one in found] == pytest.approx([by_words[tuple(one.text.split())] for one in found])
    shares, expected = (torch.tensor(list(totals.values())) / weight).softmax(0), np.zeros(len(lattice.arcs))
    for path, share in zip(totals, shares.tolist(), strict=True):
        expected[list(path)] += share
    assert lattice.posteriors() == pytest.approx(expected)


@given(seed=st.integers(0, 999), order=st.integers(1, 4))
def test_rescoring_gives_each_path_the_other_models_probability(seed, order):
    lattice, larger = random_lattice(seed, 2)[0], random_model(seed + 1, order)
    before, after = (
        {string.words: string for string in each.strings(1000)}
        for each in (lattice, lattice.rescored(larger))
    )
    assert before.keys() == after.keys()
    for words, (_, acoustic, language) in after.items():
        assert (acoustic, language) == pytest.approx(
            (before[words].acoustic_score, larger.score(words)), abs=1e-4
        )


def test_a_larger_model_chooses_between_homophones_and_may_lack_words(caplog):
    scores, loop = spoken("X Y SIL X Y")[None], LanguageModel.loop("bcd")
    larger = LanguageModel.estimate([["C", "B"]] * 5 + [["B", "B"]], 3)
    assert Decoder(TOPOLOGY, LEXICON, loop).decode(scores, search=EXACT)[0].text == "b b"
    (found,) = Decoder(TOPOLOGY, LEXICON, loop, larger_model=larger).decode(scores, search=EXACT)
    assert found.words == ((0, 0.08, "c"), (0.12, 0.2, "b"))
    (lattice,) = Decoder(TOPOLOGY, LEXICON, LanguageModel.isolated("d")).lattices(spoken("X Y Z")[None])
    with pytest.raises(InputError, match="rules out every path"):
        lattice.rescored(larger)
    lacking = Decoder(TOPOLOGY, LEXICON, LanguageModel.isolated("d"), larger_model=larger)
    assert lacking.decode(spoken("X Y Z")[None])[0].text == "d"
    assert "rules out every path of an utterance" in caplog.text


def test_homophones_share_their_confidence():
    decoder = Decoder(TOPOLOGY, LEXICON, LanguageModel.loop("bcd"))
    (lattice,) = decoder.lattices(spoken("X Y Z SIL X Y")[None], search=SearchSettings(1))
    assert lattice.confidences(lattice.nbest()[0].words) == pytest.approx([1, 0.5], abs=1e-3)


def test_the_lattice_beam_bounds_every_arc_and_a_bare_lattice_is_small():
    wide, narrow = (random_lattice(3, 2, 10, replace(EXACT, lattice_beam=beam))[0] for beam in (12, 4))
    totals = {path: total_of(narrow, path) for path in all_paths(narrow)}
    near = {number for path, total in totals.items() if total >= max(totals.values()) - 4 for number in path}
    assert len(near) == len(narrow.arcs) < len(wide.arcs)
    bare = pickle.loads(pickle.dumps(wide.without_alignments()))
    assert bare.strings(5) == wide.strings(5)
    with pytest.raises(InputError, match="no alignments"):
        bare.nbest()


def test_environments_share_one_lattice():
    decoder = Decoder(TOPOLOGY, LEXICON, LanguageModel.loop("ad"))
    for priors, (words, other) in zip(
        ((0, -5), (-5, 0)), itertools.permutations(("d", "a a a")), strict=True
    ):
        evidence = [
            Evidence(spoken(phones), torch.zeros(16), prior)
            for phones, prior in zip(("X Y Z", "X X X"), priors, strict=True)
        ]
        ((_, lattice),) = decoder.search([evidence], SearchSettings(0.1), with_lattices=True)
        found = [one.text for one in lattice.nbest(20)]
        assert other in found and (found[0] == words or (words != "d" and "d" not in found[0]))
