"""The wheel, and the examples, as a user would install and run them."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from artasr.formats import read_textgrid

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def installed(run, tmp_path_factory):
    """Runs the Python of a new environment that has the wheel and the plug-in. It borrows the other packages."""
    folder = tmp_path_factory.mktemp("installed")
    for project in (ROOT, ROOT / "examples/plugin"):
        subprocess.run(
            [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=project, check=True
        )
    venv.create(folder / "venv")
    python, (site,) = folder / "venv/bin/python", folder.glob("venv/lib/*/site-packages")
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-deps", "--no-index"]
    subprocess.run([*pip, *folder.glob("*.whl")], check=True)
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    # The kernels that `run` compiled serve again. Older numbas ask that their sources keep their times.
    for source in ROOT.glob("artasr/**/*.py"):
        shutil.copystat(source, site / source.relative_to(ROOT))
    if (compiled := ROOT / "artasr/__pycache__/compiled").is_dir():
        shutil.copytree(compiled, site / compiled.relative_to(ROOT), ignore=shutil.ignore_patterns(".*"))

    def call(*arguments, cwd):
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        result = subprocess.run(
            [python, *arguments], cwd=cwd, env=environment, capture_output=True, text=True
        )
        assert result.returncode == 0 and "Warning" not in result.stderr, result.stderr
        return result.stdout

    return call


def test_the_wheel_trains_from_another_folder(installed, tmp_path):
    output = installed(
        "-m", "artasr", "train", "em.iterations=3", "development_share=0", "final_passes=0", cwd=tmp_path
    )
    assert "word error" in output and len(output.splitlines()) == 1
    assert len(list(tmp_path.glob("runs/hmm-demo-*/report.html"))) == 1


LOADING = """
import sys, artasr
artasr.load(sys.argv[1])
assert "site-packages" in artasr.__file__ and "laplace_asr" not in sys.modules
model = artasr.load("out")
assert "laplace_asr.recipe" not in sys.modules and "lightning" not in sys.modules
print(type(model.model).__name__, model.transcribe(sys.argv[2]).text, sep="\\n")
"""


def test_the_plug_in_trains_on_two_ranks_and_its_checkpoint_loads(installed, run, demo, tmp_path):
    paths = sorted(demo.glob("train/*/*.wav"))[::2] + sorted(demo.glob("test/*/*.wav"))[::4]
    rows = [
        (path, path.parent.name, path.parts[-3], path.with_suffix(".txt").read_text().strip())
        for path in paths
    ]
    lines = ["\t".join(map(str, row)) + "\n" for row in [("audio", "speaker", "split", "text"), *rows]]
    (tmp_path / "utterances.tsv").write_text("".join(lines))
    data = ["data=table", "data.root=.", f"data.lexicon={demo / 'lexicon.txt'}"]
    installed(
        "-m", "artasr", "train", "experiment=laplace", *data, "trainer=cpu_ranks", "output=out", cwd=tmp_path
    )
    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    assert metrics["wer"] < 30 and metrics["parameters"] and metrics["development"]["words"]
    kind, text = installed("-c", LOADING, run, paths[-1], cwd=tmp_path).splitlines()
    recognised = (tmp_path / "out/test.hyp.trn").read_text().splitlines()[-1]
    assert (kind, text) == ("LaplaceHMM", recognised.rpartition(" ")[0])
    assert f"{metrics['wer']:.2f}%" in installed("-m", "artasr", "evaluate", "out", cwd=tmp_path)


def test_the_example_of_ones_own_network_learns_the_demo(demo, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["own_network.py"])
    runpy.run_path(str(ROOT / "examples/own_network.py"))
    assert float(re.search(r"word error ([\d.]+)% on 240 words", capsys.readouterr().out)[1]) < 10
    assert read_textgrid("first.TextGrid")["words"]
