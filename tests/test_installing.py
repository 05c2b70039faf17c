"""Which torch the scripts ask a stand-in pip for, and which versions check_versions.py pins."""

import shutil
import subprocess
from pathlib import Path

import pytest

from scripts.check_versions import PROJECT, lowest_pins

ROOT = Path(__file__).parents[1]
PIP = """#!/bin/sh
[ "$1" = show ] && exit 1
echo "$*" >> calls
case "$*" in *unreachable*) exit 1;; esac
"""


@pytest.fixture
def install(tmp_path):
    """Gives the calls of pip. The only programs in sight are those named, and what the script itself needs."""
    if any(path for pattern in ("nvidia*", "kfd", "dxg") for path in Path("/dev").glob(pattern)):
        pytest.skip("needs a machine with no GPU")
    for folder in ("scripts", ".venv/bin", "bin"):
        (tmp_path / folder).mkdir(parents=True)
    for name in ("scripts/environment.sh", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / ".venv/bin/pip").write_text(PIP)
    (tmp_path / ".venv/bin/pip").chmod(0o755)
    for name in ("bash", "cmp", "cp", "dirname", "rm", "touch", "uname"):
        (tmp_path / "bin" / name).symlink_to(shutil.which(name))

    def call(extra="", programs=(), **settings):
        for name in programs:
            (tmp_path / "bin" / name).symlink_to(shutil.which("true"))
        (tmp_path / "calls").write_text("")
        script = f"set -euo pipefail; source scripts/environment.sh; install_project {extra}"
        subprocess.run(
            ["bash", "-c", script], cwd=tmp_path, env={"PATH": str(tmp_path / "bin"), **settings}, check=True
        )
        return (tmp_path / "calls").read_text().splitlines()

    return call


def test_the_quick_start_takes_the_small_torch_and_the_tests_replace_it(install):
    small, project = install()
    assert small.endswith("/whl/cpu torch torchaudio") and project.endswith("--editable .")
    assert install() == []
    removal, project = install("dev")
    assert removal.startswith("uninstall") and project.endswith(".[dev]")
    assert install("dev") == []


@pytest.mark.parametrize(
    "options", [{"programs": ["nvidia-smi"]}, {"programs": ["sbatch"]}, {"TORCH_INDEX": ""}, {"extra": "dev"}]
)
def test_a_gpu_a_cluster_a_wish_or_the_tests_get_pypis_torch(install, options):
    (project,) = install(**options)
    assert "--editable" in project


def test_an_index_that_cannot_be_reached_does_not_stop_the_install(install):
    small, project = install(TORCH_INDEX="unreachable")
    assert "unreachable" in small and "--editable" in project


def test_every_dependency_has_a_lower_bound_to_test():
    assert lowest_pins(["hydra-core>=1.3.2,<1.4", "torch>=2.9"]) == ["hydra-core==1.3.2", "torch==2.9"]
    assert len(lowest_pins(PROJECT["dependencies"])) == len(PROJECT["dependencies"])
    with pytest.raises(SystemExit, match="no lower bound for einops"):
        lowest_pins(["torch>=2.9", "einops"])
