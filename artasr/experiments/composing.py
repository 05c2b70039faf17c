"""Composing configs, with Hydra's errors as ours.

`hydra.main` is not used: it takes over the arguments, the logging and the exit status.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from os import PathLike
from pathlib import Path

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from artasr import plugins
from artasr.blueprints import target_class
from artasr.errors import InputError
from artasr.experiments.configs import PATH_KEYS, Config, flattened, plain
from artasr.experiments.pretrained import feed_pretrained_encoder
from artasr.experiments.sizing import without_steps_for
from artasr.features import FrontEnd
from artasr.models import AcousticModel
from artasr.recogniser.built_in import is_built_in
from artasr.registry import Described

_PACKAGE = Path(__file__).parents[1]
# A wheel has them inside the package, and a clone beside it.
CONFIGS = next(
    folder
    for folder in (_PACKAGE / "configs", _PACKAGE.parent / "configs")
    if (folder / "train.yaml").is_file()
)

# What the members of a second pass take from the run that they belong to.
_RUN_KEYS = {
    *("data", "fold", "folds", "speaker", "noise", "events", "silence_probability", "development_share"),
    *("trainer", "logger", "callbacks", "datamodule", "cut_untyped", "recognition"),
    *("output", "overwrite", "init", "allow", "seed", "rescoring", "report", "save_seconds"),
}
_MODULES: dict[str, type[Described]] = {
    "model": AcousticModel,
    "features": FrontEnd,
    "aligner.model": AcousticModel,
    "aligner.features": FrontEnd,
}
_EXTRAS = {"submitit": ("launcher", "hydra-submitit-launcher"), "optuna": ("sweeper", "hydra-optuna-sweeper")}


def compose_config(
    name: str, overrides: Sequence[str], config_dir: str | PathLike[str] | None = None
) -> Config:
    """Compose "train" or "evaluate" with the overrides, and resolve it."""
    values = dict(override.lstrip("+").partition("=")[::2] for override in overrides)
    if name == "train" and "experiment" not in values and is_built_in(values.get("init", "")):
        overrides = ["experiment=adapt", *overrides]  # the usual experiment could only leave it as it is
    with hydra_context(config_dir) as search_path:
        return completed(compose(name, [*search_path, *map(prepared, overrides)]), search_path, overrides)


def completed(config: DictConfig, search_path: Sequence[str], overrides: Sequence[str]) -> Config:
    """Give a composed config's values, with the kinds of its modules, and the settings of its members."""
    _name_modules(config)
    values = plain(config)
    if "rescoring" not in values:
        return values
    members = values["rescoring"].get("members", {}) if isinstance(values["rescoring"], dict) else None
    if not isinstance(members, Mapping):
        raise InputError(
            "rescoring.members must hold models by name; add one as +rescoring.members.NAME.experiment=hmm"
        )
    values["rescoring"]["members"] = {
        name: None if changes is None else _member(name, changes, search_path)
        for name, changes in members.items()
    }
    return without_steps_for(values, (override.partition("=")[0].lstrip("+") for override in overrides))


def _member(name: str, changes: object, search_path: Sequence[str]) -> Config:
    """Fill in one of `rescoring.members` from the experiment that it names."""
    if not (str(name).isidentifier() and isinstance(changes, dict) and changes.get("experiment")):
        raise InputError(
            f"rescoring.members.{name} needs a plain name and an experiment; "
            "write +rescoring.members.NAME.experiment=hmm"
        )
    experiment = changes.pop("experiment")
    if shared := sorted(changes.keys() & _RUN_KEYS):
        raise InputError(f"rescoring.members.{name} shares {shared[0]} with the run; set it there")
    encoder = [f"encoder={changes.pop('encoder')}"] if isinstance(changes.get("encoder"), str) else []
    config = compose("train", [*search_path, f"experiment={experiment}", *encoder])
    for key in _MODULES:
        OmegaConf.update(config, f"{key}.kind", OmegaConf.select(config, f"{key}.kind"), force_add=True)
    if isinstance(config.by_hours, DictConfig):  # a member may give steps to a setting that has none
        OmegaConf.set_struct(config.by_hours, False)
    config.merge_with(changes)
    _name_modules(config)
    values = without_steps_for(plain(config), flattened(changes))
    return {"experiment": experiment} | {key: value for key, value in values.items() if key not in _RUN_KEYS}


