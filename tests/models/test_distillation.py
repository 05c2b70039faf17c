import numpy as np
import torch
from torch.testing import assert_close

from artasr.models.neural import distillation
from artasr.models.neural.distillation import unexplained


def batch():
    generator = torch.Generator().manual_seed(0)
    steps, targets = (torch.randn(2, 30, width, generator=generator).double() for width in (3, 5))
    return steps, torch.tensor([30, 18]), targets


def test_it_is_the_residual_of_least_squares_whatever_the_padding_holds(monkeypatch):
    monkeypatch.setattr(distillation, "_RIDGE", 0)
    steps, counts, targets = batch()
    inputs, wanted = (
        np.concatenate([own[:count] - own[:count].mean(0) for own, count in zip(side, counts, strict=True)])
        for side in (steps, targets)
    )
    squares = ((inputs @ np.linalg.lstsq(inputs, wanted)[0] - wanted) ** 2).mean(1)
    np.testing.assert_allclose(
        unexplained(steps, counts, targets, counts), [squares[:30].sum(), squares[30:].sum()], 1e-6
    )
    assert torch.autograd.gradcheck(
        lambda values: unexplained(values, counts, targets, counts).sum(), steps.requires_grad_()
    )


def test_a_teacher_that_heard_the_utterance_at_another_speed_is_matched_in_time():
    steps, counts, _ = batch()
    slower = (steps @ torch.randn(3, 5).double() + 7).repeat_interleave(2, 1)
    assert_close(unexplained(steps, counts, slower, 2 * counts), torch.zeros(2).double(), atol=0.05, rtol=0)
    assert unexplained(steps, counts, slower, counts).min() > 5
