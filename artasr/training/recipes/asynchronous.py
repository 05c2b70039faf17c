"""The asynchronous HMM: synchronous streams, optionally each alone, then their product."""

import copy

from artasr.errors import InputError
from artasr.models import AsynchronousHMM
from artasr.training.recipes.stages import fine_tune, finish, growth_schedule
from artasr.training.settings import plain
from artasr.training.workbench import Workbench


def train_asynchronous(bench: Workbench) -> None:
    config, product = bench.config, bench.model_as(AsynchronousHMM)
    if bench.is_new:
        together = product.synchronous()
        together.flat_start(*bench.mean_and_variance)
        bench.train_by_em("synchronous", together, bench.fitting, growth_schedule(config.em.iterations))
    else:
        together = product
        if not together.is_synchronous:
            if not (config.mmi.epochs or config.gradient.epochs):
                raise InputError(
                    f"{config.init}: its streams already drift; give a run of experiment=synchronous, or set mmi.epochs"
                )
            fine_tune(bench)
            return
        sizes = {key: value for key, value in together.describe().items() if key not in _PRODUCT_KEYS}
        product = AsynchronousHMM.build(**sizes, **{key: plain(config.model)[key] for key in _PRODUCT_KEYS})
        bench.recogniser.model = product.to(bench.fitter.device)

    sources = [together] * len(product.dimensions)
    if config.product.band_iterations:
        sources = [_listening_to(stream, together) for stream in range(len(sources))]
        for number, source in enumerate(sources, 1):
            bench.train_by_em(f"band-{number}", source, bench.fitting, [0.0] * config.product.band_iterations)
    product.combine(sources)
    bench.train_by_em("product", product, bench.fitting, [0.0] * config.product.iterations)

    def final_em() -> None:
        for number, source in enumerate(dict.fromkeys(sources), 1):
            bench.train_by_em(f"final-{number}", source, bench.everything, [0.0] * config.final_passes)
        product.combine(sources)

    # The development speakers join in under whichever scheme came last.
    finish(bench, product, final_em=None if config.product.iterations else final_em)


_PRODUCT_KEYS = ("max_drift", "across_phones", "tied", "stream_weights")


def _listening_to(stream: int, model: AsynchronousHMM) -> AsynchronousHMM:
    alone = copy.deepcopy(model)
    alone.stream_weights = [float(other == stream) for other in range(len(model.dimensions))]
    return alone
