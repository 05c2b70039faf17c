"""Adapting a checkpoint to some recordings."""

import os
import re
import tempfile
from collections.abc import Collection, Sequence
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from artasr.data.vocabulary import CMUDICT, GRAPHEMES
from artasr.errors import InputError
from artasr.experiments.composing import compose_config
from artasr.experiments.configs import with_values
from artasr.experiments.training import run_config
from artasr.formats.files import reason
from artasr.formats.text import named_encoding
from artasr.recogniser import Recogniser
from artasr.recogniser.built_in import checkpoint_file, is_built_in

_FOLDER_SUFFIX = ".run"
_OVERRIDE = re.compile(r"[+~]{0,2}[a-z_][\w.]*=")

Name = str | PathLike[str]


class Adapted(NamedTuple):
    recogniser: Recogniser
    skipped: int  # recordings that could not be used


def adapt(
    checkpoint: Name,
    paths: Name | Sequence[Name],
    *overrides: str,
    output: Name | None = None,
    lexicon: Name | None = None,
    tiers: Sequence[str] = (),
    allow: Collection[str] = (),
    overwrite: bool = False,
) -> Adapted:
    """Fit a model to transcribed recordings, as `artasr adapt` does. It runs `experiment=adapt`.

    Args:
        checkpoint: a model.ckpt, its run folder, or a built-in model's name.
        paths: recordings and folders of them, with their transcripts beside them.
        overrides: Hydra overrides, such as "adapt.epochs=20".
        output: where to save the new checkpoint, if anywhere. The logs go to a folder of that name with ".run"
            added, from which an interrupted adaptation goes on.
        lexicon: pronunciations to add, or a new language's; or "graphemes".
        tiers: the tiers or speakers to read; by default all speech.
        allow: as for `load`.
        overwrite: whether `output` may be a file that is there.

    Returns:
        The adapted `.recogniser`, and the number of recordings that were `.skipped`.
    """
    target = None if output is None else Path(output)
    if target is not None:
        _check_target(target, checkpoint_file(checkpoint), overwrite)
    given = [paths] if isinstance(paths, str | PathLike) else paths
    is_file = lexicon is not None and (str(lexicon) not in (CMUDICT, GRAPHEMES) or Path(lexicon).is_file())
    config = compose_config("train", ["experiment=adapt", "data=recordings", "logger=none", *overrides])
    settings = {
        "init": str(checkpoint if is_built_in(checkpoint) else Path(checkpoint).absolute()),
        "data.paths": [os.path.abspath(path) for path in given],  # noqa: PTH100 (links stay as they are)
        "data.lexicon": str(Path(lexicon or "").absolute())
        if is_file
        else lexicon or config["data"]["lexicon"],
        "data.tiers": list(tiers) or config["data"]["tiers"],
        "data.encoding": config["data"]["encoding"] or named_encoding(),
        "allow": [*config["allow"], *allow],
        "report": False,
    }
    with (
        tempfile.TemporaryDirectory()
        if target is None
        else nullcontext(f"{target}{_FOLDER_SUFFIX}") as folder
    ):
        # The folder is no run of the user's if it has no checkpoint, so its logs may be replaced.
        settings |= {"output": folder, "overwrite": not Path(folder, "model.ckpt").exists()}
        run = run_config(with_values(config, settings), checkpoint=target)
    return Adapted(run.recogniser, run.metrics["skipped"])


def split_overrides(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Part a command's paths from its KEY=VALUE settings. What names a file is a path."""
    overrides = [one for one in arguments if _OVERRIDE.match(one) and not os.path.lexists(one)]
    return [one for one in arguments if one not in overrides], overrides


def _check_target(target: Path, source: Path, overwrite: bool) -> None:
    """Find out before any training whether the result can be saved."""
    if target.is_dir():
        raise InputError(
            f"{target}: is a folder; give --output a file's name, such as {target / 'adapted.ckpt'}"
        )
    if target.exists() and source.exists() and target.samefile(source):
        raise InputError(f"{target}: is the model that is to be adapted; choose another --output")
    if os.path.lexists(target) and not overwrite:
        raise InputError(f"{target}: already exists; choose another --output, or add --overwrite")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({reason(error)}); choose another --output") from error
