"""The asynchronous multi-stream HMM.

After Tomlinson, Russell, Moore, Buckland and Fawley, "Modelling asynchrony in speech using elementary
single-signal decomposition".
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import torch
from einops import rearrange
from torch import Tensor, nn

from artasr.errors import InputError
from artasr.graphs.topology import allophone_names
from artasr.kernels.columns import distinct_columns, over_frames, sum_columns
from artasr.kernels.mixtures import MixtureStatistics
from artasr.models.acoustic_model import EMModel
from artasr.models.asynchronous.product import ProductTopology
from artasr.models.mixtures import GaussianMixtures, check_mixture_settings
from artasr.models.module_list import ModuleList
from artasr.models.transitions import Transitions
from artasr.registry import given_arguments
from artasr.values import Amount, Amounts, Count, Positive, Size, Switch

_MOST_COLUMNS = 100_000


class WeightFactors(nn.Module):
    """A learned factor for each stream's weight. They start at 1, and their mean stays 1."""

    def __init__(self, streams: int) -> None:
        super().__init__()
        self.logits = nn.Parameter(torch.zeros(streams))

    def forward(self) -> Tensor:
        return len(self.logits) * self.logits.softmax(0)

    def _load_from_state_dict(
        self, state_dict: dict[str, Tensor], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        state_dict.setdefault(f"{prefix}logits", torch.zeros_like(self.logits))  # the first release had none
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)