def _name_modules(config: DictConfig) -> None:
    """Make each module's `kind` and `_target_` agree. Our files give the `_target_`, so a `kind` is the user's."""
    feed_pretrained_encoder(config)
    for key, base in _MODULES.items():
        if isinstance(node := OmegaConf.select(config, key), DictConfig):
            target = target_class(base, {name: node.get(name) for name in ("kind", "_target_")})
            with open_dict(node):
                if not node.get("_target_") or plugins.import_target(node["_target_"]) is not target:
                    node["_target_"] = f"{target.__module__}.{target.__qualname__}"
                node.kind = target.kind
    if isinstance(data := config.get("data"), DictConfig) and "name" not in data:
        with open_dict(data):
            data.name = str(data.get("_target_")).rpartition(".")[2]


@contextmanager
def hydra_context(config_dir: str | PathLike[str] | None) -> Iterator[list[str]]:
    """Start Hydra on our configs, and give the override that adds the user's and the plug-ins' to them."""
    if config_dir is not None and not Path(config_dir).is_dir():
        raise InputError(f"{config_dir}: no such folder; check --config-dir")
    places = [] if config_dir is None else [f"file://{Path(config_dir).absolute()}"]
    places += [f"pkg://{package}" for package in plugins.config_packages()]
    outer = GlobalHydra.instance().hydra  # of a program that runs under Hydra itself
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(CONFIGS), version_base="1.3"):
            yield [f"hydra.searchpath=[{','.join(map(_quote, places))}]"] if places else []
    except MissingConfigException as error:
        for module, (role, package) in _EXTRAS.items():
            if module in (error.missing_cfg_file or "") and find_spec(module) is None:
                raise InputError(f"the {role} is not installed; run pip install {package}") from error
        choices = f"choose from {', '.join(error.options)}" if error.options else "check its name"
        raise InputError(f"there is no config {error.missing_cfg_file}; {choices}") from error
    except (HydraException, OmegaConfBaseException) as error:
        cause = str(error).strip().splitlines()[0].rstrip(".")
        raise InputError(f"{cause}; write KEY=VALUE, with a key that `artasr train --cfg` lists") from error
    finally:
        if outer is not None:
            GlobalHydra.instance().clear()
            GlobalHydra.instance().initialize(outer)


def prepared(override: str, quotes_paths: bool = True) -> str:
    """Let an override set what the files leave out, and let a path hold what Hydra's grammar would refuse."""
    key, _, value = override.partition("=")
    if key in ("logger", "callbacks") and value == "null":
        return f"{key}=none"
    if key.lstrip("+") in ("logger", "callbacks") and re.match(r"\[?\s*\{", value):
        raise InputError(
            f"{key.lstrip('+')} is a group of configs; add one of your own as "
            f"+{key.lstrip('+')}.NAME._target_=CLASS, with its arguments beside that"
        )
    # Any of the Trainer's arguments, and a module's kind, whether the config has it or not.
    if (key.lstrip("+").startswith("trainer.") and key[0] == "+") or key in (
        f"{module}.kind" for module in _MODULES
    ):
        return f"++{override.lstrip('+')}"
    is_text = key in (*PATH_KEYS, "speaker", "data.url") or (
        key in ("data.train", "data.test") and value[:1] != "["
    )
    if not (is_text and quotes_paths) or value in ("null", "") or re.match("['\"]|.*\\$\\{", value):
        return override
    return f"{key}={_quote(value)}"


def _quote(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()
