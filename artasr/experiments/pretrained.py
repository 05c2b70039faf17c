"""The input that a pretrained encoder needs. It follows from the encoder's settings, which Hydra cannot express."""

from typing import Any

from omegaconf import DictConfig, OmegaConf, open_dict

from artasr.blueprints import typed
from artasr.errors import InputError
from artasr.experiments.configs import plain
from artasr.features.pretrained.backbone import LAYERS
from artasr.features.pretrained.libraries import EXAMPLE_NAMES
from artasr.features.pretrained.steps import SAMPLE_RATE
from artasr.models.neural.named_modules import PRETRAINED
from artasr.values import Switch, WrongValue, is_number

_FRONT_ENDS = {
    "huggingface": "artasr.features.HuggingFaceFeatures",
    "torchaudio": "artasr.features.TorchaudioFeatures",
    "artasr": "artasr.recogniser.own_encoders.NetworkFeatures",
}
_EXPERIMENTS_OWN = "artasr.features.LogMel"


def feed_pretrained_encoder(config: DictConfig) -> None:
    """Give a `PretrainedEncoder` its own cached layers as features if it is frozen, and the waveform if it is not."""
    node = OmegaConf.select(config, "model.encoder")
    if not isinstance(node, DictConfig) or node.get("_target_") != PRETRAINED:
        return
    encoder, given = plain(node), plain(config.features)
    _check_source(encoder)
    features = {"sample_rate": SAMPLE_RATE, "shift_seconds": given.get("shift_seconds", 0.01)}
    if fine_tunes := typed(Switch, encoder.get("fine_tune", False), "model.encoder.fine_tune"):
        features |= {"_target_": "artasr.features.Waveform", "standardise": False}
        if config.normalisation.scope not in ("corpus", "none"):
            raise InputError("a fine-tuned encoder normalises its own input; leave normalisation.scope out")
    else:
        features |= {"_target_": _FRONT_ENDS[encoder["library"]], "name": encoder["name"]}
        features |= {"layers": encoder.get("layers", -1), "components": None}
        if (bands := config.model.get("bands")) is not None:
            features["bands"] = bands
        if is_number(rate := OmegaConf.select(config, "neural.encoder_learning_rate")) and rate > 0:
            raise InputError(
                "neural.encoder_learning_rate is for the pretrained weights, which are frozen; "
                "add model.encoder.fine_tune=true, or leave it out"
            )
    if config.normalisation.get("keep_mean"):
        raise InputError("a pretrained encoder reads no utterance's mean; set normalisation.keep_mean=0")
    is_default = given.get("_target_") == _EXPERIMENTS_OWN and given.get("notch_hz") is None
    if not is_default and {key: value for key, value in given.items() if key != "kind"} != features:
        raise InputError(
            f"encoder={encoder['library']} makes its own features; leave the settings of features out, "
            "and choose with model.encoder.name and model.encoder.layers"
        )
    with open_dict(config):
        config.features = features
        config.model.takes_waveform = fine_tunes
        if fine_tunes:
            config.normalisation.scope = "none"


def _check_source(encoder: dict[str, Any]) -> None:
    if (library := str(encoder.get("library"))) not in _FRONT_ENDS:
        raise WrongValue(f"one of {', '.join(_FRONT_ENDS)}", library, "model.encoder.library")
    if not (isinstance(name := encoder.get("name"), str) and name):
        raise WrongValue(f"a model's name, like {EXAMPLE_NAMES[library]}", name, "model.encoder.name")
    if not LAYERS.holds(layers := encoder.get("layers", -1)):
        raise WrongValue(LAYERS.expected, layers, "model.encoder.layers")
