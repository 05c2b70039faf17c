"""The pseudo-articulatory speech production model.

After Blackburn and Young, "Pseudo-articulatory speech synthesis for recognition using automatic feature extraction
from X-ray data".
"""

from collections.abc import Mapping, Sequence

import torch
from einops import einsum, repeat
from torch import Tensor, nn

from artasr.errors import InputError
from artasr.graphs import Segmentation
from artasr.graphs.phone_graph import PhoneGraph
from artasr.models.criteria import Competitors, Criterion, StateAlignment
from artasr.models.production.coarticulation import Coarticulation, adjacent_frames
from artasr.models.production.networks import Blocks, UnitNetworks
from artasr.models.production.units import Inventory, TimedUnits, distinct_rows
from artasr.models.speech_model import SpeechModel
from artasr.registry import given_arguments
from artasr.values import Amount, Count, Positive, Size, Switch

_PRIOR_FRAMES = 10.0  # smooth a unit's statistics with its phone's, and a phone's with the global ones
_COVARIANCE_PRIOR_FRAMES = 200.0
_FRAMES_AT_ONCE = 200_000  # summed over the hypotheses


class ProductionModel(SpeechModel):
    """A model for N-best rescoring, which synthesises each hypothesis's spectra and compares them with the audio.

    Timed sub-phone units give articulator trajectories, and each unit's network maps those to spectral shapes.

    Args:
        phones: the first pass's phones, in its order.
        classes: "stop", "nasal" or "diphthong" for each phone that is one of those.
        articulators: the number of channels in a trajectory. With 0, each unit has only its mean spectrum.
        bands: the number of bands in a frame's log spectrum.
        differences: the orders of deltas that follow the spectrum in a frame.
        states: the number of states in each of the first pass's phones.
        parts: "states" makes each state a unit. "paper" splits only stops and diphthongs, each in two.
        hidden: the most hidden nodes in a unit's network.
        smoothing: the order of the trajectories' low-pass filter.
        covariance: the form of the shape error's covariance, "diagonal" or "full".
        log_variances: whether the error includes the log variances, which makes it twice a negative log likelihood.
        tail_degrees: if given, the shape error is that of Student's t with this many degrees of freedom.
        shape_weight: the weight of the shape error, the paper's Ks.
        energy_weight: the weight of the energy error, the paper's Ke.
        shift_boundaries: whether the boundaries of stops and nasals may move by a frame.
    """

    kind = "production"
    score_names = ("shape", "energy")

    def __init__(
        self,
        phones: Sequence[str],
        classes: Mapping[str, str],
        articulators: int,
        bands: Size = 24,
        differences: Count = 0,
        states: Size = 3,
        parts: str = "paper",
        hidden: int = 16,
        smoothing: Count = 1,
        covariance: str = "diagonal",
        log_variances: Switch = False,
        tail_degrees: Positive | None = None,
        shape_weight: Amount = 5,
        energy_weight: Amount = 1,
        shift_boundaries: Switch = True,
    ) -> None:
        super().__init__(**given_arguments(locals()))
        if covariance not in ("diagonal", "full"):
            raise InputError(f'covariance is "{covariance}"; choose diagonal or full')
        self.bands, self.differences, self.is_full = bands, differences, covariance == "full"
        self.log_variances, self.shift_boundaries = log_variances, shift_boundaries
        self.tail_degrees = tail_degrees
        self.weights = (shape_weight, energy_weight)
        self.inventory = Inventory(phones, classes, states, parts)
        count, size = len(self.inventory.names), bands * (1 + differences)
        self.coarticulation = Coarticulation(count, articulators, smoothing)
        self.networks = UnitNetworks(count, articulators * (2 if differences else 1), hidden, size)
        # These are the Cholesky factors of the precision matrices.
        self.whiteners = nn.Parameter(
            repeat(torch.eye(size), "row column -> units row column", units=count).clone()
        )
        self.energy_means = nn.Parameter(torch.zeros(count, bands))
        self.energy_spreads = nn.Parameter(torch.ones(count, bands))
        # At 0, each of these would keep the gradient from all that comes before it in the chain.
        nn.init.normal_(self.coarticulation.positions)
        nn.init.normal_(self.coarticulation.correlations, std=0.1)
        nn.init.normal_(self.networks.second, std=0.1)

    def units(self, alignments: Sequence[Tensor | Segmentation]) -> TimedUnits:
        """Cut several utterances' alignments into the timed units that `forward` takes.

        Args:
            alignments: for each utterance, a `Segmentation` or the (frames,) states of a `Hypothesis`.
        """
        return TimedUnits(*(part.to(self.whiteners.device) for part in self.inventory.cut(alignments)))

    def forward(self, timed: TimedUnits) -> Tensor:
        """Synthesise (frames, values) spectral shapes for the timed units, one utterance after another."""
        return self.networks(self.inputs(timed, self.coarticulation(timed)), timed.units[timed.owners])

    def inputs(self, timed: TimedUnits, trajectories: Tensor) -> Tensor:
        """Return the networks' inputs: the positions, and the velocities too if the spectra have deltas."""
        if not self.differences:
            return trajectories
        before, after = adjacent_frames(timed)
        return torch.cat([trajectories, 2 * (trajectories[after] - trajectories[before])], 1)

    def shapes(self, spectra: Tensor) -> Tensor:
        """Subtract from each log spectrum its mean over the bands. Deltas are left as they are."""
        static = spectra[:, : self.bands]
        return torch.cat([static - static.mean(1, keepdim=True), spectra[:, self.bands :]], 1)

    def frame_errors(self, synthesised: Tensor, units: Tensor, spectra: Tensor) -> Tensor:
        """Compute each frame's weighted errors of shape and of energy, as (frames, 2).

        They are Ks sum ((s - (t - mean t)) / sigma_s)^2 and Ke sum ((e - t) / sigma_e)^2, for the synthesised shape
        s, the observed spectrum t and the unit's mean spectrum e.
        """
        shape, energy = self._deviations(synthesised, units, spectra, self.log_variances)
        return torch.stack([self.weights[0] * shape, self.weights[1] * energy], 1)

    def _deviations(
        self, synthesised: Tensor, units: Tensor, spectra: Tensor, with_log_variances: bool
    ) -> tuple[Tensor, Tensor]:
        """Compute each frame's errors of shape and of energy, before they are weighted."""
        blocks = Blocks.of(units, len(self.whiteners))
        # Gradients must not reach the entries that the covariance's form keeps at 0.
        roots = self.whiteners.tril() if self.is_full else self.whiteners.diagonal(0, 1, 2).diag_embed()
        residuals = blocks.pack(synthesised - self.shapes(spectra))
        whitened = einsum(
            residuals, roots[blocks.units], "blocks frames row, blocks row column -> blocks frames column"
        )
        shape = blocks.unpack(whitened.square().sum(2, keepdim=True))[:, 0]
        energy = (
            ((self.energy_means[units] - spectra[:, : self.bands]) / self.energy_spreads[units])
            .square()
            .sum(1)
        )
        if self.tail_degrees is not None:
            shape = (self.tail_degrees + spectra.shape[1]) * (shape / self.tail_degrees).log1p()
        if with_log_variances:
            shape = shape - 2 * roots.diagonal(0, 1, 2).abs().log().sum(1)[units]
            energy = energy + 2 * self.energy_spreads.abs().log().sum(1)[units]
        return shape, energy

    def rescore(
        self, features: Tensor, tree: PhoneGraph, alignments: Sequence[Tensor], transition_weight: float
    ) -> Tensor:
        """Score each hypothesis along the first pass's alignment of it."""
        return -self.errors(features, alignments).cpu()

    def criterion(self, competitors: Competitors) -> Criterion:
        """Return the log likelihood of the spectra, up to a constant, along the first pass's alignment."""
        return Criterion(self._aligned_units, self.log_likelihood, needs_alignments=True)

    def _aligned_units(self, alignments: Sequence[StateAlignment]) -> TimedUnits:
        return self.units([alignment.states for alignment in alignments])

    def log_likelihood(self, spectra: Tensor, timed: TimedUnits, lengths: Tensor) -> Tensor:
        """Compute each utterance's log likelihood, up to a constant, differentiably in every parameter.

        The log variances always count here, or the errors would fall just by widening every variance.

        Args:
            spectra: a padded (batch, frames, values) batch of log spectra.
            timed: what `units` made of the batch's alignments.
            lengths: the (batch,) frames in each utterance.
        """
        frames = torch.cat(
            [utterance[:length] for utterance, length in zip(spectra, lengths.tolist(), strict=True)]
        )
        shape, energy = self._deviations(self(timed), timed.units[timed.owners], frames, True)
        return shape.new_zeros(len(spectra)).index_add(
            0, timed.utterances[timed.owners], -(shape + energy) / 2
        )

    def errors(self, spectra: Tensor, alignments: Sequence[Tensor | Segmentation]) -> Tensor:
        """Measure how far each hypothesis's synthesised spectra are from one utterance's.

        Args:
            spectra: the utterance's (frames, values) log spectra.
            alignments: for each hypothesis, a `Segmentation` or (frames,) states. Each must cover all the frames.

        Returns:
            (hypotheses, 2) weighted errors of shape and of energy. Lower is better.
        """
        if len(alignments) > (step := _FRAMES_AT_ONCE // len(spectra) + 1):
            return torch.cat(
                [self.errors(spectra, alignments[at : at + step]) for at in range(0, len(alignments), step)]
            )
        timed, frames = self.units(alignments), len(spectra)
        if int(timed.durations.sum()) != frames * len(alignments):
            raise InputError(f"each alignment must cover the {frames} frames of the spectra")
        inputs, (distinct, copy_of) = (
            self.inputs(timed, self.coarticulation(timed)),
            self._distinct(timed, frames),
        )

        # Each distinct segment is scored once, with a frame more on either side for its boundaries to move into.
        widths = timed.durations[distinct] + 2
        owners, firsts = torch.repeat_interleave(widths), widths.cumsum(0) - widths
        offsets, segments = (
            torch.arange(len(owners), device=owners.device) - firsts[owners] - 1,
            distinct[owners],
        )
        times = (timed.starts[segments] % frames + offsets).clamp(0, frames - 1)
        synthesised = self.networks(
            inputs[timed.utterances[segments] * frames + times], timed.units[segments]
        )
        errors = self.frame_errors(synthesised, timed.units[segments], spectra[times]).double()
        inside = (offsets >= 0) & (offsets < widths[owners] - 2)
        totals = errors.new_zeros(len(distinct), 2).index_add(0, owners, errors * inside[:, None])[copy_of]
        if self.shift_boundaries:
            totals = totals + self._shifted(timed, errors, firsts[copy_of])
        return totals.new_zeros(len(alignments), 2).index_add(0, timed.utterances, totals)

    @torch.no_grad()
    def start(self, units: Tensor, spectra: Tensor) -> None:
        """Fit the energy model, and make each network give its unit's mean shape."""
        static = spectra[:, : self.bands]
        self.energy_means.copy_(self._backed_off(units, static))
        self.energy_spreads.copy_(
            self._backed_off(units, (static - self.energy_means[units]) ** 2).sqrt().clamp_min(1e-2)
        )
        self.networks.second.zero_()
        self.networks.second_bias.copy_(self._backed_off(units, self.shapes(spectra))[:, None])

    @torch.no_grad()
    def fit_variances(self, units: Tensor, residuals: Tensor) -> None:
        blocks, identity = (
            Blocks.of(units, len(self.whiteners)),
            torch.eye(residuals.shape[1], device=units.device),
        )
        packed = blocks.pack(residuals)
        products = einsum(packed, packed, "blocks frames row, blocks frames column -> blocks row column")
        scatter = torch.zeros_like(self.whiteners).index_add_(0, blocks.units, products).double()
        prior = _COVARIANCE_PRIOR_FRAMES if self.is_full else _PRIOR_FRAMES
        counts = units.bincount(minlength=len(scatter))[:, None, None]
        covariances = (scatter + prior * scatter.sum(0) / len(units)) / (counts + prior)
        # A shape sums to zero, so without a floor its full covariance would be singular.
        covariances = (covariances if self.is_full else covariances * identity) + 1e-3 * identity
        self.whiteners.copy_(torch.linalg.cholesky(covariances.inverse()))

    def _backed_off(self, units: Tensor, values: Tensor) -> Tensor:
        """Average the values by unit. A rare unit backs off to its phone's mean, and a rare phone to the global one."""
        phone_of, means = (
            self.inventory.phone_of.to(units.device),
            values.mean(0).expand(len(self.whiteners), -1),
        )
        for group_of in (phone_of, torch.arange(len(phone_of), device=units.device)):
            sums = values.new_zeros(means.shape).index_add_(0, group_of[units], values)[group_of]
            counts = group_of[units].bincount(minlength=len(means))[group_of, None]
            means = (sums + _PRIOR_FRAMES * means) / (counts + _PRIOR_FRAMES)
        return means

    def _distinct(self, timed: TimedUnits, frames: int) -> tuple[Tensor, Tensor]:
        """Group the segments that agree in all neighbours that can affect them, so that each group is scored once.

        Returns one segment of each group, and each segment's group.
        """
        reach = self.coarticulation.smoothing + 3 + bool(self.differences)
        keys = (timed.units * frames + timed.starts % frames) * (frames + 1) + timed.durations
        return distinct_rows(
            torch.stack([keys[timed.neighbours(step)] for step in range(-reach, reach + 1)], 1)
        )

    def _shifted(self, timed: TimedUnits, errors: Tensor, firsts: Tensor) -> Tensor:
        """Return the (segments, 2) change in the errors if each segment's end moves by a frame where that helps."""
        following, shifts = timed.neighbours(1), self.inventory.shifts.to(errors.device)[timed.units]
        may_move = (following > torch.arange(len(following), device=errors.device)) & (
            shifts | shifts[following]
        )
        last, next_first = firsts + timed.durations, firsts[following] + 1
        changes = torch.stack(
            [
                errors.new_zeros(len(last), 2),
                # A segment must keep a frame, even if it loses one at each end.
                (errors[next_first - 1] - errors[last]) * (may_move & (timed.durations > 2))[:, None],
                (errors[last + 1] - errors[next_first])
                * (may_move & (timed.durations[following] > 1))[:, None],
            ]
        )
        best = repeat(changes.sum(2).argmin(0), "segments -> 1 segments errors", errors=2)
        return changes.gather(0, best)[0]
