import math
import random
from collections import Counter, defaultdict
from functools import cache

import numpy as np
import pytest

from artasr.graphs import LanguageModel
from artasr.graphs.ngrams import interpolate, kneser_ney, prune
from artasr.graphs.ngrams.mixing import best_weight
from artasr.graphs.ngrams.smoothing import discounts
from artasr.graphs.ngrams.trie import Trie


def zipf_sentences(count, seed=0, words=300):
    """Each word is drawn by Zipf's law, from a ranking that often depends on the word before."""
    generator, weights = random.Random(seed), [1 / rank**1.3 for rank in range(1, words + 1)]
    sentences = []
    for _ in range(count):
        numbers = [0]
        for rank in generator.choices(range(words), weights, k=generator.randrange(9)):
            numbers.append((rank + 7 * numbers[-1] * (generator.random() < 0.5)) % words)
        sentences.append([f"w{number}" for number in numbers[1:]])
    return sentences


def reference(sentences, order, words):
    """Chen and Goodman's equations, with a dictionary of n-grams."""
    before = defaultdict(set)
    for line, sentence in enumerate(sentences):
        tokens = ["<s>", *(word if word in words else None for word in sentence), "</s>"]
        for end in range(2, len(tokens) + 1):
            for start in range(max(end - order, 0), end):
                if None not in (ngram := tuple(tokens[start:end])):
                    is_raw = len(ngram) == order or start == 0 or tokens[start - 1] is None
                    before[ngram].add((line, end) if is_raw else tokens[start - 1])
    followers, discount = defaultdict(dict), {}
    for ngram, kinds in before.items():
        followers[ngram[:-1]][ngram[-1]] = len(kinds)
    for length in range(1, order + 1):
        n = Counter(len(kinds) for ngram, kinds in before.items() if len(ngram) == length)
        y = n[1] / max(n[1] + 2 * n[2], 1)
        found = [k - (k + 1) * y * n[k + 1] / n[k] if n[k] and n[k + 1] else 0 for k in (1, 2, 3)]
        discount[length] = [0, *found] if min(found) > 0 else [0, 0.5, 1, 1.5]

    @cache
    def probability(history, word):
        shorter = probability(history[1:], word) if history else 1 / (len(words) + 1)
        if not (counts := followers.get(history)):
            return shorter
        taken = {other: discount[len(history) + 1][min(count, 3)] for other, count in counts.items()}
        return (counts.get(word, 0) - taken.get(word, 0) + sum(taken.values()) * shorter) / sum(
            counts.values()
        )

    def score(sentence):
        tokens = ("<s>", *sentence, "</s>")
        ngrams = (tokens[max(end - order + 1, 0) : end + 1] for end in range(1, len(tokens)))
        return sum(math.log(probability(ngram[:-1], ngram[-1])) for ngram in ngrams)

    return score


def assert_sound(model):
    """Every history sums to one, has n-grams of its own, and can be reached."""
    states = range(len(model.backoff_targets))
    assert [np.exp(model.successors(state)[0]).sum() for state in states] == pytest.approx(
        [1] * len(states), abs=1e-5
    )
    assert (np.diff(model.first) > 0).all() and {0, model.start, *model.targets} == set(states)


def distribution(model, history):
    state = model.start
    for word in history:
        state = model.successors(state)[1][model.words.index(word)]
    return dict(zip((*model.words, "</s>"), np.exp(model.successors(state)[0]), strict=True))


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
@pytest.mark.parametrize(("count", "has_oovs"), [(3, False), (600, False), (600, True)])
def test_kneser_ney_follows_the_equations(order, count, has_oovs):
    sentences = zipf_sentences(count)
    words = {word for sentence in sentences for word in sentence}
    if has_oovs:
        words = {word for word in words if not word.endswith("3")} | {"unseen"}
    model, score = (
        kneser_ney(sentences, order, words if has_oovs else None),
        reference(sentences, order, words),
    )
    trials = [
        [word for word in one if word in words]
        for one in [*sentences[:40], *zipf_sentences(40, 1), ["unseen"]]
    ]
    assert [model.score(one) for one in trials] == pytest.approx([score(one) for one in trials], abs=1e-4)
    assert_sound(model)


def test_discounts_are_estimated_unless_the_counts_are_too_few_or_too_odd():
    assert discounts(np.repeat([1, 2, 3, 4], [100, 50, 20, 10])) == pytest.approx((0, 0.5, 1.4, 2))
    for counts in ([5, 0, 0, 0], [0, 0, 0, 9], [10, 1, 50, 1]):
        assert discounts(np.repeat([1, 2, 3, 4], counts)) == (0, 0.5, 1, 1.5)


