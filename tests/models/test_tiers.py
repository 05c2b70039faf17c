import itertools
import random
from collections import Counter

import pytest
import torch

from artasr.graphs.lexicon import SILENCE
from artasr.graphs.phone_graph import chain_graph
from artasr.kernels import forward, viterbi
from artasr.models.tiers.back_off import BackOff, Unit, in_context
from artasr.models.tiers.tier import Tier
from artasr.models.tiers.tier_model import tier_labels

EVERY_PART = ("left", "right", "gender")


def tokens(**counts):
    """Tokens of "x", named by left context, right context and gender: lrf=3 is three of l-x+r by a woman."""
    return [Unit("x", *name) for name, count in counts.items() for _ in range(count)]


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ({"lrf": 40, "lzf": 99}, "lrf"),
        ({"lrf": 39, "lzf": 3, "zrf": 2, "lrm": 1}, "l.f"),
        ({"lrf": 39, "lzf": 2, "zrf": 3, "lrm": 1}, ".rf"),
        ({"lrf": 39, "lzf": 1, "zrf": 2, "lrm": 3}, "lr."),
        ({"lrf": 39, "lzf": 1, "zzf": 999}, "l.f"),  # a higher level wins, however frequent a lower one is
        ({"lrf": 39, "lzm": 3, "zrm": 2, "zzf": 1}, "l.."),
        ({"lrf": 39, "lzm": 2, "zrm": 3, "zzf": 1}, ".r."),
        ({"lrf": 39, "lzm": 1, "zrm": 2, "zzf": 3}, "..f"),
        ({"lrf": 39, "zzm": 999}, "..."),
        ({"zrf": 40}, ".rf"),  # the rest were never seen
        ({"lzm": 40}, "l.."),
        ({"zzf": 40}, "..f"),
        ({}, "..."),
    ],
)
def test_each_branch_of_the_hierarchy(counts, expected):
    found = BackOff(tokens(**counts), 40, EVERY_PART).resolve(Unit("x", "l", "r", "f"))
    assert found == Unit("x", *(None if part == "." else part for part in expected))


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ({"lrf": 20, "lrm": 20}, Unit("x", "l", "r")),
        ({"lrf": 39, "lzm": 2, "zrm": 1}, Unit("x", left="l")),
        ({"lrf": 39, "lzm": 1, "zrm": 2}, Unit("x", right="r")),
        ({"lrf": 39, "zzf": 99}, Unit("x")),
    ],
)
def test_context_alone_and_an_unknown_gender(counts, expected):
    assert BackOff(tokens(**counts), 40, ["left", "right"]).resolve(Unit("x", "l", "r", "f")) == expected
    assert BackOff(tokens(**counts), 40, EVERY_PART).resolve(Unit("x", "l", "r", None)) == expected


def test_a_unit_that_only_unseen_contexts_need_still_gets_tokens():
    seen = tokens(lrf=100, zzf=45)
    needed = [Unit("x", "l", "r", "f"), Unit("x", "z", "z", "f"), Unit("x", "l", None, "f")]
    assigned = list(BackOff(seen, 40, EVERY_PART).assign(lambda: seen, needed))
    assert [Counter(assigned)[unit] for unit in needed] == [60, 45, 40]


def test_equal_neighbours_merge_only_if_asked():
    values = {"SIL": "SIL", "breath": "SIL", "Z": "voiced", "IY": "voiced", "S": "unvoiced"}
    phones = ["SIL", "breath", "Z", "IY", "S"]
    assert tier_labels(phones, values, merge=False) == ["SIL", "voiced", "voiced", "unvoiced"]
    assert tier_labels(phones, values, merge=True) == ["SIL", "voiced", "unvoiced"]


@pytest.mark.parametrize("parts", [[], ["left", "right"], EVERY_PART])
@pytest.mark.parametrize("repeats", [True, False])
def test_the_loop_equals_enumeration_of_label_strings(parts, repeats):
    sentences = [
        (text.split(), gender) for text in ("a b a", "SIL a a b SIL", "b a b", "b SIL a") for gender in "ffm"
    ]
    tier, _ = Tier.for_sentences(sentences, parts, 3, repeats, {"dimensions": 1, "states": 2})
    tier.loop.estimate_bigram(labels for labels, _ in sentences)
    tier.loop.weights.copy_(torch.tensor([2.0, 0.5, 1.5]))
    back_off = BackOff([token for sentence in sentences for token in in_context(*sentence)], 3, parts)
    scores, transitions = 3 * torch.randn(1, 8, 2 * len(tier.units)), -torch.rand(4 * len(tier.units))
    scores.requires_grad_()

    for gender, name in enumerate(tier.genders):
        best, sums = {}, []
        for labels in (
            one for length in range(1, 5) for one in itertools.product(tier.labels, repeat=length)
        ):
            if any(a == b and (a == SILENCE or not repeats) for a, b in itertools.pairwise(labels)):
                continue
            units = [str(tier.units.index(back_off.resolve(token))) for token in in_context(labels, name)]
            graphs, numbers = tier.hmm.graphs([chain_graph(units)]), [-1, *map(tier.labels.index, labels), -1]
            prior = 2 * sum(tier.loop.bigram[pair] for pair in itertools.pairwise(numbers)) - 0.5 * len(
                labels
            )
            best[labels] = (viterbi(scores, graphs.weighted(1.5 * transitions)).best + prior).item()
            sums.append(forward(scores / 2, graphs.weighted(0.75 * transitions)) + prior / 2)
        found, (segments,) = tier.loop.decode(scores, torch.tensor([8]), transitions, gender)
        assert found.item() == pytest.approx(max(best.values()), abs=1e-4)
        assert best[tuple(label for _, _, label in segments)] == pytest.approx(found.item(), abs=1e-4)
        (expected,) = torch.autograd.grad(2 * torch.stack(sums).logsumexp(0), scores)
        torch.testing.assert_close(
            tier.loop.posteriors(scores, torch.tensor([8]), transitions, gender), expected
        )
    assert tier.loop.bigram.exp().sum(1).tolist() == pytest.approx([1] * 4)


@pytest.mark.parametrize("seed", range(6))
def test_tokens_are_borrowed_as_if_all_were_listed(seed):
    """The plain way lists every token that matches each unit, and walks along that list by its stride."""
    generator, threshold = random.Random(seed), 3 + seed
    seen = [
        Unit(*(generator.choices("abc", [30, 4, 1])[0] for _ in range(3)), generator.choice("fm"))
        for _ in range(900)
    ]
    back_off = BackOff(seen, threshold, EVERY_PART)
    contexts = itertools.product("abcd", "abcd", "abcd", "fm")
    inventory = list(dict.fromkeys(back_off.resolve(Unit(*context)) for context in contexts))
    expected = list(map(back_off.resolve, seen))
    matching = {
        unit: [
            at
            for at, token in enumerate(seen)
            if all(a in (None, b) for a, b in zip(unit, token, strict=True))
        ]
        for unit in inventory
    }
    for needy in sorted(inventory, key=lambda unit: len(matching[unit])):
        stride = len(matching[needy]) // threshold + 1
        for at in (at for start in range(stride) for at in matching[needy][start::stride]):
            if expected.count(needy) < min(threshold, expected.count(expected[at]) - 1):
                expected[at] = needy
    assert list(back_off.assign(lambda: seen, inventory)) == expected != list(map(back_off.resolve, seen))
