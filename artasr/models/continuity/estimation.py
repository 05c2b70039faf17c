"""Estimating a continuity map. Each step has sums that add up over batches, and an update from them."""

import torch
from einops import rearrange, reduce
from torch import Tensor

from artasr.errors import InputError
from artasr.models.continuity.model import ContinuityMap
from artasr.models.neural.encoding import inside

Sums = dict[str, Tensor]

_PRIOR_FRAMES = 10.0  # of pooled statistics, which keep a rare category's covariance well conditioned


@torch.no_grad()
def smoothness_sums(model: ContinuityMap, features: Tensor, states: Tensor | None, lengths: Tensor) -> Sums:
    """Accumulate the categories' counts, and the scatter of their shares below the cut-off."""
    basis = model.basis(features, lengths)
    shares = torch.cat(model.observe(features, states), 2) * basis.inside[..., None]
    smooth = rearrange(basis.analyse(shares), "batch cosines categories -> (batch cosines) categories")
    return {
        "smooth": (smooth.T @ smooth).double(),
        "counts": reduce(shares, "batch frames categories -> categories", "sum").double(),
        "frames": lengths.sum(),
    }


@torch.no_grad()
def start_in_closed_form(model: ContinuityMap, sums: Sums) -> None:
    """Take the means that keep most of their variance under the cut-off, which is an eigenproblem."""
    counts, frames = sums["counts"], sums["frames"]
    scales = (counts + 1).rsqrt()
    smooth = (sums["smooth"] - torch.outer(counts, counts) / frames) * torch.outer(scales, scales)
    kept, axes = (part[..., -model.map_dimensions :].flip(-1) for part in torch.linalg.eigh(smooth))
    # The means are scaled so that the paths have unit variance.
    means = scales[:, None] * axes * len(model.streams) * (frames / kept.clamp_min(1e-6)).sqrt()
    sizes = [len(stream.logits) for stream in model.streams]
    for stream, stream_means, stream_counts in zip(
        model.streams, means.split(sizes), counts.split(sizes), strict=True
    ):
        (stream.centres if stream.is_shared else stream.gaussians.means).copy_(stream_means)
        stream.logits.copy_((stream_counts + 0.1).log())


@torch.no_grad()
def path_sums(model: ContinuityMap, features: Tensor, states: Tensor | None, lengths: Tensor) -> Sums:
    """Find the paths (the paper's step 1), and accumulate the statistics that step 2 needs."""
    shares, unpadded = model.observe(features, states), inside(lengths, features.shape[1])
    paths = model.solve(shares, lengths)
    positions = paths[unpadded]
    return {
        **{
            f"stream {number}": stream.statistics(positions, shares[number][unpadded])
            for number, stream in enumerate(model.streams)
        },
        "sum": positions.sum(0).double(),
        "products": (positions.T @ positions).double(),
        "log_likelihood": model.log_probabilities(paths, shares)[unpadded].double().sum(),
        "frames": lengths.sum(),
    }


@torch.no_grad()
def fit_to_paths(model: ContinuityMap, sums: Sums) -> None:
    """Re-estimate the map (step 2) under its own prior, and whiten the paths to fix the free affine transform."""
    for number, stream in enumerate(model.streams):
        stream.maximise(sums[f"stream {number}"], _PRIOR_FRAMES)
    mean = sums["sum"] / sums["frames"]
    factor, failed = torch.linalg.cholesky_ex(sums["products"] / sums["frames"] - torch.outer(mean, mean))
    if failed:
        raise InputError("the recordings are too few or too alike for this map; lower model.map_dimensions")
    for stream in model.streams:
        stream.transform(mean, factor.inverse().T)


def joint_log_likelihood(
    model: ContinuityMap, features: Tensor, states: Tensor | None, lengths: Tensor
) -> Tensor:
    """Find the paths (step 1), and return the (batch,) log P(c, f | paths) that the paper's step 2 ascends.

    The paths are held still: no gradient flows through them.
    """
    shares = model.observe(features, states)
    with torch.no_grad():
        paths = model.solve(shares, lengths)
    return (model.log_probabilities(paths, shares) * inside(lengths, features.shape[1])).sum(1)


@torch.no_grad()
def fix_gauge(model: ContinuityMap) -> None:
    """Whiten the categories' means, or gradient ascent would spread them out to escape the paths' prior."""
    means = torch.cat([stream.means for stream in model.streams]).double()
    priors = torch.cat([stream.logits.softmax(0) for stream in model.streams]).double() / len(model.streams)
    offsets = means - priors @ means
    spread = offsets.T * priors @ offsets + 1e-6 * torch.eye(model.map_dimensions).to(means)
    for stream in model.streams:
        stream.transform(priors @ means, torch.linalg.cholesky(spread).inverse().T)


@torch.no_grad()
def phone_sums(model: ContinuityMap, features: Tensor, states: Tensor, lengths: Tensor) -> Sums:
    """Accumulate statistics for the recogniser's Gaussians and transitions, along the paths of the codes alone."""
    unpadded, count = inside(lengths, features.shape[1]), model.topology.num_states
    positions, labels = model.paths(features, lengths)[unpadded], states[unpadded]
    leaves = (states != states.roll(-1, 1))[unpadded]
    return {
        "phones": model.phones.statistics(
            positions, torch.nn.functional.one_hot(labels, count).to(positions)
        ),
        "transitions": torch.bincount(2 * labels + leaves, minlength=2 * count).double(),
        "frames": lengths.sum(),
    }


def fit_phones(model: ContinuityMap, sums: Sums) -> None:
    model.phones.maximise(sums["phones"], _PRIOR_FRAMES)
    model.transitions.maximise(sums["transitions"])