@pytest.mark.parametrize("sentences", [[], [[]], [["a"]], [["a", "b"]] * 1000])
def test_hardly_any_text_gives_a_sound_model(sentences):
    assert_sound(kneser_ney(sentences, 4))


def test_an_oov_word_does_not_join_its_neighbours():
    model = kneser_ney([["a", "rare", "b"]] * 20 + [["c", "rare"]] * 20, 3, ["a", "b", "c"])
    assert distribution(model, ["a"]) == pytest.approx(distribution(model, ["c"]))


def test_kneser_ney_predicts_better_than_witten_bell():
    text, held = zipf_sentences(2000), zipf_sentences(300, 1)
    assert (
        kneser_ney(text, 3).perplexity(held).perplexity
        < 0.95 * LanguageModel.estimate(text, 3).perplexity(held).perplexity
    )


def test_perplexity_leaves_out_oov_words_and_counts_them():
    result = LanguageModel.loop("abc").perplexity([["a", "x", "b"], []])
    assert result[1:] == (2, 3, 1) and result.oov_rate == 1 / 3 and result.perplexity == pytest.approx(4)


@pytest.mark.parametrize(
    "model",
    [
        LanguageModel.estimate(zipf_sentences(50), 3),
        LanguageModel.loop(["w0", "w1"]),
        LanguageModel.isolated(["w0", "w1"]),
    ],
)
def test_a_trie_holds_any_model(model):
    trials = [*zipf_sentences(100), ["w0"], ["w0", "w1"]]
    again = Trie.of(model).automaton()
    assert [again.score(one) for one in trials] == [model.score(one) for one in trials]


@pytest.mark.parametrize("estimate", [kneser_ney, LanguageModel.estimate])
def test_pruning_meets_its_size_and_keeps_the_model_sound(estimate):
    model, held = estimate(zipf_sentences(1000), 4), zipf_sentences(300, 1)
    half, least = prune(model, size=len(model.labels) // 2), prune(model, size=1)
    assert 0.45 < len(half.labels) / len(model.labels) <= 0.5 and len(least.labels) == len(model.words) + 1
    assert half.perplexity(held).perplexity < 1.05 * model.perplexity(held).perplexity
    assert (
        len(prune(model, threshold=1e-4).labels)
        < len(prune(model, threshold=1e-5).labels)
        < len(model.labels)
    )
    assert len(prune(model).labels) == len(model.labels)
    assert_sound(half)
    assert_sound(least)


def test_the_threshold_is_the_relative_entropy_of_dropping_one_ngram():
    unigrams = {("a",): 0.5, ("b",): 0.3, ("</s>",): 0.2}
    weights = {ngram: math.log(share) for ngram, share in (unigrams | {("a", "b"): 0.6}).items()}
    model = LanguageModel.from_ngrams(weights, {("a",): math.log(0.4 / 0.7)})
    entropy = 0.5 * sum(p * math.log(p / unigrams[word,]) for word, p in distribution(model, ["a"]).items())
    sizes = [len(prune(model, threshold=math.expm1(entropy) * scale).labels) for scale in (0.999, 1.001)]
    assert sizes == [4, 3]


def test_interpolation_is_exact_for_listed_ngrams_and_sums_to_one():
    first, own = kneser_ney(zipf_sentences(200), 3), [["w1", "new", "w2"], ["new", "w0", "w0", "w1"]]
    second = kneser_ney(own, 4)
    model = interpolate(first, second, 0.3)
    assert set(model.words) == {*first.words, "new"}
    for history, word in [([], "w1"), (["w1"], "new"), (["w0"], "w0"), (["w0", "w0"], "w1")]:
        expected = 0.7 * distribution(first, history).get(word, 0) + 0.3 * distribution(second, history)[word]
        assert distribution(model, history)[word] == pytest.approx(expected, rel=1e-5)
    assert_sound(model)
    with pytest.raises(ValueError, match="between 0 and 1"):
        interpolate(first, second, 1)


def test_the_weight_is_the_share_that_only_the_second_model_explains():
    with np.errstate(divide="ignore"):
        assert best_weight(np.log([0.1, 0.1, 0.1, 0, 0]), np.log([0, 0, 0, 0.2, 0])) == pytest.approx(0.25)
