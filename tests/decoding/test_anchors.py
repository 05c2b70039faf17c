from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from artasr.decoding import anchors
from artasr.decoding.anchors import find_anchors
from artasr.decoding.sentences import group_words

PHONES = 12


def spoken(words, rng, pause=2):
    """The costs of a model that is always right, and each word's steps."""
    truth, spans = [], []
    for (phones,) in words:
        spans.append((len(truth), len(truth) + 2 * len(phones)))
        truth += [*np.repeat(phones, 2), *[0] * pause]
    costs = rng.uniform(0.8, 1.4, (len(truth), PHONES)).astype(np.float32)
    costs[np.arange(len(truth)), truth] = 0
    return costs, np.array(spans)


def some_words(rng, count):
    return [[rng.permutation(np.arange(1, PHONES))[: rng.integers(3, 6)].tolist()] for _ in range(count)]


@pytest.mark.parametrize("seed", range(5))
def test_the_cost_is_the_least_of_all_paths(seed, monkeypatch):
    monkeypatch.setattr(anchors, "_CHUNK_STEPS", 4)
    rng = np.random.default_rng(seed)
    words, costs = some_words(rng, 3), rng.uniform(0, 3, (14, PHONES)).astype(np.float32)
    silent = [*costs[:, 0].clip(max=1), 0, 0]

    @cache
    def rest(step, word, place):
        """The least cost after `step` steps, in a phone of a word, or in the "pause" or "mismatch" before it."""
        own = words[word][0] if word < len(words) else []
        if step == len(silent):
            return 3 * sum(len(one[0]) for one in words[word:]) if isinstance(place, str) else np.inf
        options = [(word, place, 0)]
        if isinstance(place, str):
            options += [(word, 0, 0)] * bool(own) + [(word, "mismatch", 5)] * (place == "pause")
        elif place + 1 < len(own):
            options.append((word, place + 1, 0))
        else:
            options += [(word + 1, "pause", 0.5)] + [(word + 1, 0, 0)] * (word + 1 < len(words))
        totals = [np.inf]
        for to, at, price in options:
            if at == "mismatch":
                for last in range(to, len(words) + 1):
                    skipped = 3 * sum(len(one[0]) for one in words[to:last])
                    totals.append(price + silent[step] + skipped + rest(step + 1, last, at))
            elif at == "pause" or step < len(costs):
                totals.append(
                    price
                    + (silent[step] if at == "pause" else costs[step, words[to][0][at]])
                    + rest(step + 1, to, at)
                )
        return min(totals)

    assert find_anchors(costs, words, 0, trusting=True).cost == pytest.approx(rest(0, 0, "pause"), abs=1e-4)


def test_the_band_widens_past_a_passage_that_was_never_said(monkeypatch):
    rng = np.random.default_rng(0)
    words, unsaid = some_words(rng, 700), some_words(rng, 300)
    costs, spans = spoken(words, rng)

    def share_right():
        found = find_anchors(costs, words[:200] + unsaid + words[200:], 0).spans
        return (np.delete(found, np.s_[200:500], 0) == spans).mean()

    assert share_right() > 0.99
    monkeypatch.setattr(anchors, "_BANDS", anchors._BANDS[:1])
    assert share_right() < 0.9


@given(st.integers(0, 10**6), st.integers(0, 12), st.integers(0, 3), st.booleans())
def test_sentences_hold_every_word_once_and_never_overlap(seed, pause, passages, is_noise):
    rng = np.random.default_rng(seed)
    words = some_words(rng, rng.integers(1, 90))
    costs, _ = spoken(words, rng, pause)
    for _ in range(passages):
        at = rng.choice([0, len(words), rng.integers(len(words) + 1)])
        words[at : at + rng.integers(10)] = some_words(rng, rng.integers(10))
    found = find_anchors(rng.permuted(costs, axis=1) if is_noise else costs, words, 0)
    sentences = group_words(found, np.ones(len(costs), bool), 0.03)
    assert [word for one in sentences for word in one.words] == list(range(len(words)))
    assert all(one.steps.stop <= following.steps.start for one, following in pairwise(sentences))
    assert all(0 <= one.steps.start < one.steps.stop <= len(costs) for one in sentences)
