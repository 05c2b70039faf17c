import numpy as np
import pytest
import torch
from torch.testing import assert_close

from artasr.models import chunks
from artasr.models.chunks import ColumnMeans, Scatter, joined_chunks
from artasr.models.continuity import ArticulatorMap


@pytest.fixture
def utterances():
    return [torch.randn(frames, 3) + frames for frames in (1, 40, 7, 25, 60, 1)]


def test_pooled_statistics_are_those_of_all_frames(utterances, monkeypatch):
    monkeypatch.setattr(chunks, "MOST_VALUES", 100)
    assert list(map(len, joined_chunks(utterances))) == [41, 92, 1]
    scatter, frames = Scatter(joined_chunks(utterances)), torch.cat(utterances).numpy()
    np.testing.assert_allclose(scatter.covariance, np.cov(frames.T), rtol=1e-5)
    utterances[0][:, 1] = utterances[2][3:, 0] = torch.nan
    means = ColumnMeans()
    for chunk in utterances:
        means.add(chunk)
    np.testing.assert_allclose(means.value, np.nanmean(torch.cat(utterances).numpy(), 0), rtol=1e-6)


def test_an_articulator_map_is_the_same_from_any_chunks(utterances, monkeypatch):
    tracks = [path[:, :2] + torch.randn(len(path), 2) for path in utterances]
    tracks[1][5:20, 0] = torch.nan
    whole = ArticulatorMap("ab", 3).fit(utterances, tracks)
    monkeypatch.setattr(chunks, "MOST_VALUES", 100)
    assert_close(ArticulatorMap("ab", 3).fit(iter(utterances), iter(tracks)).state_dict(), whole.state_dict())
