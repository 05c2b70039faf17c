"""Run the tests on the versions that pyproject.toml claims, each set in an environment of its own.

    python scripts/check_versions.py [--only NAME]... [--folder DIR] [PYTEST ARGUMENTS]

    lowest      the oldest Python, and every dependency at its lower bound
    3.12, 3.13  each later Python of the classifiers, with the newest dependencies
    cpu         the oldest Python, with a CPU-only torch and no Triton

Unless paths are given, a part of the suite runs. uv builds the environments, and finds or downloads the Pythons.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
CPU_INDEX = "https://download.pytorch.org/whl/cpu"
DEFAULT_TESTS = [
    "tests/kernels",
    "tests/released",
    "tests/test_compiling.py",
    "tests/test_doctor.py",
    "tests/test_built_in.py",
    "tests/library/test_lightning.py",
    "tests/cli/test_ranks.py",
    "tests/cli/test_restarts.py",
]
# KenLM would have to be built for each Python, so the one file that imports it is left out.
UNNEEDED = {"kenlm", "mypy", "ruff", "import-linter", "types-tqdm"}
PYTEST = ["pytest", "--ignore=tests/formats/test_arpa.py", "-o", f"testpaths={' '.join(DEFAULT_TESTS)}"]
REPORT = """
import importlib.util, platform, sys, lightning, numba, numpy, torch
has_triton = importlib.util.find_spec("triton") is not None
names = ", ".join(f"{one.__name__} {one.__version__}" for one in (torch, lightning, numba, numpy))
print(f"Python {platform.python_version()}, {names}, {'with' if has_triton else 'no'} Triton")
if sys.argv[1] == "cpu" and (has_triton or torch.version.cuda):
    sys.exit("this is not a CPU-only torch")
"""


def pythons() -> list[str]:
    """The oldest comes first."""
    listed = re.findall(r"Python :: (3\.\d+)", "\n".join(PROJECT["classifiers"]))
    return list(dict.fromkeys([PROJECT["requires-python"].removeprefix(">="), *listed]))


def lowest_pins(requirements: list[str]) -> list[str]:
    """Exact pins, since a resolver's lowest mode would quietly pass over a bound that cannot be installed."""
    bounds = {one: re.match(r"([\w.-]+)>=([\d.]+)", one) for one in requirements}
    if unbounded := [one for one, bound in bounds.items() if bound is None]:
        sys.exit(f"pyproject.toml gives no lower bound for {', '.join(unbounded)}")
    return [f"{bound[1]}=={bound[2]}" for bound in bounds.values()]


def find_uv(folder: Path) -> str:
    if found := shutil.which("uv") or shutil.which("uv", path=folder / "uv/bin"):
        return found
    venv.create(folder / "uv", with_pip=True)
    subprocess.run([folder / "uv/bin/pip", "install", "--quiet", "uv"], check=True)
    return str(folder / "uv/bin/uv")


def build(name: str, options: argparse.Namespace) -> Path:
    """Make the environment or bring it up to date, and give its Python."""
    uv, python = find_uv(options.folder), options.folder / name / "bin/python"
    if not python.exists():
        version = name if name in pythons() else pythons()[0]
        subprocess.run([uv, "venv", "--quiet", "--seed", "--python", version, python.parents[1]], check=True)
    install = [uv, "pip", "install", "--quiet", "--python", python]
    extras = dict(PROJECT["optional-dependencies"])
    wanted = [one for one in extras.pop("dev") if one not in UNNEEDED]
    if name == "lowest":
        wanted += lowest_pins(
            [*PROJECT["dependencies"], *(one for extra in extras.values() for one in extra)]
        )
    elif name == "cpu":
        subprocess.run(
            [*install, "--no-deps", "--index-url", options.cpu_index, "torch", "torchaudio"], check=True
        )
    else:
        wanted.append("--upgrade")
    subprocess.run([*install, "--editable", ROOT, *wanted], check=True)
    return python


def check(name: str, options: argparse.Namespace, pytest_arguments: list[str]) -> tuple[bool, str]:
    """Give whether all went well, and a line about it."""
    try:
        python = build(name, options)
        versions = subprocess.check_output([python, "-c", REPORT, name], text=True).strip()
    except subprocess.CalledProcessError:
        return False, "could not be installed"
    print(f"== {name}: {versions}", flush=True)
    own = {"PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}", "PYTHONDONTWRITEBYTECODE": ""}
    command = [python, "-m", *PYTEST, *pytest_arguments]
    status = subprocess.run(command, cwd=ROOT, env={"OMP_NUM_THREADS": "1", **os.environ, **own}).returncode
    return status == 0, f"{'FAILED' if status else 'passed'} on {versions}"


def main() -> None:
    names = ["lowest", *pythons()[1:], "cpu"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("--only", action="append", choices=names, help="may be repeated; by default all")
    parser.add_argument(
        "--folder", type=Path, default=ROOT / ".venvs", help="where the environments are kept"
    )
    parser.add_argument(
        "--cpu-index", default=CPU_INDEX, metavar="URL", help="of CPU-only torch and torchaudio"
    )
    options, pytest_arguments = parser.parse_known_args()
    options.folder = options.folder.resolve()
    results = {name: check(name, options, pytest_arguments) for name in options.only or names}
    for name, (_, line) in results.items():
        print(f"{name}: {line}")
    sys.exit(not all(has_passed for has_passed, _ in results.values()))


if __name__ == "__main__":
    main()
