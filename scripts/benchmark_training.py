"""Time whole commands: `hmm` on AN4 and on ten times AN4, and `transcribe` beside importing torch.

    python scripts/benchmark_training.py AN4_FOLDER [--copies 10] [--sphinxtrain]

Each run starts with no cached features, but with compiled kernels. Private memory is the main process's
anonymous pages, which leaves out mapped files. --sphinxtrain also times that toolkit's default recipe; it
needs a working `sphinxtrain` on the path, with sphinx_fe and pocketsphinx_batch. For Linux, with nothing else running.
"""

import argparse
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import soundfile

ARTASR = [sys.executable, "-m", "artasr"]


def private_bytes(process: int) -> int:
    with suppress(OSError, TypeError):  # it may have ended
        return 1024 * int(re.search(r"RssAnon:\s+(\d+)", Path(f"/proc/{process}/status").read_text())[1])
    return 0


def measure(command: list[object], folder: Path) -> tuple[float, float]:
    """Seconds, and the peak of private gigabytes."""
    with tempfile.TemporaryDirectory(dir=folder) as cache, (folder / "output.txt").open("w") as output:
        started, peak = time.monotonic(), 0
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=folder,
            stdout=output,
            stderr=output,
            env=os.environ | {"ARTASR_CACHE": cache},
        )
        while process.poll() is None:
            peak = max(peak, private_bytes(process.pid))
            time.sleep(0.05)
        seconds = time.monotonic() - started
    if process.returncode:
        sys.exit((folder / "output.txt").read_text()[-2000:])
    return seconds, peak / 2**30


def multiplied(an4: Path, copies: int, root: Path) -> Path:
    """Each training speaker so many times, under other names."""
    shutil.copytree(an4 / "etc", root / "etc", copy_function=shutil.copyfile)
    for path in (path for path in (an4 / "wav").rglob("*.*") if path.is_file()):
        for suffix in ["", *(f"_{copy}" for copy in range(1, copies))]:
            link = root / f"{path.parent.relative_to(an4)}{suffix}" / f"{path.stem}{suffix}{path.suffix}"
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(path)
    for name, places in (("fileids", r"(?=/[^/\n]*$)|(?<=\S)$"), ("transcription", r"(?=\)\s*$)")):
        text = (path := root / f"etc/an4_train.{name}").read_text()
        path.write_text(
            text + "".join(re.sub(places, f"_{copy}", text, flags=re.M) for copy in range(1, copies))
        )
    return root


def train(root: Path, folder: Path, name: str) -> tuple[float, float]:
    seconds, memory = measure([*ARTASR, "train", "data=an4", f"data.root={root}", f"output={name}"], folder)
    error = json.loads((folder / name / "metrics.json").read_text())["wer"]
    print(f"{name}: {seconds:.1f} s, {memory:.2f} GB, {error:.2f}% word error", flush=True)
    return seconds, memory


def sphinxtrain(an4: Path, folder: Path) -> float:
    shutil.copytree(an4 / "etc", folder / "etc", copy_function=shutil.copyfile)
    for path in (path for path in (an4 / "wav").rglob("*.*") if path.is_file()):
        (target := folder / path.relative_to(an4).with_suffix(".wav")).parent.mkdir(
            parents=True, exist_ok=True
        )
        soundfile.write(target, *soundfile.read(path, dtype="int16"))
    measure(["sphinxtrain", "-t", "an4", "setup"], folder)
    settings = folder / "etc/sphinx_train.cfg"
    settings.write_text(settings.read_text().replace("${CFG_DB_NAME}.lm.DMP", "an4.lm"))
    seconds = measure(["env", "PERL_USE_UNSAFE_INC=1", "sphinxtrain", "run"], folder)[0]
    if not (found := re.search(r"WORD ERROR RATE: ([\d.]+)", output := (folder / "output.txt").read_text())):
        sys.exit(output[-2000:])
    print(f"SphinxTrain: {seconds:.1f} s, {found[1]}% word error", flush=True)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("an4", type=lambda path: Path(path).absolute())
    parser.add_argument("--copies", type=int, default=10)
    parser.add_argument("--sphinxtrain", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        measure(
            [*ARTASR, "train", "data=an4", f"data.root={options.an4}", "em.iterations=1", "final_passes=0"],
            folder,
        )
        seconds, memory = train(options.an4, folder, "an4")

        recording = next(path for path in sorted((options.an4 / "wav").rglob("*.*")) if path.is_file())
        commands = [*ARTASR, "transcribe", "an4", recording], [sys.executable, "-c", "import torch"]
        ours, bare = map(
            statistics.median,
            zip(*([measure(one, folder)[0] for one in commands] for _ in range(5)), strict=True),
        )
        print(f"transcribe: {ours:.1f} s, beside {bare:.1f} s to import torch", flush=True)
        if options.sphinxtrain:
            print(f"artasr takes {seconds / sphinxtrain(options.an4, folder / 'sphinx'):.2f} of that time")
        if options.copies > 1:
            large = train(multiplied(options.an4, options.copies, folder / "corpus"), folder, "copies")
            print(
                f"{options.copies} copies: {large[0] / seconds:.1f} times the time, {large[1] / memory:.2f} the memory"
            )


if __name__ == "__main__":
    main()
