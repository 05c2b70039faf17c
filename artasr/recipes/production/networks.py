"""Training the production model's networks, each unit's with its own size and its own moment to stop."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple

import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.models.production.networks import Blocks, UnitNetworks
from artasr.runtime import ranks
from artasr.training import StageTrainer
from artasr.training.batches import Step
from artasr.training.gradient import Descent
from artasr.values import Count, Name, Positive, list_of, whole_number_from

_FEWEST_FRAMES = 30  # A unit needs this many held out for its network to be trusted over its mean.
_MOST_FRAMES = 2000  # This many frames of a unit are plenty for so small a network.


@dataclass(frozen=True)
class NetworkSettings:
    hidden: Annotated[Sequence[int], list_of(whole_number_from(1), "a list of sizes, like [4,16]", 1)]
    epochs: Count
    optimiser: Name
    learning_rate: Positive


class Examples(NamedTuple):
    inputs: Tensor
    targets: Tensor
    units: Tensor


class _Packed(NamedTuple):
    inputs: Tensor
    targets: Tensor
    used: Tensor
    units: Tensor


@dataclass(frozen=True)
class _Frames(Step):
    train: _Packed
    held_out: _Packed


class _AllFrames(list[_Frames]):
    """An epoch of one step. The frames are on the device already."""

    def own_share(self) -> tuple["_AllFrames", list[bool]]:
        train, held_out = (
            _Packed(*(part[ranks.rank() :: ranks.size()] for part in packed))
            for packed in (self[0].train, self[0].held_out)
        )
        return _AllFrames([replace(self[0], train=train, held_out=held_out)]), [True]


class _NetworkTraining(Descent):
    """An epoch is one step on all the frames, as RPROP needs. `best` takes each unit's network when it is best."""

    lowest: Tensor

    def __init__(self, trial: UnitNetworks, best: UnitNetworks, lowest: Tensor, optimiser: Any) -> None:
        super().__init__(trial, optimiser)
        self.trial, self.best = trial, best
        self.register_buffer("lowest", lowest)

    def loss(self, batch: _Frames) -> Tensor:
        with torch.no_grad():
            errors = ranks.add_up(_errors(self.trial, batch.held_out))
            self.best.take(self.trial, errors < self.lowest)
            self.lowest.copy_(self.lowest.minimum(errors))
        return _errors(self.trial, batch.train).sum() / ranks.add_up(batch.train.used.sum())


def fit_networks(
    trainer: StageTrainer,
    stage: str,
    networks: UnitNetworks,
    examples: Examples,
    held_out: Tensor,
    settings: NetworkSettings,
) -> None:
    """Try each size in `settings.hidden`, and keep each unit's network with the least error on the `held_out` frames.

    On entry the networks predict each unit's mean, and a unit keeps its mean if no network improves on it.
    """
    kind = getattr(torch.optim, settings.optimiser, None)
    if not isinstance(kind, type):
        raise InputError(
            f'torch.optim has no "{settings.optimiser}"; set production.optimiser to Rprop or Adam'
        )
    count, inputs, _ = networks.first.shape
    if inputs == 0 or held_out.all() or not held_out.any():
        return
    batch = [_pack(examples, rows, count) for rows in (~held_out, held_out)]
    with torch.no_grad():
        # The mean has seen the held-out frames, so its error there is that of the other frames' mean.
        means = networks.second_bias.clone()
        trained, checked = (_by_unit(packed.used.sum((1, 2)), packed.units, count) for packed in batch)
        sums = _by_unit(batch[0].targets.sum(1), batch[0].units, count)
        networks.second_bias.copy_((sums / trained.clamp_min(1)[:, None])[:, None])
        start, lowest = networks.second_bias.clone(), _errors(networks, batch[1])
        lowest[trained.minimum(checked) < _FEWEST_FRAMES] = -1
        networks.second_bias.copy_(means)
    trainer = replace(trainer, num_workers=0)  # a worker could not pass on tensors of a GPU
    for hidden in settings.hidden:
        trial = UnitNetworks(count, inputs, hidden, start.shape[2]).to(start.device)
        trial.second_bias.data.copy_(start)
        module = _NetworkTraining(
            trial, networks, lowest, lambda parameters: kind(parameters, lr=settings.learning_rate)
        )
        trainer.fit(f"{stage}-{hidden}", module, _AllFrames([_Frames(*batch)]), settings.epochs)
        lowest = module.lowest


def _pack(examples: Examples, rows: Tensor, count: int) -> _Packed:
    chances = _MOST_FRAMES / examples.units.bincount(minlength=count)[examples.units]
    rows = rows & (torch.rand_like(chances) < chances) & examples.inputs.isfinite().all(1)
    blocks, inputs, targets = (
        Blocks.of(examples.units[rows], count),
        examples.inputs[rows],
        examples.targets[rows],
    )
    return _Packed(
        blocks.pack(inputs), blocks.pack(targets), blocks.pack(torch.ones_like(targets[:, :1])), blocks.units
    )


def _errors(networks: UnitNetworks, packed: _Packed) -> Tensor:
    squares = (networks.on_blocks(packed.inputs, packed.units) - packed.targets).square().sum(2)
    return _by_unit((squares * packed.used[..., 0]).sum(1), packed.units, len(networks.first))


def _by_unit(values: Tensor, units: Tensor, count: int) -> Tensor:
    return values.new_zeros(count, *values.shape[1:]).index_add(0, units, values)
