import inspect
import json

import pytest
from torch.testing import assert_close

import artasr
from artasr.experiments.composing import compose_config
from artasr.experiments.configs import flattened
from artasr.recogniser.checkpoint import FORMAT_VERSION
from artasr.runtime.run_folder import are_same_settings
from tests.released import FOLDER, MODELS, outputs


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.ckpt")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_a_released_checkpoint_gives_what_it_gave(path):
    found, expected = outputs(artasr.load(path)), json.loads(path.with_suffix(".json").read_text())
    assert found["labels"] == expected["labels"]
    assert_close(found["numbers"], expected["numbers"], rtol=1e-4, atol=1e-2)


def test_every_model_has_one_in_the_present_format():
    stored = [artasr.load(FOLDER / f"format-{FORMAT_VERSION}/{name}.ckpt") for name in MODELS]
    used = {type(part) for model in stored for part in model.modules()}
    assert {name for name in artasr.models.__all__ if getattr(artasr.models, name) not in used} == {
        "AcousticModel",
        "EMModel",
        "LatticeFreeMMI",
        "PretrainedEncoder",  # the release that made these checkpoints lacked it
    }


def test_every_exported_name_is_among_those_that_are_kept():
    kept = {line.split()[0] for line in (FOLDER / "public_names.txt").read_text().splitlines()}
    packages = {"": artasr, **{f"{name}.": getattr(artasr, name) for name in artasr.PUBLIC_PACKAGES}}
    assert {prefix + name for prefix, package in packages.items() for name in package.__all__} <= kept


def test_the_first_releases_config_keys_are_all_there():
    for line in (FOLDER / "config_keys.txt").read_text().splitlines():
        choice, *keys = line.split()
        assert set(keys) <= flattened(compose_config("train", [choice])).keys(), choice


def test_a_run_that_the_first_release_began_is_known_by_the_same_command():
    """best_settings.json is from the unfinished/run.json of `artasr train experiment=best`."""
    saved = json.loads((FOLDER / "best_settings.json").read_text())
    for change, is_same in (
        ("logger=tensorboard", True),
        ("seed=1", False),
        ("callbacks=early_stopping", False),
    ):
        assert (
            are_same_settings(saved, flattened(compose_config("train", ["experiment=best", change])))
            == is_same
        )


def test_the_public_names_keep_their_arguments():
    """A line may be added to the list, and an argument with a default to the end of a line."""
    for line in (FOLDER / "public_names.txt").read_text().splitlines():
        name, *arguments = line.split()
        found = artasr
        for part in name.split("."):
            found = getattr(found, part)
        if arguments:
            present = list(inspect.signature(found).parameters.values())
            assert [one.name for one in present[: len(arguments)]] == arguments, name
            assert all(one.default is not one.empty for one in present[len(arguments) :]), name
