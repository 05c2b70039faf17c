"""A network trained by lattice-free MMI, and held to an aligner's times by cross-entropy."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from artasr.data.corpus import Utterance
from artasr.data.feature_store import FeatureStore
from artasr.errors import InputError
from artasr.models import LatticeFreeMMI, NeuralModel
from artasr.models.tying import columns_of
from artasr.training.augmentation import NO_TARGET, AugmentedBatches, Masking
from artasr.training.modules import GradientAscent
from artasr.training.muon import Muon
from artasr.training.recipes.alignments import state_alignments
from artasr.training.recipes.articulators import follow_articulators
from artasr.training.recipes.tier_outputs import add_tier_outputs, tier_classes, tune_tier_outputs
from artasr.training.settings import plain
from artasr.training.workbench import Workbench

_BEAM_PER_WEIGHT = 15.0
_WARM_UP = 0.08  # of a stage's steps


def train_neural(bench: Workbench) -> None:
    config, settings = bench.config, bench.config.neural
    bench.model_as(NeuralModel)
    if bench.is_new and settings.tiers.enabled:
        add_tier_outputs(bench)
    model = bench.model_as(NeuralModel)
    targets = {
        one: columns_of(model.topology, own) for one, own in state_alignments(bench, model.topology).items()
    }
    if bench.is_new:
        counts = 1 + sum(own.bincount(minlength=model.sizes[0]) for own in targets.values()) + torch.zeros(())
        model.log_priors.copy_((counts / counts.sum()).log())
        if settings.encoder_weights is not None:
            _load_encoder(model, Path(settings.encoder_weights).expanduser())
    if settings.encoder_learning_rate == 0:
        model.encoder.requires_grad_(False)
    stores = _stores(bench)
    masking = Masking(**plain(settings.masking))
    if model.takes_waveform:
        masking = masking._replace(band_masks=0)

    def train(
        stage: str, utterances: Sequence[Utterance], epochs: int, first_rate: float, last_rate: float
    ) -> None:
        def schedule(done: float) -> float:
            return min(done / _WARM_UP, 1) * (first_rate + done * (last_rate - first_rate))

        loss, plain_batches = bench.mmi_batches(utterances, settings.batch_frames, settings.boost)
        batches = AugmentedBatches(plain_batches, stores, masking, targets)
        module = GradientAscent(
            model, lambda _: _optimiser(bench, model), _objective(bench, loss), schedule=schedule
        )
        bench.fitter.fit(
            stage, module, batches, epochs, gradient_clip_val=5, precision=precision_for(bench.fitter.device)
        )

    if bench.is_new:
        # The rate falls along one line to 0, on which the choice of weights is only a halt.
        left = config.final_passes / max(settings.epochs + config.final_passes, 1)
        train("network", bench.fitting, settings.epochs, 1, left)
        _choose_weights(bench)
        tune_tier_outputs(bench)
        if config.final_passes:
            bench.final_stages.append(lambda: train("final", bench.everything, config.final_passes, left, 0))
    else:
        train("network", bench.for_fine_tuning, settings.epochs, 1, 0)
    if model.path_dimensions:
        bench.final_stages.append(lambda: follow_articulators(bench))


def precision_for(device: torch.device) -> str:
    """Only the network runs in half precision. Its scores reach the kernels as float32."""
    if device.type != "cuda":
        return "32-true"
    return "bf16-mixed" if torch.cuda.is_bf16_supported(including_emulation=False) else "16-mixed"


def _choose_weights(bench: Workbench) -> None:
    """A network that had little data is too sure of itself, and needs a language weight that the beam cannot hold."""
    bench.choose_weights()
    search = bench.recogniser.search
    if (beam := _BEAM_PER_WEIGHT * search.language_weight) > search.beam:
        bench.recogniser.search = replace(search, beam=beam)
        bench.choose_weights()


def _objective(bench: Workbench, loss: LatticeFreeMMI) -> Callable[..., Tensor]:
    settings, classes = bench.config.neural, tier_classes(bench)
    weights = [settings.cross_entropy_weight, *(settings.tiers.weight / len(classes) for _ in classes)]

    def objective(model: NeuralModel, features: Tensor, labels: Any, lengths: Tensor) -> Tensor:
        (graphs, targets), outputs = labels, model.log_posteriors(features, lengths)
        total, known = loss(model.scores(outputs[0]), graphs, lengths), targets != NO_TARGET
        for weight, own, wanted in zip(
            weights, outputs, [targets, *(one[targets] for one in classes)], strict=True
        ):
            total = total + weight * (own.gather(2, wanted.clamp_min(0)[..., None])[..., 0] * known).sum(1)
        return total

    return objective


def _optimiser(bench: Workbench, model: NeuralModel) -> torch.optim.Optimizer:
    settings = bench.config.neural
    rate = (
        settings.learning_rate if settings.encoder_learning_rate is None else settings.encoder_learning_rate
    )
    if rate == 0:
        model.encoder.eval()
    groups = [
        {"params": [*model.output.parameters(), *model.reader.parameters()]},
        {"params": list(model.encoder.parameters()), "lr": rate, "orthogonal": settings.optimiser == "muon"},
    ]
    return Muon(groups, settings.learning_rate, (0.9, 0.98), weight_decay=settings.weight_decay, foreach=True)


def _stores(bench: Workbench) -> dict[FeatureStore, float]:
    """The features at each speed, with their odds. Some are normalised as if the speaker had said nothing else."""
    normaliser, share, stores = bench.recogniser.normaliser, bench.config.neural.alone_share, {}
    for speed in bench.config.neural.speeds:
        store = bench.store
        if speed != 1:
            store = FeatureStore(bench.corpus, bench.everything, bench.recogniser.front_end, speed)
            store.normalise_with(normaliser)
        stores[store] = 1 - share
        if share and normaliser.pools_speakers:
            stores[alone := copy.copy(store)] = share
            alone.normalise_with(normaliser, alone=True)
    return stores


def _load_encoder(model: NeuralModel, path: Path) -> None:
    try:
        model.encoder.load_state_dict(torch.load(path, map_location="cpu", weights_only=True))
    except Exception as error:  # a broken archive or pickle can raise nearly anything
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{path}: holds no weights for this encoder ({cause}); write it with torch.save(encoder.state_dict(), FILE)"
        ) from error
