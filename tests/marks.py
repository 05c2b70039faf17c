import pytest


def slow(*values):
    """One case of a parametrised test that only `-m slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)
