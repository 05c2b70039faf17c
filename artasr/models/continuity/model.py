"""Continuity maps: MALCOM, and with phones as a further stream MO-MALCOM.

After Hogden and Valdez, "Bridging the gap between speech production and speech recognition".
"""

import math
from collections.abc import Sequence
from typing import Any

import torch
from einops import reduce, repeat
from torch import Tensor
from torch.nn.functional import one_hot
from torch.nn.utils.rnn import pad_sequence

from artasr.errors import InputError
from artasr.features.quantiser import Quantiser
from artasr.features.smoothing import CosineBasis
from artasr.graphs import Segmentation, Topology
from artasr.graphs.state_graph import TransitionGraph
from artasr.kernels.columns import over_frames
from artasr.models.acoustic_model import AcousticModel, frame_width
from artasr.models.continuity.categories import Categories
from artasr.models.continuity.solver import minimum_of
from artasr.models.criteria import Competitors, Criterion, target_log_probability, viterbi_pdfs
from artasr.models.module_list import ModuleList
from artasr.models.transitions import Transitions
from artasr.registry import given_arguments
from artasr.values import Amount, Positive, Size

_LEAVE_OUT_STRIDE = 25  # frames between those left out at once


class ContinuityMap(AcousticModel):
    """Speech is an object that moves smoothly through a map, and emits codes and phones by where it is.

    Its scores are the phones' log posteriors along the path that the codes alone give.

    Args:
        phones: the phones' names. With only silence it is MALCOM, which finds paths but no words.
        dimensions: values in a frame of features, or in each of several streams that it takes as one.
        map_dimensions: the dimensions of a path.
        cutoff_hz: paths have no Fourier component above it.
        frame_seconds: the time from one frame to the next.
        codebooks: the frame is cut into so many parts, each quantised into a stream of its own.
        codes, softness: of each codebook. A softness of 0 gives hard codes.
        covariance, phone_covariance: "shared", "diagonal" or "full".
        path_prior: "map" is the map's own p(x). A number is the precision of a Gaussian, and 0 is the paper's none.
        states: parts of a phone, each with its own Gaussian.
        prior_division: the power of the phones' priors by which their posteriors are divided.
        spring_hz, spring_weight: if given, paths are drawn to the motion of a critically damped mass on a spring
            of this natural frequency between the phones' means, with this precision.
        solver_iterations: the most steps of conjugate gradients.
    """

    kind = "continuity"
    predicts_frames = True

    def __init__(
        self,
        phones: Sequence[str],
        dimensions: int | Sequence[int],
        map_dimensions: Size = 64,
        cutoff_hz: Positive = 6,
        frame_seconds: float = 0.01,
        codebooks: Size = 3,
        codes: Size = 128,
        softness: Amount = 0.5,
        covariance: str = "shared",
        phone_covariance: str = "full",
        path_prior: str | float = "map",
        states: Size = 3,
        prior_division: Amount = 1,
        spring_hz: Positive | None = None,
        spring_weight: Amount = 1,
        solver_iterations: Size = 40,
    ) -> None:
        dimensions = frame_width(dimensions)
        super().__init__(**given_arguments(locals()))
        if path_prior != "map" and (isinstance(path_prior, str) or path_prior < 0):
            raise InputError("model.path_prior must be map, or a precision from 0 up")
        if codebooks > dimensions or map_dimensions >= codebooks * codes or cutoff_hz <= 0:
            raise InputError(
                "model.codebooks must be at most the values in a frame, map_dimensions fewer than all the codes, "
                "and cutoff_hz above 0"
            )
        if spring_hz is not None and len(phones) < 2:
            raise InputError("model.spring_hz needs phones as targets; give transcripts, or leave it out")
        self.map_dimensions, self.cutoff_hz, self.frame_seconds = map_dimensions, cutoff_hz, frame_seconds
        self.path_dimensions = map_dimensions
        self.path_prior, self.states, self.prior_division = path_prior, states, prior_division
        self.spring_hz, self.spring_weight, self.solver_iterations = (
            spring_hz,
            spring_weight,
            solver_iterations,
        )
        self.topology = Topology.left_to_right(phones, states)
        self.transitions = Transitions(self.topology)
        sizes = [len(part) for part in torch.arange(dimensions).tensor_split(codebooks)]
        self.quantisers: ModuleList[Quantiser] = ModuleList(
            Quantiser(size, codes, softness) for size in sizes
        )
        streams = [Categories(codes, map_dimensions, covariance) for _ in sizes]
        if len(phones) > 1:
            streams.append(Categories(self.topology.num_states, map_dimensions, covariance))
        self.streams: ModuleList[Categories] = ModuleList(streams)
        # Paths from codes alone are less sure than those that saw the phones, so recognition has its own Gaussians.
        self.phones = Categories(self.topology.num_states, map_dimensions, phone_covariance)

    def forward(
        self, features: Tensor, lengths: Tensor | None = None, columns: Tensor | None = None
    ) -> Tensor:
        scores = self.phones(
            self.paths(features, lengths)
        ) - self.prior_division * self.phones.logits.log_softmax(0)
        if columns is None:
            return scores
        return scores.gather(2, over_frames(columns, scores))

    def log_transitions(self) -> Tensor:
        return self.transitions()

    def graphs(self, phone_graphs: Sequence[Any]) -> Any:
        """Of `Segmentation`s, the (B, T) state at each frame: a phone's states share its frames equally."""
        if not isinstance(phone_graphs[0], Segmentation):
            return super().graphs(phone_graphs)
        rows = [
            own.states(self.topology.phone_numbers(own.phones).tolist(), self.states) for own in phone_graphs
        ]
        return pad_sequence(rows, batch_first=True)

    def criterion(self, competitors: Competitors) -> Criterion:
        """The paper's log P(codes, phones | path), with each frame's phone from a Viterbi alignment."""
        if len(self.topology.phones) == 1:  # MALCOM reads no labels
            return Criterion(len, lambda features, _, lengths: self._fit_along_paths(features, None, lengths))
        return Criterion(self.graphs, self._fit_to_transcripts)

    def _fit_to_transcripts(self, features: Tensor, graphs: TransitionGraph, lengths: Tensor) -> Tensor:
        """The Gaussians that recognise learn too, along the path of the codes alone, so that they follow the map."""
        log_posteriors = self.phones(self.paths(features, lengths))
        scores = log_posteriors - self.prior_division * self.phones.logits.log_softmax(0)
        states = viterbi_pdfs(scores, graphs.weighted(self.log_transitions()), lengths)
        total = self._fit_along_paths(features, states.clamp_min(0), lengths)
        return torch.where(
            states[:, 0] < 0, -torch.inf, total + target_log_probability(log_posteriors, states)
        )

    def _fit_along_paths(self, features: Tensor, states: Tensor | None, lengths: Tensor) -> Tensor:
        shares = self.observe(features, states)
        by_frame = self.log_probabilities(self.solve(shares, lengths), shares)
        return (by_frame * self.basis(features, lengths).inside).sum(1)

    def leave_out_log_likelihood(self, features: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        return self.leave_out(self.observe(features), lengths.to(features.device))

    @torch.no_grad()
    def analyses(self) -> dict[str, Any]:
        """The first codebook's means and the phones', on the two principal axes of whichever there are."""
        codes, has_phones = self.streams[0].means.cpu(), len(self.topology.phones) > 1
        phones = self._phone_means(self.phones.means.cpu())
        priors = self.phones.logits.cpu().softmax(0)
        seen = reduce(priors, "(phones states) -> phones", "sum", states=self.states) > 1e-4
        points = phones[seen] if has_phones and seen.sum() > 2 else codes
        axes = torch.linalg.svd(points - points.mean(0), full_matrices=False).Vh[:2]
        axes = torch.nn.functional.pad(axes, (0, 0, 0, 2 - len(axes))).T
        codes, phones = ((means @ axes).double().round(decimals=3) for means in (codes, phones))
        named = zip(self.topology.phones, phones.tolist(), seen & has_phones, strict=True)
        places = {phone: point for phone, point, is_seen in named if is_seen}
        return {"map": {"codes": codes.tolist(), "phones": places}}

    def observe(self, features: Tensor, states: Tensor | None = None) -> list[Tensor]:
        """The (B, T, categories) shares of each codebook's codes, and then of any (B, T) phone `states`."""
        parts = features.tensor_split(len(self.quantisers), 2)
        shares = [quantiser(part) for quantiser, part in zip(self.quantisers, parts, strict=True)]
        if states is not None and len(self.streams) > len(shares):
            shares.append(one_hot(states, self.topology.num_states).to(features))
        return shares

    def paths(self, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        """(B, T, map_dimensions) smooth paths from the codes alone."""
        return self.solve(self.observe(features), lengths)

    def basis(self, like: Tensor, lengths: Tensor | None) -> CosineBasis:
        lengths = torch.full(like.shape[:1], like.shape[1]) if lengths is None else torch.as_tensor(lengths)
        return CosineBasis(lengths.to(like.device), like.shape[1], self.cutoff_hz * self.frame_seconds)

    def solve(
        self, shares: Sequence[Tensor], lengths: Tensor | None = None, seen: Tensor | None = None
    ) -> Tensor:
        """Step 1: the smooth paths that make the first streams' shares likeliest, at the (B, T) frames `seen`."""
        basis = self.basis(shares[0], lengths)
        if self.spring_hz is None:
            return self._solve(shares, basis, seen, None)
        # Without labels, the targets are the phones that a free path finds.
        phones = (
            shares[-1]
            if len(shares) == len(self.streams)
            else self.phones(self._solve(shares, basis, seen, None)).exp()
        )
        return self._solve(shares, basis, seen, self.spring_motion(phones, basis.inside))

    def spring_motion(self, phones: Tensor, inside: Tensor) -> Tensor:
        """The solution of x'' + 2 w x' + w^2 (x - target) = 0 from rest, with targets that lead by its delay."""
        assert self.spring_hz is not None
        rate, frames = 2 * math.pi * self.spring_hz * self.frame_seconds, phones.shape[1]
        times = torch.arange(math.ceil(10 / rate) + 1, device=phones.device)
        response = (times * torch.exp(-rate * times)).to(phones)
        centres = repeat(
            self._phone_means(self.streams[-1].means),
            "phones dimensions -> (phones states) dimensions",
            states=self.states,
        )
        wanted = torch.arange(1 - len(times), frames, device=phones.device) + round(2 / rate)
        wanted = wanted.minimum(inside.sum(1, keepdim=True) - 1).clamp_min(0)
        wanted = repeat(wanted, "batch frames -> batch frames dimensions", dimensions=self.map_dimensions)
        targets = (phones @ centres).gather(1, wanted)
        return targets.unfold(1, len(times), 1) @ (response / response.sum()).flip(0)

    def log_probabilities(self, paths: Tensor, shares: Sequence[Tensor]) -> Tensor:
        """(B, T) log P(c, f | x) = log P(c | x) + log P(f | x)."""
        return torch.stack(
            [(own * stream(paths)).sum(2) for stream, own in zip(self.streams, shares, strict=False)]
        ).sum(0)

    def leave_out(self, shares: Sequence[Tensor], lengths: Tensor, guard: int = 2) -> tuple[Tensor, Tensor]:
        """The summed log probability of frames under paths that saw neither them nor `guard` frames on each side.

        Gives it with their number. Neighbours are hidden too because their windows overlap.
        """
        times = torch.arange(shares[0].shape[1], device=lengths.device)
        offsets = (times % _LEAVE_OUT_STRIDE - _LEAVE_OUT_STRIDE // 2).abs()
        paths = self.solve(shares, lengths, (offsets > guard).expand(len(lengths), -1))
        scored = (offsets == 0) & (times < lengths[:, None])
        return (self.log_probabilities(paths, shares) * scored).sum(), scored.sum()

    def _phone_means(self, state_means: Tensor) -> Tensor:
        return reduce(
            state_means, "(phones states) dimensions -> phones dimensions", "mean", states=self.states
        )

    def _solve(
        self, shares: Sequence[Tensor], basis: CosineBasis, seen: Tensor | None, motion: Tensor | None
    ) -> Tensor:
        pairs = list(zip(self.streams, shares, strict=False))
        weights = (basis.inside if seen is None else basis.inside & seen).to(shares[0])
        # With shared covariances under the map's prior, a path is its categories' means, weighed and smoothed.
        precisions = [stream.gaussians.precisions().mean(0) for stream, _ in pairs]
        pulls = torch.stack(
            [
                own @ (stream.means @ precision)
                for (stream, own), precision in zip(pairs, precisions, strict=True)
            ]
        ).sum(0)
        precision = torch.stack(precisions).sum(0)
        if motion is not None:
            pulls = pulls + self.spring_weight * motion
            precision = precision + self.spring_weight * torch.eye(len(precision)).to(precision)
        start = basis.analyse(weights[..., None] * (pulls @ precision.inverse()))
        if self.path_prior == "map" and self.streams[0].is_shared and seen is None:
            return basis.synthesise(start)

        # The map's prior turns P(c | x) p(x) into p(x | c) P(c). A weak one holds the frames that are not seen.
        prior = 1e-2 if isinstance(self.path_prior, str) else self.path_prior
        scale = torch.linalg.cholesky(precision.detach().inverse())  # so that all directions curve alike

        def energy(coefficients: Tensor) -> Tensor:
            paths = basis.synthesise(coefficients @ scale.T)
            if self.path_prior != "map":
                fit = self.log_probabilities(paths, shares)
            else:
                fit = torch.stack([(own * stream.log_densities(paths)).sum(2) for stream, own in pairs]).sum(
                    0
                )
            if motion is not None:
                fit = fit - 0.5 * self.spring_weight * (paths - motion).square().sum(2)
            return 0.5 * prior * paths.square().sum((1, 2)) - (weights * fit).sum(1)

        return basis.synthesise(
            minimum_of(energy, start.detach() @ scale.inverse().T, self.solver_iterations) @ scale.T
        )
