"""A composed config as plain values: its paths, its run folder, and the file that a run keeps of it."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf

from artasr.data.corpus import Corpus
from artasr.formats.prose.reading import text_files
from artasr.recogniser.built_in import is_built_in

Config = dict[str, Any]

# The files that a run reads. A digest of them, in this order, is kept with every unfinished run.
_INPUT_KEYS = (
    *("init", "lm", "data.lexicon", "data.extra_lexicon", "data.language_model", "data.speakers"),
    *("tiers.table", "production.table", "neural.tiers.table", "neural.encoder_weights"),
    *("rescoring.language_model", "rescoring_lm"),
)
PATH_KEYS = ("output", "data.root", "data.language_text", *_INPUT_KEYS)
_LIGHTNING_KEYS = ("logger", "callbacks", "trainer")


def plain(config: Any) -> Config:
    return cast(Config, OmegaConf.to_container(config, resolve=True))


def flattened(config: Mapping[str, Any], prefix: str = "") -> Config:
    """Give every value by its dotted key."""

    def items() -> Iterator[tuple[str, Any]]:
        for key, value in config.items():
            yield from (
                flattened(value, f"{prefix}{key}.").items()
                if isinstance(value, dict)
                else [(f"{prefix}{key}", value)]
            )

    return dict(items())


def with_values(config: Config, changes: Mapping[str, Any]) -> Config:
    """Copy the config, with other values at some dotted keys."""
    changed = dict(config)
    for key, value in changes.items():
        name, _, rest = key.partition(".")
        changed[name] = with_values(changed[name], {rest: value}) if rest else value
    return changed


def with_absolute_paths(config: Config) -> Config:
    """Copy the config, so that it means the same from any folder."""
    values = flattened(config)
    paths = {key: Path(values[key]).expanduser() for key in PATH_KEYS[1:] if values.get(key) is not None}
    if "init" in paths and is_built_in(paths["init"]):  # a corpus's folder may have the same name
        del paths["init"]
    return with_values(config, {key: str(path.absolute()) for key, path in paths.items() if path.exists()})


def with_output(config: Config, folder: str) -> Config:
    """Copy the config for another run folder. The paths that loggers and callbacks took from `output` follow it."""
    earlier = config["output"]

    def moved(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: moved(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(moved, value))
        is_inside = isinstance(value, str) and (value == earlier or value.startswith(f"{earlier}/"))
        return folder + value.removeprefix(earlier) if is_inside else value

    return config | {key: moved(config[key]) for key in _LIGHTNING_KEYS if key in config} | {"output": folder}


def as_yaml(config: Config) -> str:
    return OmegaConf.to_yaml(DictConfig(config))


def inputs_digest(config: Config, corpus: Corpus) -> str:
    """Digest the transcripts, the recordings' sizes, and the other files that the run reads."""
    digest, values = hashlib.sha256(), flattened(config)
    for utterance in (*corpus.train, *corpus.test):
        sizes = [
            path.stat().st_size for path in (utterance.audio, utterance.tracks) if path and path.is_file()
        ]
        facts = utterance.name, utterance.speaker, utterance.text, utterance.phones, utterance.clip[1:], sizes
        digest.update(ascii(facts).encode())
    named = [
        *map(values.get, _INPUT_KEYS),
        *values["rescoring.models"],
        corpus.lexicon,
        corpus.language_model,
        *(text_files(corpus.choices.language_text) if corpus.choices.language_text else ()),
    ]
    for name in filter(None, named):
        path = Path(name).expanduser()
        with suppress(OSError), (path / "model.ckpt" if path.is_dir() else path).open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
