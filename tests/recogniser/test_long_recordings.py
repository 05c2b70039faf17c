"""The demo's test set as one recording, against its true boundaries."""

import itertools

import numpy as np
import pytest
import torch

import artasr
from artasr.decoding.hypothesis import Hypothesis
from artasr.evaluation.error_rates import count_errors
from artasr.recogniser.joining import best_choices
from tests.conftest import joined


@pytest.fixture(scope="module")
def paths(demo):
    return sorted((demo / "test").rglob("*.wav"))[::2]


def near(found, truth):
    return np.mean(np.abs(np.array([one[:2] for one in found]) - [one[:2] for one in truth]) < 0.06)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_alignment_survives_long_pauses(model, paths, noise):
    audio, truth = joined(paths, {0: 3, 5: 45, 20: 2}, noise)
    found = model.align(audio, " ".join(word.label for word in truth))
    assert near(found.words, truth) > 0.97 and min(found.word_scores) > 0
    assert [one.start for one in found.phones] == [0, *(one.end for one in found.phones[:-1])]
    assert (
        found.phones[-1].end == len(audio[0]) / audio[1] == pytest.approx(len(found.states) / 100, abs=0.01)
    )


def test_missing_and_extra_words_disturb_only_their_neighbours_and_score_low(model, paths):
    audio, truth = joined(paths)
    typed = [word for at, word in enumerate(truth) if at != 20 and not 60 <= at < 75]
    for at, extra in (
        (80, "seven three yes please five six nine eight seven zero"),
        (40, "seven"),
        (5, "six"),
    ):
        typed[at:at] = [(None, None, label) for label in extra.split()]
    found = model.align(audio, [word[2] for word in typed])
    said = np.array([word[0] is not None for word in typed])
    assert found.text == " ".join(word[2] for word in typed)
    assert near(itertools.compress(found.words, said), itertools.compress(typed, said)) > 0.93
    scores = np.array(found.word_scores)
    # At a passage's edge, one word may change places with a neighbour that sounds like it.
    assert (scores[~said] > 0.15).sum() <= 1 and (scores[said] < 0.15).sum() <= 2
    assert any(one.label == "SPN" and truth[60].start < one.end < truth[75].start for one in found.phones)


def test_timed_sentences_are_aligned_where_they_are(model, paths):
    audio, truth = joined(paths)
    sentences = [
        (truth[at].start - 0.02, truth[at + 2].end + 0.02, " ".join(one.label for one in truth[at : at + 3]))
        for at in (9, 70)
    ]
    assert near(model.align(audio, sentences).words, truth[9:12] + truth[70:73]) == 1
    with pytest.raises(artasr.InputError, match="beyond the end"):
        model.align(audio, [(900, 901, "yes")])


def test_transcripts_that_are_empty_or_far_too_long(model, paths):
    audio, truth = joined(paths[:6], {2: 40})
    assert {one.label for one in model.align(audio, "[music]").phones} <= {"SIL", "SPN"}
    with pytest.raises(artasr.InputError, match="most of its transcript cannot be found"):
        model.align(audio, [word.label for word in truth] + ["seven"] * 100)
    with pytest.raises(artasr.InputError, match="too short for its transcript"):
        model.align(audio, "seven " * 2000)


def test_recognition(model, paths):
    audio, truth = joined(paths, {5: 20})
    found = model.transcribe(audio, nbest=3)
    assert count_errors([[word.label for word in truth]], [found.text.split()]).rate < 4
    assert len({one.text for one in found.nbest}) == 3 and len(found.confidences) == len(found.words)


def test_the_best_choices_equal_enumeration():
    rng = np.random.default_rng(0)
    lists = [
        [Hypothesis((), (), torch.zeros(0), 0, 0, score) for score in -np.sort(rng.random(size))]
        for size in (3, 1, 4, 2)
    ]
    every = sorted(itertools.product(*lists), key=lambda choice: -sum(one.score for one in choice))
    assert best_choices(lists, 7) == [list(choice) for choice in every[:7]]


def test_unknown_words_keep_their_place(model, paths):
    audio, truth = joined(paths[:4])
    typed = [word.label for word in truth]
    typed[2], typed[7] = typed[2] + typed[2][-1], "§"
    found = model.align(audio, typed)
    assert [word.label for word in found.words] == typed and near(found.words, truth) > 0.85
    assert [one[:2] for one in found.phones if one.label == "SPN"] == [found.words[7][:2]]
