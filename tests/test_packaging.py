import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_wheel_trains_from_another_folder(run, tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    # The kernels that `run` compiled serve again, if their sources keep their times.
    for compiled in ROOT.glob("artasr/**/__pycache__/*.nb[ic]"):
        source = compiled.parents[1] / f"{compiled.name.partition('.')[0]}.py"
        own = tmp_path / "site" / source.relative_to(ROOT)
        if own.exists():
            shutil.copystat(source, own)
            (own.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(compiled, own.parent / "__pycache__")
    (tmp_path / "elsewhere").mkdir()
    place = {
        "cwd": tmp_path / "elsewhere",
        "env": {**os.environ, "PYTHONPATH": str(tmp_path / "site")},
        "text": True,
    }
    assert str(tmp_path) in subprocess.check_output(
        [sys.executable, "-c", "import artasr; print(artasr)"], **place
    )
    result = subprocess.run(
        [sys.executable, "-m", "artasr", "train", "em.iterations=3", "development_share=0", "final_passes=0"],
        capture_output=True,
        check=True,
        **place,
    )
    assert "word error" in result.stdout and len(result.stdout.splitlines()) == 1
    assert "Warning" not in result.stderr
    assert len(list((tmp_path / "elsewhere").glob("runs/hmm-demo-*/report.html"))) == 1
