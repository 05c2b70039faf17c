from artasr.decoding.lattice import WordString
from artasr.decoding.tree_search import SearchSettings
from artasr.evaluation.error_rates import count_errors
from artasr.evaluation.tuning import tune_weights


def tuned(candidates, fixed=()):
    found = [WordString(tuple(text.split()), *scores) for text, *scores in candidates]
    return tune_weights(lambda _: [found] * 30, [["a"]] * 30, SearchSettings(10, 0), fixed)


def test_the_penalty_rises_against_insertions():
    assert tuned([("a", 0, 0), ("a b", 15, 0)]).word_penalty > 15


def test_the_weight_rises_when_the_language_model_is_right():
    assert tuned([("a", 0, -1), ("b", 60, -5)]).language_weight > 15


def test_the_beam_grows_only_with_a_weight_far_above_the_start():
    near, far = (tuned([("a", 0, -1), ("b", lead, -5)]) for lead in (-20, 100))
    assert 10 < near.language_weight < 15 and near.beam == 200
    assert far.language_weight > 25 and far.beam > 13 * far.language_weight


def test_nothing_moves_without_errors_or_when_fixed():
    assert tuned([("a", 0, -1), ("b", -300, -2)]) == SearchSettings(10, 0)
    assert tuned([("a", 0, 0), ("a b", 15, 0)], fixed={"word_penalty"}) == SearchSettings(10, 0)


def test_error_counts():
    counts = count_errors(["a b c d", "", "a b"], ["a x c d e", "a", ""])
    assert tuple(counts) == (6, 1, 2, 2) and counts.rate == 500 / 6
