"""Minimising a batch of independent functions by conjugate gradients, with gradients through the minima."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

Energy = Callable[[Tensor], Tensor]  # maps (batch, cosines, dimensions) points to (batch,) values


def minimum_of(energy: Energy, start: Tensor, iterations: int) -> Tensor:
    """Find the point where `energy` is least. It is differentiable in whatever the energy depends on."""

    def value_and_slope(point: Tensor) -> tuple[Tensor, Tensor]:
        with torch.enable_grad():
            values = energy(point := point.detach().requires_grad_())
            return values.detach(), torch.autograd.grad(values.sum(), point)[0]

    with torch.no_grad():
        best = _conjugate_gradients(value_and_slope, start, iterations)
    if not torch.is_grad_enabled():
        return best
    point = best.clone().requires_grad_()
    (slope,) = torch.autograd.grad(energy(point).sum(), point, create_graph=True)
    return best - _NewtonStep.apply(slope, point, iterations)


class _NewtonStep(torch.autograd.Function):
    """The Newton step, H^-1 times the slope. At a minimum it is zero, and gives the minimum's implicit derivative."""

    @staticmethod
    def forward(ctx: Any, slope: Tensor, point: Tensor, iterations: int) -> Tensor:
        ctx.save_for_backward(slope, point)
        ctx.iterations = iterations
        return torch.zeros_like(slope)

    @staticmethod
    def backward(ctx: Any, incoming: Tensor) -> tuple[Tensor, None, None]:
        slope, point = ctx.saved_tensors

        def value_and_slope(step: Tensor) -> tuple[Tensor, Tensor]:
            (curved,) = torch.autograd.grad(slope, point, step, retain_graph=True)
            return _dot(step, curved / 2 - incoming).flatten(), curved - incoming

        return _conjugate_gradients(value_and_slope, torch.zeros_like(incoming), ctx.iterations), None, None


def _conjugate_gradients(
    evaluate: Callable[[Tensor], tuple[Tensor, Tensor]], point: Tensor, iterations: int
) -> Tensor:
    """Minimise along Polak-Ribiere directions, with a secant step on each. Every function steps and stops alone."""
    precision = torch.finfo(point.dtype).eps
    value, slope = evaluate(point)
    direction, goal, trial = -slope, precision * _dot(slope, slope), torch.ones_like(_dot(slope, slope))
    goal = goal * (1e-8 if point.dtype == torch.float64 else 1) + 1e2 * precision**2 * _dot(point, point)
    for _ in range(iterations):
        active = _dot(slope, slope) > goal
        if not active.any():
            break
        descent = -_dot(slope, direction)
        bend = _dot(evaluate(point + trial * direction)[1] - slope, direction) / trial
        step = torch.where(bend > 0, descent / bend, torch.inf).minimum(10 * trial)
        new_value, new_slope = evaluate(point + step * direction)
        moves = active & (new_value <= value + 10 * precision * value.abs())[:, None, None]
        turned = (
            -new_slope + (_dot(new_slope, new_slope - slope) / _dot(slope, slope)).clamp_min(0) * direction
        )
        point, slope = (
            torch.where(moves, point + step * direction, point),
            torch.where(moves, new_slope, slope),
        )
        direction = torch.where(moves & (_dot(turned, slope) < 0), turned, -slope)
        value, trial = (
            torch.where(moves.flatten(), new_value, value),
            torch.where(moves, step, step / 40).clamp(1e-8, 1e8),
        )
    return point


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum((1, 2), keepdim=True)
