"""A hidden environment for each utterance, such as its speaker, channel or noise.

After Gong, Illina and Haton, "Modeling long term variability information in mixture stochastic trajectory
framework".
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import torch
from einops import rearrange, repeat
from torch import Tensor, nn

from artasr.decoding.evidence import Evidence
from artasr.errors import InputError
from artasr.features.clustering import lbg, nearest
from artasr.graphs import Topology
from artasr.graphs.topology import allophone_names
from artasr.models.acoustic_model import BatchEvidence, EMModel, Weigh, fit_statistics, sum_environments
from artasr.models.gaussians import Gaussians
from artasr.models.trajectory import TrajectoryModel
from artasr.values import Size

_MEASUREMENT_FLOOR = 0.05  # the lowest variance of y, as a share of that over all utterances


class EnvironmentMixture(EMModel):
    """A mixture of acoustic models, one for each hidden environment such as a speaker, a channel or a noise.

    p(X, y) = sum_e Pr(e) p(y | e) p(X | e), where X is an utterance's frames, y is its mean cepstrum, and each
    environment e has its own model of every phone.

    Args:
        phones: the phones' names.
        dimensions: the number of values in each stream of a frame. The last stream is y, which is the same
            throughout an utterance.
        environments: the number of environments.
        member: the kind of model within an environment, "trajectory" or "hmm".
        tying: for triphones, the (left phones, phones, right phones) allophone of each phone in each context.
        settings: further arguments of the member model.
    """

    kind = "environments"
    scores_by_frame = False

    def __init__(
        self,
        phones: Sequence[str],
        dimensions: Sequence[int],
        environments: Size = 2,
        member: str = "trajectory",
        tying: Tensor | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(
            phones=list(phones),
            dimensions=list(dimensions),
            environments=environments,
            member=member,
            tying=tying,
            **settings,
        )
        phones = allophone_names(phones, tying)
        if member not in ("trajectory", "hmm") or environments < 1:
            raise InputError("model.member must be trajectory or hmm, and model.environments at least 1")
        if len(dimensions) < 2:
            raise InputError("environments need each utterance's mean; set normalisation.keep_mean=13")
        self.environments, self.widths = environments, [sum(dimensions[:-1]), dimensions[-1]]
        # One model holds all environments' phones, so that they can share parameters.
        names = [_name(phone, environment) for environment in range(environments) for phone in phones]
        self.members = EMModel.build(member, phones=names, dimensions=self.widths[0], **settings)
        self.logits = nn.Parameter(torch.zeros(environments))
        self.measurements = Gaussians(environments, dimensions[-1], "full")
        nn.init.normal_(self.measurements.means, std=dimensions[-1] ** -0.5)  # equal ones would never part
        whole = self.members.topology
        parts = (
            part[: len(part) // environments] for part in (whole.state_phones, whole.sources, whole.targets)
        )
        self.topology = Topology(tuple(phones), *parts).with_allophones(tying)

    @classmethod
    def argument_types(cls, arguments: Mapping[str, Any]) -> dict[str, Any]:
        member = EMModel.of_kind(arguments.get("member", "trajectory"))
        return member.argument_types(arguments) | super().argument_types(arguments)

    def forward(
        self, features: Tensor, lengths: Tensor | None = None, columns: Tensor | None = None
    ) -> Tensor:
        """Score a batch as the member model does. The last axis holds each environment's pdfs in turn."""
        return self.members(features[..., : self.widths[0]], lengths, columns)

    def log_transitions(self) -> Tensor:
        return self.members.log_transitions()

    def log_priors(self, features: Tensor) -> Tensor:
        """Compute log Pr(e) p(y | e), as (batch, environments)."""
        return self.logits.log_softmax(0) + self.measurements(features[:, 0, self.widths[0] :])

    def graphs(self, phone_graphs: Sequence[Any]) -> Any:
        """Compile a batch of phone graphs or `Segmentation`s, with a copy of each for every environment."""
        return self.members.graphs(
            [
                replace(spoken, phones=tuple(phone and _name(phone, environment) for phone in spoken.phones))
                for spoken in map(self.topology.in_context, phone_graphs)
                for environment in range(self.environments)
            ]
        )

    def log_likelihood(self, features: Tensor, graphs: Any, lengths: Tensor | None = None) -> Tensor:
        totals = self.members.log_likelihood(*self._copies(features, graphs, lengths))
        return sum_environments(self.log_priors(features) + self._by_environment(totals))

    def batch_evidence(self, features: Tensor, lengths: Tensor | None = None) -> list[BatchEvidence]:
        parts = (
            whole.chunk(self.environments, -1) for whole in (self(features, lengths), self.log_transitions())
        )
        return [BatchEvidence(*fields) for fields in zip(*parts, self.log_priors(features).T, strict=True)]

    def evidence(self, features: Tensor, columns: Tensor | None = None) -> list[Evidence]:
        count, found = self.topology.num_states, []
        columns = torch.arange(count, device=features.device) if columns is None else columns
        for environment, log_prior in enumerate(self.log_priors(features[None])[0].tolist()):
            ((scores, log_transitions, *_),) = self.members.evidence(
                features[:, : self.widths[0]], columns + environment * count
            )
            if isinstance(scores, Tensor):
                log_transitions = log_transitions.chunk(self.environments)[environment]
            found.append(Evidence(scores, log_transitions, log_prior))
        return found

    @torch.no_grad()
    def segment(self, features: Tensor, graphs: Any, lengths: Tensor) -> tuple[Tensor, list[Any]]:
        """Segment each utterance in its best environment, as `TrajectoryModel.segment` does.

        The member must be a trajectory model. The scores include log Pr(e) p(y | e).
        """
        best, found = cast(TrajectoryModel, self.members).segment(*self._copies(features, graphs, lengths))
        best, choices = (self.log_priors(features) + self._by_environment(best)).max(1)
        chosen = [found[row * self.environments + choice] for row, choice in enumerate(choices.tolist())]
        plain = self.topology.plain_names
        return best, [
            replace(timed, phones=tuple(plain[name.rpartition(" ")[0]] for name in timed.phones))
            for timed in chosen
        ]

    def grow(self, size: int) -> None:
        self.members.grow(size)

    def count_densities(self) -> int:
        return self.members.count_densities()

    def flat_start(self, mean: Tensor, variance: Tensor) -> None:
        self.members.flat_start(mean[: self.widths[0]], variance[: self.widths[0]])

    @torch.no_grad()
    def cluster(self, measurements: Tensor) -> None:
        """Initialise the environments as the LBG clusters of y, given as (utterances, dimensions)."""
        self.measurements.flat_start(
            measurements.mean(0), measurements.var(0, correction=0), _MEASUREMENT_FLOOR
        )
        cells = nearest(measurements, lbg(measurements, self.environments))
        expanded = self.measurements.expand(measurements.double())
        self._maximise_environments(
            expanded.new_zeros(self.environments, expanded.shape[1]).index_add(0, cells, expanded)
        )

    @torch.no_grad()
    def expect(
        self, features: Tensor, graphs: Any, lengths: Tensor, weigh: Weigh | None = None
    ) -> dict[str, Tensor]:
        """Run the E step on a batch. The arguments and the result are those of `EMModel.expect`.

        An utterance's posterior over environments depends on y and on all its frames, and weighs its statistics.
        """
        joint, posteriors = self.log_priors(features).double(), []

        def weigh_copies(totals: Tensor) -> Tensor:
            joint.add_(self._by_environment(totals))
            posteriors.append(
                joint.softmax(1).nan_to_num(0) * (weigh or torch.ones_like)(joint.logsumexp(1))[:, None]
            )
            return rearrange(posteriors[0], "batch environments -> (batch environments)").to(totals)

        statistics = self.members.expect(*self._copies(features, graphs, lengths), weigh_copies)
        measured = self.measurements.expand(features[:, 0, self.widths[0] :].double())
        return {
            **statistics,
            "measurements": posteriors[0].T @ measured,
            **fit_statistics(joint.logsumexp(1), lengths),
        }

    def maximise(self, statistics: dict[str, Tensor], growth: float = 0.0) -> None:
        self._maximise_environments(statistics["measurements"])
        self.members.maximise(statistics, growth)

    @torch.no_grad()
    def _maximise_environments(self, sums: Tensor) -> None:
        """Re-estimate Pr(e) and p(y | e) by equations 21 to 23, with each utterance counted once."""
        self.logits.copy_((sums[:, 0] / sums[:, 0].sum()).clamp_min(1e-12).log())
        self.measurements.maximise(sums)

    def _copies(self, features: Tensor, graphs: Any, lengths: Any) -> tuple[Tensor, Any, Any]:
        """Repeat each utterance for every environment, to match the batch that `graphs` compiled."""
        frames, count = features[..., : self.widths[0]], self.environments
        if lengths is not None:
            lengths = repeat(torch.as_tensor(lengths), "batch -> (batch environments)", environments=count)
        frames = repeat(
            frames, "batch frames dimensions -> (batch environments) frames dimensions", environments=count
        )
        return frames.contiguous(), graphs, lengths

    def _by_environment(self, totals: Tensor) -> Tensor:
        return rearrange(totals, "(batch environments) -> batch environments", environments=self.environments)


def _name(phone: str, environment: int) -> str:
    return f"{phone} {environment}"
