"""Encoders from a folder or the Hugging Face hub, through transformers. No code that comes with a model is run."""

import logging
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from artasr.errors import InputError
from artasr.features.pretrained.backbone import Backbone, chosen_layers
from artasr.features.pretrained.steps import SAMPLE_RATE
from artasr.features.pretrained.wav2vec2 import Wav2Vec2Backbone
from artasr.features.pretrained.whisper import WhisperBackbone

logger = logging.getLogger(__name__)

# How the names of transformers' classes begin, for each `model_type`.
_FAMILIES = {"wav2vec2": "Wav2Vec2", "hubert": "Hubert", "wavlm": "WavLM", "whisper": "Whisper"}
_HUB_ID = re.compile(r"\w[\w.-]*(/\w[\w.-]*)?")
_PREPROCESSOR_FILES = ("preprocessor_config.json", "processor_config.json")
_UNUSED_WEIGHTS = ("decoder.", "masked_spec_embed", "adapter.")
_WAVEFORM_EPSILON = 1e-7  # as in Wav2Vec2FeatureExtractor


def load(name: str, layers: int | Sequence[int]) -> Backbone:
    """Load the encoder in a folder, or else the one with this hub id."""
    transformers, place = _import_transformers(), _place(name)
    with _quiet(transformers):
        with _reading(name, "config.json"):
            values = transformers.PretrainedConfig.get_config_dict(place)[0]
        if (family := str(values.get("model_type"))) not in _FAMILIES:
            raise InputError(
                f'{name}: its model_type is "{family}"; choose a model of the type {", ".join(_FAMILIES)}'
            )
        with _reading(name, "config.json"):
            config = _config(transformers, family, values)
        architecture = {
            "library": "huggingface",
            "family": family,
            "depth": config.num_hidden_layers,
            "config": _network_settings(transformers, family, config.to_dict()),
        }
        chosen = chosen_layers(name, layers, config.num_hidden_layers)
        architecture |= _preprocessing(transformers, name, place, config)
        with _reading(name, "weights"):
            model, report = getattr(transformers, f"{_FAMILIES[family]}Model").from_pretrained(
                place,
                config=_cut_config(transformers, architecture, chosen),
                dtype=torch.float32,
                output_loading_info=True,
                ignore_mismatched_sizes=True,  # they are refused below, by name
            )
    # transformers would give these random values, and only log it.
    unloaded = [*report["missing_keys"], *(key for key, *_ in report["mismatched_keys"])]
    if needed := sorted(key for key in unloaded if not key.startswith(_UNUSED_WEIGHTS)):
        raise InputError(
            f"{name}: {len(needed)} of the weights that its config.json describes are missing or have another "
            f"shape, such as {needed[0]}; download or save the model again"
        )
    return _backbone(model.encoder if family == "whisper" else model, architecture, chosen)


def untrained(architecture: Mapping[str, Any], layers: Sequence[int]) -> Backbone:
    """Make the network that `load` once gave, with random weights, from no file."""
    transformers = _import_transformers()
    config, family = _cut_config(transformers, architecture, layers), architecture["family"]
    if family == "whisper":
        from transformers.models.whisper.modeling_whisper import WhisperEncoder

        return _backbone(WhisperEncoder(config), architecture, layers)
    return _backbone(getattr(transformers, f"{_FAMILIES[family]}Model")(config), architecture, layers)


def _backbone(model: Any, architecture: Mapping[str, Any], layers: Sequence[int]) -> Backbone:
    if architecture["family"] == "whisper":
        return WhisperBackbone(model, architecture, layers)
    parts = model.feature_extractor.conv_layers, model.feature_projection, model.encoder
    return Wav2Vec2Backbone(*parts, architecture, layers)


def _import_transformers() -> Any:
    try:
        import transformers
    except ImportError as error:
        raise InputError(
            "a Hugging Face encoder needs the package transformers, which does not import; "
            "run pip install transformers"
        ) from error
    return transformers


def _place(name: str) -> str:
    path = Path(name).expanduser()
    if (path / "config.json").is_file():
        return str(path)
    if path.exists():
        raise InputError(
            f"{name}: is no folder with a config.json; give the folder that save_pretrained wrote, or a hub id"
        )
    if not _HUB_ID.fullmatch(name):
        raise InputError(
            f"{name}: no such folder; give a model's folder, or a hub id like openai/whisper-tiny"
        )
    return name


def _network_settings(transformers: Any, family: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the family's own settings. Those that all models share can name code to fetch, such as attention kernels."""
    own = getattr(transformers, f"{_FAMILIES[family]}Config")().to_dict().keys()
    shared = transformers.PretrainedConfig().to_dict().keys()
    return {key: value for key, value in values.items() if key in own and key not in shared}


def _config(transformers: Any, family: str, values: Mapping[str, Any]) -> Any:
    return getattr(transformers, f"{_FAMILIES[family]}Config")(
        **_network_settings(transformers, family, values)
    )


def _cut_config(transformers: Any, architecture: Mapping[str, Any], layers: Sequence[int]) -> Any:
    """Give the config without the layers that are not used, so that they are never loaded."""
    family, depth = architecture["family"], max(*layers, 1)
    cut = (
        {"encoder_layers": depth, "decoder_layers": 0}
        if family == "whisper"
        else {"num_hidden_layers": depth}
    )
    return _config(transformers, family, architecture["config"] | cut)


def _preprocessing(transformers: Any, name: str, place: str, config: Any) -> dict[str, Any]:
    """Read how the model's input is made. A folder that does not say gets its family's usual way."""
    is_whisper = config.model_type == "whisper"
    reader = transformers.WhisperFeatureExtractor if is_whisper else transformers.Wav2Vec2FeatureExtractor
    if Path(place).is_dir() and not any((Path(place) / file).is_file() for file in _PREPROCESSOR_FILES):
        if not is_whisper:
            logger.warning(
                "%s: has no %s, so each recording is given mean 0 and variance 1, as most such models expect",
                *(name, _PREPROCESSOR_FILES[0]),
            )
        extractor = reader()
    else:
        with _reading(name, _PREPROCESSOR_FILES[0]):
            extractor = reader.from_pretrained(place)
    if extractor.sampling_rate != SAMPLE_RATE:
        raise InputError(f"{name}: reads audio at {extractor.sampling_rate} Hz; choose a model for 16000 Hz")
    if is_whisper:
        return {"fft_size": extractor.n_fft, "mel_hop": extractor.hop_length}
    return {
        "norm_first": config.do_stable_layer_norm,
        "waveform_epsilon": _WAVEFORM_EPSILON if extractor.do_normalize else None,
    }


@contextmanager
def _reading(name: str, what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the hub's client and the readers of weights each have their own errors
        cause = " ".join(str(error).split())[:200]
        if Path(name).expanduser().is_dir():
            raise InputError(
                f"{name}: cannot read its {what} ({cause}); download or save the model again"
            ) from error
        raise InputError(
            f"{name}: is no folder, and the Hugging Face hub gives no {what} for it ({cause}); "
            "check the name and the connection"
        ) from error


@contextmanager
def _quiet(transformers: Any) -> Iterator[None]:
    """transformers would list every weight that is left out on purpose, and draw bars in log files."""
    control = transformers.utils.logging
    level, hides_bars = control.get_verbosity(), control.is_progress_bar_enabled() and not sys.stderr.isatty()
    control.set_verbosity_error()
    if hides_bars:
        control.disable_progress_bar()
    try:
        yield
    finally:
        control.set_verbosity(level)
        if hides_bars:
            control.enable_progress_bar()
