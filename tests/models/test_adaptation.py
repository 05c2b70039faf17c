import numpy as np
import pytest
import torch

from artasr.models.adaptation import AdaptingNormaliser, update_rows


def test_the_rows_reach_the_maximum_that_a_general_optimiser_finds():
    frames = torch.nn.functional.pad(torch.randn(200, 3, dtype=torch.float64) * 2 + 1, (0, 1), value=1)
    means, precisions = (
        frames[:, :3] @ (torch.eye(3) + 0.3 * torch.randn(3, 3)).double() + torch.randn(200, 3),
        torch.rand(200, 3).double() + 0.5,
    )
    theirs = torch.eye(3, 4, dtype=torch.float64, requires_grad=True)
    optimiser = torch.optim.LBFGS([theirs], max_iter=500, line_search_fn="strong_wolfe")

    def loss():
        optimiser.zero_grad()
        value = (precisions * (frames @ theirs.T - means) ** 2).sum() / 2 - 200 * theirs[:, :3].slogdet()[1]
        value.backward()
        return value

    optimiser.step(loss)
    squares, ours = torch.einsum("ti,tj,tk->ijk", precisions, frames, frames), np.eye(3, 4)
    for _ in range(10):
        ours = update_rows(ours, squares.numpy(), ((precisions * means).T @ frames).numpy(), 200)
    assert ours == pytest.approx(theirs.detach().numpy(), abs=1e-3)


def test_a_distortion_is_undone_as_far_as_the_recordings_length_allows():
    normaliser, centres = (
        AdaptingNormaliser([3], 8, 1, typical_frames=50, passes=6, dimensions=3, scope="none"),
        6 * torch.randn(8, 3),
    )
    normaliser.target.means.data.copy_(centres[:, None])
    normaliser.bigram.copy_((5 * torch.eye(8)).log_softmax(1))

    def speech(frames):
        return centres[torch.randint(8, (frames // 10,)).repeat_interleave(10)] + torch.randn(frames, 3)

    normaliser.fit_typical(normaliser.speaker_statistics([speech(3000)]))
    distortion, clean = torch.eye(3) + 0.12 * torch.randn(3, 3), speech(500)
    errors = [
        (normaliser(clean @ distortion + 1, normaliser.voice([speech(frames) @ distortion + 1])) - clean)
        .square()
        .mean()
        for frames in (3000, 30)
    ]
    untouched = (clean @ distortion + 1 - clean).square().mean()
    assert errors[0] < 0.1 * untouched and errors[0] < errors[1] < untouched
