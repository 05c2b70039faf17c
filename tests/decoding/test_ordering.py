import numpy as np
import pytest

from artasr.decoding.ordering import nth_lowest, sort_range


@pytest.mark.parametrize("kinds", [2, 10**6])
def test_sorting_and_selection_equal_numpys(kinds):
    generator = np.random.default_rng(0)
    for count in [*range(1, 130), 5000]:
        values = generator.integers(kinds, size=count + 4).astype(np.float64)
        values[generator.integers(count + 4)] = -np.inf
        expected = np.r_[values[:2], np.sort(values[2:-2]), values[-2:]]
        for rank in {0, count // 3, count - 1}:
            assert nth_lowest(values[2:-2].copy(), rank) == expected[2 + rank]
        sort_range(values, 2, count + 2)
        assert np.array_equal(values, expected)
