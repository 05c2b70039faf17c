from itertools import combinations

import numpy as np
import pytest
import torch

from artasr.decoding.boundaries import Boundaries, at_changes, landmarks, moved, posterior_boundaries
from artasr.features.fine_spectra import fine_spectra


@pytest.mark.parametrize("seed", range(5))
def test_the_posteriors_are_those_of_all_timings_of_the_states(seed):
    scores = np.random.default_rng(seed).normal(size=(11, 3)).astype(np.float32)
    # The second and third phones have the same pdf, and only `starts` parts them.
    pdfs, starts = np.array([0, 0, 1, 1, 2, 2, 2, 2, 2, 0, 0]), np.array([4, 7, 9])
    chain = np.array([0, 1, 2, 2, 0])
    timings = np.array(list(combinations(range(1, 11), 4)))
    paths = [chain.repeat(np.diff([0, *timing, 11])) for timing in timings]
    weights = np.exp([scores[np.arange(11), path].sum() for path in paths])
    means = np.average(timings[:, 1:], 0, weights)
    found = posterior_boundaries(scores, pdfs, starts)
    np.testing.assert_allclose(found.times, means, 1e-5)
    np.testing.assert_allclose(found.spreads**2, np.average((timings[:, 1:] - means) ** 2, 0, weights), 1e-4)


def test_a_sharp_model_keeps_viterbis_boundary_in_a_long_utterance():
    pdfs = np.repeat([0, 1, 0], [300, 2, 500])
    found = posterior_boundaries(
        np.float32(30) * np.eye(2, dtype=np.float32)[pdfs], pdfs, np.array([300, 302])
    )
    np.testing.assert_allclose(found.times, [300, 302], atol=1e-6)
    assert found.spreads.max() < 1e-3


@pytest.mark.parametrize("rate", [8000, 16_000, 44_100])
@pytest.mark.parametrize(("change", "error"), [(0.2013, -0.012), (0.2041, 0.012), (0.2077, -0.012)])
def test_a_boundary_moves_towards_the_change_of_sound(rate, change, error):
    clock = torch.arange(round(0.4 * rate)) / rate
    waveform = torch.sin(2 * torch.pi * torch.where(clock < change, 500, 2500) * clock)
    rough = Boundaries(np.array([change + error]), np.array([0.015]))
    found = at_changes(rough, *fine_spectra(waveform, rate), 0.4)
    assert abs(found.times[0] - change) < 0.6 * abs(error) and found.spreads[0] < 0.015


def test_a_boundary_stays_where_nothing_changes():
    rough = Boundaries(np.array([0.2]), np.array([0.01]))
    assert at_changes(rough, *fine_spectra(torch.zeros(6400), 16_000), 0.4).times == pytest.approx(
        0.2, abs=1e-4
    )


def test_a_landmark_lies_towards_its_own_regions_change():
    """Voicing stops 10 ms before the boundary, and hiss starts 10 ms after it."""
    times, spectra = (np.arange(80) + 0.5) * 0.005, np.zeros((80, 20))
    spectra[times < 0.19, :3], spectra[times > 0.21, 12:] = 6, 6
    found = landmarks(Boundaries(np.array([0.2]), np.array([0.015])), spectra, 0.005)
    assert [found[name][0] for name in ("low fall", "high rise", "middle rise", "low rise")] == pytest.approx(
        [-0.01, 0.01, 0, 0], abs=0.001
    )


def test_no_move_changes_the_order():
    random = np.random.default_rng(0)
    times = moved(np.sort(random.uniform(0, 1, 50)), random.normal(0, 0.1, 50), 1)
    assert (np.diff(times, prepend=0, append=1) > 0).all()
