"""The Gaussian-mixture HMM: flat start, Baum-Welch with growing mixtures, and optionally gradient ascent."""

from collections.abc import Mapping
from typing import Any

from artasr.data.corpus import Utterance
from artasr.models import GaussianHMM
from artasr.models.acoustic_model import EMModel
from artasr.training.workbench import Workbench


def train_hmm(bench: Workbench) -> None:
    if not bench.is_new:
        # The given model has probably heard the development speakers, so its weights are kept too.
        if epochs := bench.config.gradient.epochs:
            bench.train_by_gradient("gradient", bench.everything, epochs)
        return
    model = bench.model_as(GaussianHMM)
    model.flat_start(*bench.mean_and_variance)
    bench.train_by_em("em", model, bench.fitting, growth_schedule(bench.config.em.iterations))
    finish(bench, model)


def finish(bench: Workbench, model: EMModel, labels: Mapping[Utterance, Any] | None = None) -> None:
    """Any gradient ascent, the decoding weights, and the last passes over all the data."""
    if epochs := bench.config.gradient.epochs:
        bench.train_by_gradient("gradient", bench.fitting, epochs)
    bench.choose_weights()

    # The development speakers have done their job, and now join the training data.
    if bench.config.final_passes and epochs:
        bench.train_by_gradient("final", bench.everything, bench.config.final_passes)
    else:
        bench.train_by_em("final", model, bench.everything, [0.0] * bench.config.final_passes, labels)


def growth_schedule(iterations: int, begin: float = 0.15, end: float = 0.9) -> list[float]:
    """Single Gaussians find the alignment first, then mixtures grow evenly, and the last iterations settle."""
    done = [(iteration + 1) / iterations for iteration in range(iterations - 1)]
    return [min(max((share - begin) / (end - begin), 0.0), 1.0) for share in done] + [0.0] * min(
        iterations, 1
    )
