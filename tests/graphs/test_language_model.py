import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from artasr.graphs import LanguageModel

SENTENCES = [line.split() for line in ("a b", "a b c", "b b a", "c", "a b a b")]


def random_ngrams(seed, order, words="abc"):
    """Any subset of the n-grams, so that some lack their prefixes, as after pruning."""
    random = np.random.default_rng(seed)
    weights = {(word,): -random.uniform(0.5, 3) for word in [*words, "</s>"]}
    for length in range(2, order + 1):
        for ngram in itertools.product(["<s>", *words], *[words] * (length - 2), [*words, "</s>"]):
            if random.random() < 0.3:
                weights[ngram] = -random.uniform(0.1, 3)
    histories = [key for key in [("<s>",), *weights] if len(key) < order and key[-1] != "</s>"]
    return weights, {history: -random.uniform(0, 1) for history in histories if random.random() < 0.7}


def by_definition(weights, backoffs, ngram):
    if ngram in weights:
        return weights[ngram]
    return backoffs.get(ngram[:-1], 0) + by_definition(weights, backoffs, ngram[1:])


@given(
    seed=st.integers(0, 999), order=st.integers(1, 5), sentence=st.lists(st.sampled_from("abc"), max_size=8)
)
def test_the_automaton_equals_the_back_off_definition(seed, order, sentence):
    weights, backoffs = random_ngrams(seed, order)
    tokens = ("<s>", *sentence, "</s>")
    expected = sum(
        by_definition(weights, backoffs, tokens[: end + 1][-order:]) for end in range(1, len(tokens))
    )
    assert LanguageModel.from_ngrams(weights, backoffs).score(sentence) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_estimated_probabilities_sum_to_one_after_every_history(order):
    model = LanguageModel.estimate(SENTENCES, order)
    for state in range(len(model.backoff_targets)):
        assert np.exp(model.successors(state)[0]).sum() == pytest.approx(1)


def test_bigram_worked_by_hand():
    model = LanguageModel.estimate([["a"], ["a", "b"]])
    # The unigrams are a: 3/8, b: 2/8 and the end: 3/8.
    assert math.exp(model.score(["b"])) == pytest.approx((1 / 3 * 2 / 8) * (1 + 3 / 8) / 2)


def test_loop_and_isolated_words():
    assert LanguageModel.loop("abc").score("ba") == pytest.approx(3 * math.log(1 / 4))
    scores = [LanguageModel.isolated("abc").score(words) for words in ("", "b", "ba", "x")]
    assert scores == [-math.inf, pytest.approx(math.log(1 / 3)), -math.inf, -math.inf]
