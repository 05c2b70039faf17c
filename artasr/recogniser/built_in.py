"""The models that come with the package. docs/built-in-models.md is their model card."""

from os import PathLike
from pathlib import Path

BUILT_IN_MODELS = ("english", "ipa")
FOLDER = Path(__file__).with_name("weights")


def is_built_in(name: str | PathLike[str]) -> bool:
    """A checkpoint or a run folder of the user's own comes before a built-in model of the same name."""
    path = Path(name)
    return str(path) in BUILT_IN_MODELS and not (path.is_file() or (path / "model.ckpt").is_file())


def checkpoint_file(name: str | PathLike[str]) -> Path:
    """Find the file of a built-in model's name, of a run folder, or of a checkpoint."""
    if is_built_in(name):
        return FOLDER / f"{Path(name)}.ckpt"
    return Path(name) / "model.ckpt" if Path(name).is_dir() else Path(name)
