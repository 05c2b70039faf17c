"""Continuity maps: codebooks, a start in closed form, the paper's two steps in turn, and then the phones."""

from collections.abc import Mapping, Sequence
from functools import partial

import torch

from artasr.data.corpus import Utterance
from artasr.graphs import Segmentation
from artasr.graphs.lexicon import SILENCE
from artasr.models import ContinuityMap
from artasr.models.continuity import estimation
from artasr.training.modules import Alternation, GradientAscent
from artasr.training.path_evaluation import (
    find_paths,
    leave_out_likelihood,
    phone_overlaps,
)
from artasr.training.recipes.alignments import segmentations
from artasr.training.recipes.articulators import follow_articulators
from artasr.training.workbench import Workbench

_CODEBOOK_FRAMES = 50_000


def train_continuity(bench: Workbench) -> None:
    model = bench.model_as(ContinuityMap)
    if bench.is_new:
        _train_map(bench, model, segmentations(bench) if bench.is_supervised else None)
    bench.final_stages.append(lambda: follow_articulators(bench))


def start_map(bench: Workbench, model: ContinuityMap, given: Mapping[Utterance, Segmentation]) -> None:
    """The codebooks, and the means in closed form."""
    step = sum(map(bench.store.length, bench.fitting)) // _CODEBOOK_FRAMES + 1
    frames = torch.cat(
        [bench.store[one][number % step :: step].clone() for number, one in enumerate(bench.fitting)]
    )
    for quantiser, part in zip(model.quantisers, frames.tensor_split(len(model.quantisers), 1), strict=True):
        quantiser.fit(part.to(bench.fitter.device))
    start = Alternation(model, estimation.smoothness_sums, estimation.start_in_closed_form)
    bench.fitter.fit(
        "start", start, bench.batches(model, bench.fitting, bench.config.em.batch_frames, given), 1
    )


def _train_map(
    bench: Workbench, model: ContinuityMap, labels: Mapping[Utterance, Segmentation] | None
) -> None:
    config = bench.config
    # MALCOM has no stream that reads labels, so any will do.
    given = labels or {one: Segmentation((SILENCE,), (bench.store.length(one),)) for one in bench.everything}

    def alternate(stage: str, utterances: Sequence[Utterance], passes: int) -> None:
        if model.path_prior == "map":
            batches = bench.batches(model, utterances, config.em.batch_frames, given)
            bench.fitter.fit(
                stage, Alternation(model, estimation.path_sums, estimation.fit_to_paths), batches, passes
            )
        else:
            optimiser = partial(torch.optim.Adam, lr=config.gradient.learning_rate)
            batches = bench.batches(model, utterances, config.gradient.batch_frames, given)
            bench.fitter.fit(
                stage,
                GradientAscent(model, optimiser, estimation.joint_log_likelihood, estimation.fix_gauge),
                batches,
                passes,
            )
        if labels is not None:
            # A spring's targets come from the phones' Gaussians, so these are first fitted without it.
            for spring_hz in dict.fromkeys([None, model.spring_hz]):
                model.spring_hz = spring_hz
                module = Alternation(model, estimation.phone_sums, estimation.fit_phones)
                bench.fitter.fit(f"{stage}-phones", module, batches, 1)

    start_map(bench, model, given)
    alternate("map", bench.fitting, config.em.iterations)
    if labels is not None:
        bench.choose_weights()
        bench.analyses["phone_overlaps"] = phone_overlaps(
            find_paths(model, bench.store, bench.development), labels
        )
    development = leave_out_likelihood(bench.recogniser, bench.store, bench.development)
    bench.metrics.setdefault("development", {}).update(development)
    if config.final_passes:
        bench.final_stages.append(lambda: alternate("final", bench.everything, config.final_passes))
