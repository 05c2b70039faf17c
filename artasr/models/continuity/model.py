"""Continuity maps: MALCOM, and with phones as a further stream MO-MALCOM.

After Hogden and Valdez, "Bridging the gap between speech production and speech recognition".
"""

import math
from collections.abc import Sequence
from itertools import accumulate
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
from artasr.kernels import forward
from artasr.kernels.columns import over_frames
from artasr.models.acoustic_model import AcousticModel, frame_width
from artasr.models.continuity.categories import Categories
from artasr.models.continuity.solver import minimum_of
from artasr.models.criteria import (
    Competitors,
    Criterion,
    no_labels,
    target_log_probability,
    viterbi_pdfs,
)
from artasr.models.module_list import ModuleList
from artasr.models.transitions import Transitions
from artasr.registry import given_arguments
from artasr.values import Amount, Count, Positive, Size

_LEAVE_OUT_STRIDE = 25  # the distance between frames that are left out together
_POSTERIOR_WEIGHT = 0.02
_DELTA_REACH = 2  # the frames on each side that an order of deltas reads


def leave_out_offsets(times: Tensor) -> Tensor:
    """Give each frame's distance from the nearest frame that is left out and scored."""
    return (times % _LEAVE_OUT_STRIDE - _LEAVE_OUT_STRIDE // 2).abs()


class ContinuityMap(AcousticModel):
    """A continuity map (MO-MALCOM), in which a smooth hidden path emits VQ codes and phones by its position.

    Its scores are the phone states' log posteriors along the path that the codes alone give.

    Args:
        phones: the phones' names. With only silence it is MALCOM, which finds paths but no words.
        dimensions: the number of values in a frame, or in each of several streams, which it treats as one.
        map_dimensions: the dimensions of a path.
        cutoff_hz: paths have no Fourier component above this frequency.
        frame_seconds: the time from one frame to the next.
        codebooks: the frame is cut into this many parts, and each is vector-quantised into a stream of its own.
        codes: the number of codes in each codebook.
        softness: how widely a frame is shared between codes. 0 gives hard codes.
        covariance: the form of the map's covariances: "shared", "diagonal" or "full".
        phone_covariance: the same choice for the Gaussians that recognise phones.
        path_prior: "map" uses the map's own p(x). A number is the precision of a Gaussian prior; 0 is none, as in
            the paper.
        states: the number of states in a phone, each with its own Gaussian.
        prior_division: the power of the phones' priors by which their posteriors are divided.
        spring_hz: if given, paths are drawn to the motion of a critically damped mass on a spring of this natural
            frequency, which moves between the phones' means.
        spring_weight: the precision with which paths are drawn to that motion.
        solver_iterations: the most steps of conjugate gradients in finding a path.
        differences: the orders of deltas in a frame, which say how many frames `leave_out` must hide. By default
            each codebook after the first is taken for an order.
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
        differences: Count | None = None,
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
        self.path_dimensions, self.cutoff = map_dimensions, cutoff_hz * frame_seconds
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
        orders = codebooks if differences is None else differences + 1
        self._reaches = [_DELTA_REACH * ((end - 1) * orders // dimensions) for end in accumulate(sizes)]
        streams = [Categories(codes, map_dimensions, covariance) for _ in sizes]
        if len(phones) > 1:
            # The phones start nearly in one place, which is a flat start: random places would set the alignment.
            streams.append(Categories(self.topology.num_states, map_dimensions, covariance, spread=0.01))
        self.streams: ModuleList[Categories] = ModuleList(streams)
        # Paths from codes alone are less sure than those that saw the phones, so recognition has its own Gaussians.
        self.phones = Categories(self.topology.num_states, map_dimensions, phone_covariance)

    def forward(
        self, features: Tensor, lengths: Tensor | None = None, columns: Tensor | None = None
    ) -> Tensor:
        scores = self._scores_along(self.paths(features, lengths))
        if columns is None:
            return scores
        return scores.gather(2, over_frames(columns, scores))

    def log_transitions(self) -> Tensor:
        return self.transitions()

    def graphs(self, phone_graphs: Sequence[Any]) -> Any:
        """Compile a batch of phone graphs, or turn a batch of `Segmentation`s into (batch, frames) states.

        In a segmentation, a phone's states share its frames equally.
        """
        if not isinstance(phone_graphs[0], Segmentation):
            return super().graphs(phone_graphs)
        rows = [
            timed.states(self.topology.phone_numbers(timed.phones).tolist(), self.states)
            for timed in phone_graphs
        ]
        return pad_sequence(rows, batch_first=True)

    def log_likelihood(self, features: Tensor, graphs: Any, lengths: Tensor | None = None) -> Tensor:
        """Compute log P(codes, phones | path) along the path of the codes alone, as an objective for every parameter.

        The phones' posteriors, under the map's stream and under the Gaussians that recognise, would by themselves
        align nearly every frame with the commonest state. So they count for little, and a state is scored mainly by
        the probability of the frame's codes at that state's own place in the map.

        `graphs` is what `graphs` made of transcripts or of `Segmentation`s, or None for the codes alone.
        """
        shares, inside = self.observe(features), self.basis(features, lengths).inside
        paths = self.solve(shares, lengths)
        total = (self.log_probabilities(paths, shares) * inside).sum(1)
        if graphs is None or len(self.streams) == len(shares):
            return total
        scores = _POSTERIOR_WEIGHT * (self.phones(paths) + self.streams[-1](paths))
        for stream, observed in zip(self.streams, shares, strict=False):
            scores = scores + observed @ stream(self.streams[-1].means).T
        if not isinstance(graphs, Tensor):
            return total + forward(scores, graphs.weighted(self.log_transitions()), lengths)
        moves = self.log_transitions()[2 * graphs + (graphs != graphs.roll(-1, 1))]
        return total + ((scores.gather(2, graphs[..., None])[..., 0] + moves) * inside).sum(1)

    def _scores_along(self, paths: Tensor) -> Tensor:
        return self.phones(paths) - self.prior_division * self.phones.logits.log_softmax(0)

    def criterion(self, competitors: Competitors) -> Criterion:
        """Return the paper's log P(codes, phones | path), with each frame's phone from a Viterbi alignment."""
        if len(self.topology.phones) == 1:  # MALCOM reads no labels
            return Criterion(no_labels, self.log_likelihood)
        return Criterion(self.graphs, self._fit_to_transcripts)

    def _fit_to_transcripts(self, features: Tensor, graphs: TransitionGraph, lengths: Tensor) -> Tensor:
        """Add the recogniser's log posteriors along the codes' path to the objective, so that it follows the map."""
        paths = self.paths(features, lengths)
        states = viterbi_pdfs(self._scores_along(paths), graphs.weighted(self.log_transitions()), lengths)
        total = self._fit_along_paths(features, states.clamp_min(0), lengths)
        return torch.where(
            states[:, 0] < 0, -torch.inf, total + target_log_probability(self.phones(paths), states)
        )

    def _fit_along_paths(self, features: Tensor, states: Tensor | None, lengths: Tensor) -> Tensor:
        shares = self.observe(features, states)
        by_frame = self.log_probabilities(self.solve(shares, lengths), shares)
        return (by_frame * self.basis(features, lengths).inside).sum(1)

    def leave_out_log_likelihood(self, features: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        return self.leave_out(self.observe(features), lengths.to(features.device))

    @torch.no_grad()
    def analyses(self) -> dict[str, Any]:
        """Project the means of the first codebook and of the phones on two principal axes, the phones' if possible."""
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
        """Return (batch, frames, categories) shares for each codebook, and then for any (batch, frames) `states`."""
        parts = features.tensor_split(len(self.quantisers), 2)
        shares = [quantiser(part) for quantiser, part in zip(self.quantisers, parts, strict=True)]
        if states is not None and len(self.streams) > len(shares):
            shares.append(one_hot(states, self.topology.num_states).to(features))
        return shares

    def paths(self, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Find the smooth paths that make the codes likeliest, as (batch, frames, map_dimensions)."""
        return self.solve(self.observe(features), lengths)

    def basis(self, like: Tensor, lengths: Tensor | None) -> CosineBasis:
        lengths = torch.full(like.shape[:1], like.shape[1]) if lengths is None else torch.as_tensor(lengths)
        return CosineBasis(lengths.to(like.device), like.shape[1], self.cutoff_hz * self.frame_seconds)

    def solve(
        self, shares: Sequence[Tensor], lengths: Tensor | None = None, seen: Tensor | None = None
    ) -> Tensor:
        """Find the smooth paths that make the streams' shares likeliest. This is the paper's step 1.

        `shares` may leave out the last streams. If the (batch, frames) mask `seen` is given, only its frames count.
        A (streams, batch, frames) mask hides other frames in each stream.
        """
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
        """Solve x'' + 2 w x' + w^2 (x - target) = 0 from rest, with targets that lead by the spring's delay."""
        assert self.spring_hz is not None
        rate, frames = 2 * math.pi * self.spring_hz * self.frame_seconds, phones.shape[1]
        times = torch.arange(math.ceil(10 / rate) + 1, device=phones.device)
        response = (times * torch.exp(-rate * times)).to(phones)
        means = self._phone_means(self.streams[-1].means)
        centres = repeat(means, "phones dimensions -> (phones states) dimensions", states=self.states)
        wanted = torch.arange(1 - len(times), frames, device=phones.device) + round(2 / rate)
        wanted = wanted.minimum(inside.sum(1, keepdim=True) - 1).clamp_min(0)
        wanted = repeat(wanted, "batch frames -> batch frames dimensions", dimensions=self.map_dimensions)
        targets = (phones @ centres).gather(1, wanted)
        return targets.unfold(1, len(times), 1) @ (response / response.sum()).flip(0)

    def log_probabilities(self, paths: Tensor, shares: Sequence[Tensor]) -> Tensor:
        """Compute log P(c, f | x) = log P(c | x) + log P(f | x) for codes c and phones f, as (batch, frames)."""
        return torch.stack(
            [
                (observed * stream(paths)).sum(2)
                for stream, observed in zip(self.streams, shares, strict=False)
            ]
        ).sum(0)

    def leave_out(self, shares: Sequence[Tensor], lengths: Tensor, guard: int = 2) -> tuple[Tensor, Tensor]:
        """Score some frames' codes under paths that saw nothing of their audio.

        The `guard` frames on each side are hidden too, because their windows overlap. A codebook of deltas is hidden
        for as much longer as its deltas reach. Only the codebooks of the shortest reach are scored, since the others
        would need a gap too long for any path to bridge.

        Returns the frames' summed log probability and their number.
        """
        times, reaches = torch.arange(shares[0].shape[1], device=lengths.device), [*self._reaches, 0]
        offsets = leave_out_offsets(times)
        seen = torch.stack([offsets > guard + reaches[0] + reach for reach in reaches[: len(shares)]])
        paths = self.solve(shares, lengths, seen[:, None].expand(-1, len(lengths), -1))
        scored = (offsets == 0) & (times < lengths[:, None])
        total = sum(
            ((observed * stream(paths)).sum(2) * scored).sum()
            for stream, observed, reach in zip(self.streams, shares, reaches, strict=False)
            if reach <= reaches[0]
        )
        return torch.as_tensor(total), scored.sum()

    def path_inputs(self, features: Tensor) -> Tensor:
        return torch.cat(self.observe(features), 2)

    def _phone_means(self, state_means: Tensor) -> Tensor:
        return reduce(
            state_means, "(phones states) dimensions -> phones dimensions", "mean", states=self.states
        )

    def _solve(
        self, shares: Sequence[Tensor], basis: CosineBasis, seen: Tensor | None, motion: Tensor | None
    ) -> Tensor:
        if seen is not None:  # a frame with no share in any category says nothing
            masks = seen.expand(len(shares), -1, -1)
            shares = [observed * mask[..., None] for observed, mask in zip(shares, masks, strict=True)]
        pairs = list(zip(self.streams, shares, strict=False))
        weights = (basis.inside if seen is None else basis.inside & masks.any(0)).to(shares[0])
        # With shared covariances under the map's prior, a path is its categories' means, weighed and smoothed.
        precisions = [stream.gaussians.precisions().mean(0) for stream, _ in pairs]
        pulls = torch.stack(
            [
                observed @ (stream.means @ precision)
                for (stream, observed), precision in zip(pairs, precisions, strict=True)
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
                by_stream = [(observed * stream.log_densities(paths)).sum(2) for stream, observed in pairs]
                fit = torch.stack(by_stream).sum(0)
            if motion is not None:
                fit = fit - 0.5 * self.spring_weight * (paths - motion).square().sum(2)
            return 0.5 * prior * paths.square().sum((1, 2)) - (weights * fit).sum(1)

        return basis.synthesise(
            minimum_of(energy, start.detach() @ scale.inverse().T, self.solver_iterations) @ scale.T
        )
