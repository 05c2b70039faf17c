"""Hydra configs as plain, checked values."""

from collections.abc import Callable
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf

from artasr.errors import InputError


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and value == value


_Rule = tuple[str, Callable[[Any], bool]]


def _is_list(value: Any, rule: _Rule) -> bool:
    return OmegaConf.is_list(value) and all(map(rule[1], value))


def _one_of(*choices: str) -> _Rule:
    return f"one of {', '.join(choices)}", lambda value: value in choices


_COUNT: _Rule = ("a whole number from 0 up", lambda value: type(value) is int and value >= 0)
_SIZE: _Rule = ("a whole number from 1 up", lambda value: type(value) is int and value >= 1)
_NUMBER: _Rule = ("a number", _is_number)
_AMOUNT: _Rule = ("a number from 0 up", lambda value: _is_number(value) and value >= 0)
_POSITIVE: _Rule = ("a number above 0", lambda value: _is_number(value) and value > 0)
_SHARE: _Rule = ("at least 0 and below 1", lambda value: _is_number(value) and 0 <= value < 1)
_SPEED: _Rule = ("from 0.5 to 2", lambda value: _is_number(value) and 0.5 <= value <= 2)
_SWITCH: _Rule = ("true or false", lambda value: isinstance(value, bool))
_PATH: _Rule = ("a path", lambda value: isinstance(value, str) and value != "")
_AMOUNTS: _Rule = ("a list of numbers, like [1,2]", lambda value: _is_list(value, _AMOUNT))
_COUNTS: _Rule = ("a list of whole numbers, like [1,2]", lambda value: _is_list(value, _COUNT))

PATH_KEYS = (
    *(
        "output",
        "init",
        "lm",
        "data.root",
        "data.lexicon",
        "data.extra_lexicon",
        "data.language_model",
        "data.speakers",
    ),
    *("tiers.table", "production.table", "neural.tiers.table", "neural.encoder_weights"),
)

# A key that ends in "?" may also be null.
_RULES = {
    _COUNT: "decoding.summed? "
    "production.epochs neural.epochs neural.masking.band_masks mmi.epochs model.bottleneck "
    "production.model.smoothing production.spectra.differences "
    "seed final_passes em.iterations gradient.epochs features.differences fold? model.max_drift? "
    "normalisation.keep_mean trajectory.rounds trajectory.round_iterations product.band_iterations "
    "product.iterations",
    _SIZE: "data.channel? trainer.num_nodes "
    "rescoring.depth contexts.fewest_frames neural.batch_frames mmi.batch_frames adaptation.components "
    "adaptation.passes adaptation.rounds production.spectra.bands production.map.map_dimensions production.map.codes "
    "em.batch_frames gradient.batch_frames decoding.max_active? model.states model.components "
    "features.sample_rate? features.bands features.cepstra folds tiers.threshold tiers.states "
    "tiers.components tiers.most_passes model.environments model.points model.trajectories "
    "model.longest_frames model.map_dimensions model.codebooks model.codes model.solver_iterations",
    _NUMBER: "decoding.word_penalty? features.preemphasis noise.snr_db?",
    _AMOUNT: "neural.weight_decay neural.encoder_learning_rate? neural.cross_entropy_weight neural.boost "
    "adaptation.silence_weight neural.tiers.weight neural.masking.time_masks_per_second neural.masking.time_seconds "
    "save_seconds production.model.shape_weight production.model.energy_weight "
    "decoding.language_weight? decoding.transition_weight? normalisation.prior_frames "
    "model.variance_floor features.lifter noise.low_hz tiers.tolerance model.softness "
    "model.prior_division model.spring_weight",
    _POSITIVE: "neural.learning_rate mmi.learning_rate mmi.scale model.scale adaptation.typical_frames "
    "features.notch_hz? production.learning_rate production.model.tail_degrees? production.map.cutoff_hz "
    "gradient.learning_rate decoding.beam? model.frames_per_component features.window_seconds "
    "features.shift_seconds features.energy_floor_db features.highest_hz noise.high_hz? "
    "tiers.frames_per_component features.mel_step? model.segments_per_trajectory trajectory.tying.share "
    "model.cutoff_hz model.spring_hz?",
    _SHARE: "neural.alone_share neural.masking.band_share silence_probability development_share data.test_share",
    _SWITCH: "adaptation.enabled contexts.right aligner.from_init neural.tiers.enabled neural.tiers.merge "
    "model.takes_waveform features.standardise "
    "rescoring.use_first_pass rescoring.tie_energy "
    "report overwrite cut_untyped normalisation.variance model.across_phones model.tied tiers.context tiers.gender "
    "tiers.merge aligner.use_labels tiers.flat_start data.train_on_sa",
    _PATH: " ".join(f"{key}?" for key in PATH_KEYS),
    ("a name", _PATH[1]): "data.encoding? data.train? data.test?",
    _AMOUNTS: "features.splits_hz model.stream_weights? stream_weights?",
    _one_of("required", "optional", "ignored"): "transcripts",
    _one_of("guess", "skip"): "data.unknown_words",
    _one_of("error", "leave_out"): "choose_by",
    _one_of("auto", "tracks", "paths", "none"): "production.articulators",
    (
        "a list of sizes, like [4,16]",
        lambda value: _is_list(value, _SIZE) and len(value) > 0,
    ): "production.hidden",
    ("a list of texts in quotes", lambda value: _is_list(value, _PATH)): "events rescoring.models allow",
    (
        "a name or a list of names, like [Anna,Ben]",
        lambda value: all(
            type(one) in (str, int) for one in (value if OmegaConf.is_list(value) else [value])
        ),
    ): "data.tiers?",
    _one_of("paper", "states"): "production.model.parts",
    _one_of("diagonal", "full"): "production.model.covariance",
    _one_of("utterance", "corpus"): "production.normalisation",
    _one_of("muon", "adamw"): "neural.optimiser",
    ("a number from 1 up", lambda value: _is_number(value) and value >= 1): "contexts.variants",
    ("a whole number from 2 up", lambda value: type(value) is int and value >= 2): "mmi.order",
    (
        "a list of numbers from 0.5 to 2, like [0.9,1]",
        lambda value: _is_list(value, _SPEED) and len(value) > 0,
    ): "neural.speeds",
    _COUNTS: "features.coefficients",
}


def check_settings(config: DictConfig) -> None:
    """Refuse a value of the wrong kind now, rather than minutes into a run."""
    absent = object()
    for (expected, holds), keys in _RULES.items():
        for key in keys.split():
            value = OmegaConf.select(config, key.rstrip("?"), default=absent)
            if value is not absent and not holds(value) and not (value is None and key.endswith("?")):
                raise InputError(f"{key.rstrip('?')} must be {expected}, got {value!r}")
    if config.get("transcripts", "required") != "required" and config.recipe != "continuity":
        raise InputError("only experiment=continuity can do without transcripts; set transcripts=required")


def plain(config: DictConfig) -> dict[str, Any]:
    return cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))


def wants_second_pass(config: DictConfig) -> bool:
    return (
        config.recipe == "production"
        or bool(config.rescoring.models)
        or any(member is not None for member in config.rescoring.members.values())
    )