class AsynchronousHMM(EMModel):
    """A multi-stream GMM-HMM whose streams may pass through a phone's states at different times.

    Each stream has its own chain of states, and a product state is a place in every chain. It scores the weighted
    sum of its streams' log densities. The streams may be anything that shares a frame rate: frequency bands, or
    audio and articulator tracks.

    Args:
        phones: the phones' names.
        dimensions: the number of values in each stream. A frame of features holds the streams side by side.
        states: the number of states in each stream's chain.
        max_drift: how many states apart streams may be. 0 is the synchronous model; None is a whole phone's chain.
        across_phones: whether a stream may enter a phone while another is still in the one before.
        tied: whether all product states with a stream in the same place share that stream's GMM.
        stream_weights: the exponent of each stream's density; None is 1 for all. Gradients adjust them, and EM does
            not.
        components: the most Gaussians that a stream's GMM may grow to.
        frames_per_component: the occupancy, in frames, that a GMM needs for each of its Gaussians.
        variance_floor: the lowest variance, as a share of the variance of all the data.
        tying: for triphones, the (left phones, phones, right phones) allophone of each phone in each context.
    """

    kind = "asynchronous"
    ignores_padding = True
    topology: ProductTopology
    mixture_of: Tensor  # (streams, pdfs) the GMM that each pdf uses in each stream

    def __init__(
        self,
        phones: Sequence[str],
        dimensions: Sequence[int],
        states: Size = 3,
        max_drift: Count | None = None,
        across_phones: Switch = False,
        tied: Switch = True,
        stream_weights: Amounts | None = None,
        components: Size = 32,
        frames_per_component: Positive = 50,
        variance_floor: Amount = 0.01,
        tying: Tensor | None = None,
    ) -> None:
        super().__init__(**given_arguments(locals()))
        phones = allophone_names(phones, tying)
        check_mixture_settings(components, frames_per_component, variance_floor)
        self.dimensions, self.states, self.components = list(dimensions), states, components
        self.frames_per_component, self.variance_floor = frames_per_component, variance_floor
        self.max_drift = states - 1 if max_drift is None else max_drift
        if not 0 <= self.max_drift <= states:
            raise InputError(f"model.max_drift must be from 0 to model.states, which is {states}")
        _check_size(len(phones), states, len(dimensions), self.max_drift, across_phones)

        self.topology = ProductTopology.of(
            phones, states, len(dimensions), self.max_drift, across_phones
        ).with_allophones(tying)
        self.transitions = Transitions(self.topology)
        chain_states = torch.from_numpy(self.topology.chain_states).T
        mixture_of = chain_states if tied else torch.arange(chain_states.shape[1]).expand_as(chain_states)
        self.register_buffer("mixture_of", mixture_of.contiguous(), persistent=False)
        count = int(mixture_of.max()) + 1
        self.mixtures: ModuleList[GaussianMixtures] = ModuleList(
            GaussianMixtures(count, components, size) for size in dimensions
        )
        self.stream_weight_factors = WeightFactors(len(dimensions))
        self.stream_weights = [1.0] * len(dimensions) if stream_weights is None else stream_weights

    @property
    def stream_weights(self) -> Sequence[float]:
        """The exponent of each stream's density. Set it on a trained model to make a noisy stream count for less."""
        factors = self.stream_weight_factors().tolist()
        return tuple(map(operator.mul, self.arguments["stream_weights"], factors))

    @stream_weights.setter
    def stream_weights(self, weights: Sequence[float]) -> None:
        if len(weights) != len(self.dimensions) or min(weights) < 0 or max(weights) == 0:
            raise InputError(f"stream_weights needs {len(self.dimensions)} numbers from 0 up, and not all 0")
        self.arguments["stream_weights"] = [float(weight) for weight in weights]
        nn.init.zeros_(self.stream_weight_factors.logits)

    def weight_streams(self, weights: Sequence[float]) -> None:
        self.stream_weights = weights

    @property
    def is_synchronous(self) -> bool:
        return self.max_drift == 0 or len(self.dimensions) == 1

    def forward(
        self, features: Tensor, lengths: Tensor | None = None, columns: Tensor | None = None
    ) -> Tensor:
        parts, factors = [], self.stream_weight_factors()
        for stream, mixtures, needed, places in self._streams(columns):
            scores = mixtures(features.split(self.dimensions, 2)[stream], lengths, needed)
            weight, factor = self.arguments["stream_weights"][stream], factors[stream]
            # A Gaussian to the power g has g^(D/2) in its normaliser. It is the same for all states, but without it
            # maximum likelihood would give all the weight to one stream.
            scores = torch.addcmul(
                weight * self.dimensions[stream] / 2 * factor.log(), scores, weight * factor
            )
            parts.append(scores.gather(2, over_frames(places, features)))
        return sum(parts[1:], parts[0])

    def log_transitions(self) -> Tensor:
        return self.transitions()

    def stream_states(self, pdfs: Tensor) -> list[list[str]]:
        names = [
            f"{phone}.{place + 1}"
            for phone in self.topology.plain_names.values()
            for place in range(self.states)
        ]
        chains = self.topology.chain_states[pdfs.cpu().numpy()].T
        return [[names[state] for state in chain] for chain in chains] if len(chains) > 1 else []

    def synchronous(self) -> AsynchronousHMM:
        """Make an untrained model with the same streams and sizes, whose streams move together."""
        return AsynchronousHMM(**{**self.arguments, "max_drift": 0}).to(self.transitions.logits)

    @torch.no_grad()
    def combine(self, sources: Sequence[AsynchronousHMM]) -> None:
        """Become the product of synchronous models, taking stream k from `sources[k]`.

        A product state copies each stream's mixture, and a[ir, js] = a[i, j] a[r, s]. Moves that the product
        does not allow lose their mass, so those out of a state are normalised again.
        """
        topology, device = self.topology, self.mixture_of.device
        places = torch.from_numpy(topology.positions[topology.sources]).to(device)
        phones = torch.from_numpy(topology.state_phones[topology.sources]).to(device)
        moves = torch.from_numpy(topology.moves).to(device)
        logits = torch.zeros_like(self.transitions.logits)
        for stream, (source, mixtures) in enumerate(zip(sources, self.mixtures, strict=True)):
            same = ("phones", "dimensions", "states", "components")
            if not source.is_synchronous or any(source.arguments[key] != self.arguments[key] for key in same):
                raise InputError(f"only synchronous models can be combined, with the same {', '.join(same)}")
            chain_states = torch.from_numpy(topology.chain_states[:, stream]).to(device)
            originals = torch.empty_like(mixtures.sizes).scatter(0, self.mixture_of[stream], chain_states)
            mixtures.copy_from(source.mixtures[stream], originals)

            chain = rearrange(  # a move is to stay or to step on
                source.log_transitions(),
                "(phones states moves) -> phones states moves",
                states=self.states,
                moves=2,
            )
            # Transitions are not kept apart by the phone before, so a stream left in it gets the average phone's.
            place, move = places[:, stream], moves[:, stream]
            logits += torch.where(
                place < 0, chain.exp().mean(0).log()[place, move], chain[phones, place, move]
            )
        # Streams that may not drift are one chain, whose move must count once and not once a stream.
        self.transitions.logits.copy_(logits / len(sources) if self.max_drift == 0 else logits)

    def flat_start(self, mean: Tensor, variance: Tensor) -> None:
        parts = zip(self.mixtures, mean.split(self.dimensions), variance.split(self.dimensions), strict=True)
        for mixtures, stream_mean, stream_variance in parts:
            mixtures.flat_start(stream_mean, stream_variance, self.variance_floor)

    def grow(self, size: int) -> None:
        for mixtures in self.mixtures:
            mixtures.grow(size)

    def count_densities(self) -> int:
        return sum(int(mixtures.sizes.sum()) for mixtures in self.mixtures)

    def emission_statistics(self, features: Tensor, posteriors: Tensor, columns: Tensor) -> dict[str, Tensor]:
        statistics = {}
        for stream, mixtures, needed, places in self._streams(columns):
            assert needed is not None
            pooled = sum_columns(posteriors, places, needed.shape[1])
            moments = mixtures.statistics(features.split(self.dimensions, 2)[stream], pooled, needed)
            statistics.update({f"{name} {stream}": value for name, value in moments._asdict().items()})
        return statistics

    def maximise(self, statistics: dict[str, Tensor], growth: float = 0.0) -> None:
        self.transitions.maximise(statistics["transitions"])
        for stream, mixtures, _, _ in self._streams(None):
            moments = MixtureStatistics(
                *(statistics[f"{name} {stream}"] for name in MixtureStatistics._fields)
            )
            mixtures.maximise(moments)
            mixtures.split(moments.counts, round(self.components**growth), self.frames_per_component)

    def _streams(
        self, columns: Tensor | None
    ) -> Iterator[tuple[int, GaussianMixtures, Tensor | None, Tensor]]:
        """Yield each stream with a weight, its GMMs, those that `columns` need, and each column's place in those.

        So nine tied product states cost three plus three densities.
        """
        for stream, mixtures in enumerate(self.mixtures):
            if self.arguments["stream_weights"][stream] == 0:
                continue
            if columns is None:
                yield stream, mixtures, None, self.mixture_of[stream, None]
            else:
                yield (
                    stream,
                    mixtures,
                    *distinct_columns(self.mixture_of[stream, columns].masked_fill(columns < 0, -1)),
                )


def _check_size(phones: int, states: int, streams: int, max_drift: int, across_phones: bool) -> None:
    by_leader = (max_drift + 1) ** streams - max_drift**streams  # states with the leader in a given place
    inside = sum(min(by_leader, (place + 1) ** streams - place**streams) for place in range(states))
    columns = phones * inside + (phones**2 * (states * by_leader - inside) if across_phones else 0)
    if columns > _MOST_COLUMNS or math.log2(_MOST_COLUMNS) < streams:
        raise InputError(
            f"the product of {streams} streams would have {columns} states; "
            "use fewer streams, a lower model.max_drift, or model.across_phones=false"
        )
