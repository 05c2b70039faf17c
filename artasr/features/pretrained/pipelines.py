"""Encoders from torchaudio's pipelines, such as HUBERT_BASE."""

from collections.abc import Mapping, Sequence
from typing import Any

from artasr.errors import InputError
from artasr.features.pretrained.backbone import Backbone, chosen_layers
from artasr.features.pretrained.steps import SAMPLE_RATE
from artasr.features.pretrained.wav2vec2 import Wav2Vec2Backbone
from artasr.features.signals import torchaudio_module

_WAVEFORM_EPSILON = 1e-5  # of torch's layer_norm, which the pipelines use


def load(name: str, layers: int | Sequence[int]) -> Backbone:
    """Load the pipeline with this name, whose weights torchaudio downloads once."""
    pipelines = torchaudio_module("pipelines")
    bundles = {key: one for key, one in vars(pipelines).items() if isinstance(one, pipelines.Wav2Vec2Bundle)}
    if (bundle := bundles.get(name.upper())) is None:
        raise InputError(
            f"{name}: is none of torchaudio's wav2vec 2.0, HuBERT and WavLM pipelines; "
            f"choose from {', '.join(sorted(bundles))}"
        )
    if bundle.sample_rate != SAMPLE_RATE:
        raise InputError(f"{name}: reads audio at {bundle.sample_rate} Hz; choose a model for 16000 Hz")
    try:
        model = bundle.get_model()
    except Exception as error:  # a failed download or a broken archive can raise nearly anything
        raise InputError(
            f"{name}: torchaudio cannot fetch its weights ({' '.join(str(error).split())[:200]}); check the "
            "connection, or put a whole copy of its file in $TORCH_HOME/hub/checkpoints"
        ) from error
    standardises = getattr(model, "normalize_waveform", False)
    model = getattr(model, "model", model)  # such a model is wrapped
    config = _factory_arguments(model)
    architecture = {
        "library": "torchaudio",
        "family": "wavlm" if "encoder_num_buckets" in config else "wav2vec2",
        "depth": config["encoder_num_layers"],
        "config": config,
        "norm_first": config["encoder_layer_norm_first"],
        "waveform_epsilon": _WAVEFORM_EPSILON if standardises else None,
    }
    return _backbone(model, architecture, chosen_layers(name, layers, config["encoder_num_layers"]))


def untrained(architecture: Mapping[str, Any], layers: Sequence[int]) -> Backbone:
    """Make the network that `load` once gave, with random weights, from no file."""
    models = torchaudio_module("models")
    factory = models.wavlm_model if architecture["family"] == "wavlm" else models.wav2vec2_model
    model = factory(**architecture["config"] | {"encoder_num_layers": max(*layers, 1)})
    return _backbone(model, architecture, layers)


def _backbone(model: Any, architecture: Mapping[str, Any], layers: Sequence[int]) -> Backbone:
    parts = model.feature_extractor.conv_layers, model.encoder.feature_projection, model.encoder.transformer
    return Wav2Vec2Backbone(*parts, architecture, layers)


def _factory_arguments(model: Any) -> dict[str, Any]:
    """Read off a model the arguments that made it, since its bundle keeps them private."""
    blocks, transformer = model.feature_extractor.conv_layers, model.encoder.transformer
    layer, positions = transformer.layers[0], transformer.pos_conv_embed.conv
    arguments = {
        "extractor_mode": "group_norm" if hasattr(blocks[0].layer_norm, "num_groups") else "layer_norm",
        "extractor_conv_layer_config": [
            [one.conv.out_channels, one.kernel_size, one.stride] for one in blocks
        ],
        "extractor_conv_bias": blocks[0].conv.bias is not None,
        "encoder_embed_dim": positions.out_channels,
        "encoder_projection_dropout": model.encoder.feature_projection.dropout.p,
        "encoder_pos_conv_kernel": positions.kernel_size[0],
        "encoder_pos_conv_groups": positions.groups,
        "encoder_num_layers": len(transformer.layers),
        "encoder_num_heads": layer.attention.num_heads,
        "encoder_attention_dropout": layer.attention.dropout,
        "encoder_ff_interm_features": layer.feed_forward.intermediate_dense.out_features,
        "encoder_ff_interm_dropout": layer.feed_forward.intermediate_dropout.p,
        "encoder_dropout": layer.dropout.p,
        "encoder_layer_norm_first": layer.layer_norm_first,
        "encoder_layer_drop": 0.0,
        "aux_num_out": None,
    }
    if hasattr(layer.attention, "num_buckets"):
        arguments["encoder_num_buckets"] = layer.attention.num_buckets
        arguments["encoder_max_distance"] = layer.attention.max_distance
    return arguments
