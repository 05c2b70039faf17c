"""Measure how training's time and memory grow with the corpus, on copies of a part of LibriSpeech.

    python scripts/benchmark_corpus_size.py LIBRISPEECH_FOLDER WORK_FOLDER [--only em neural resume]

em      `hmm` on the part and on its copies, with three passes of EM: the first builds the graphs, the second finds
        the corridors, and the third uses them
neural  `neural` on both, with one pass of its aligner, one epoch, and no search for untyped sound
resume  `neural` on four ranks and the copies: stopped after some steps of the network, and resumed for as many

Each is a whole run, whose memory is the peak of the private pages of all its processes. A pass is the mean pass of EM,
or the epoch. Defaults grow with the corpus, so the model's size is held equal: both sizes get the settings of the
smaller, and a Gaussian or a tied state needs as many more frames as there are copies. WORK_FOLDER keeps the figures
and the features, so the parts can be run one by one. Ten copies need about 15 GB there. For Linux.
"""

import argparse
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

MOST_TIME, MOST_MEMORY = 1.1, 1.5  # for each copy, and for all
RANKS, STEPS_BEFORE_STOP = 4, 10
_EXPERIMENTS = {
    "em": ["experiment=hmm", "em.iterations=3"],
    "neural": ["experiment=neural", "aligner.em.iterations=1", "neural.epochs=1", "cut_untyped=false"],
}
_FRAME_COUNTS = ("model.frames_per_component", "contexts.fewest_frames")


def multiplied(part: Path, copies: int, root: Path, chapters: int | None = None) -> Path:
    """Link each speaker so many times, under other names."""
    for transcripts in sorted(part.glob("*/*/*.trans.txt"))[:chapters]:
        for copy in range(copies):
            chapter, prefix = transcripts.parent, f"c{copy}x"
            folder = root / "train" / (prefix + chapter.parent.name) / chapter.name
            folder.mkdir(parents=True, exist_ok=True)
            lines = transcripts.read_text().splitlines()
            (folder / (prefix + transcripts.name)).write_text("".join(f"{prefix}{line}\n" for line in lines))
            for audio in chapter.glob("*.flac"):
                with suppress(FileExistsError):
                    (folder / (prefix + audio.name)).symlink_to(audio)
    return root


def family(process: int) -> Iterator[int]:
    yield process
    with suppress(OSError):  # it may have ended
        for children in Path(f"/proc/{process}/task").glob("*/children"):
            for child in children.read_text().split():
                yield from family(int(child))


def private_bytes(process: int) -> int:
    """Pages that a worker shares with its parent count once, and batches in shared memory count too."""
    with suppress(OSError):
        sizes = re.findall(r"Pss_(?:Anon|Shmem):\s+(\d+)", Path(f"/proc/{process}/smaps_rollup").read_text())
        return 1024 * sum(map(int, sizes))
    return 0


def processor_seconds(process: int) -> float:
    """Those of the process, and of its children that have ended."""
    with suppress(OSError):
        fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
        return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")
    return 0


def clocks() -> tuple[float, float]:
    return time.monotonic(), sum(map(processor_seconds, family(os.getpid())))


def since(started: tuple[float, float]) -> list[float]:
    return [now - before for now, before in zip(clocks(), started, strict=True)]


def train(report: Path, steps: int, overrides: list[str]) -> None:
    """In a process of its own: train, and report the main stage's passes, or stop after so many of its steps."""
    from lightning.pytorch import Callback

    import artasr
    from artasr.errors import Stopped

    class Stopwatch(Callback):
        started = 0.0, 0.0

        def on_train_start(self, trainer: Any, module: Any) -> None:
            self.started = clocks()

        def on_train_batch_start(self, trainer: Any, module: Any, batch: Any, number: int) -> None:
            if steps and module.stage == "network" and number == steps and trainer.is_global_zero:
                report.write_text("{}")
                signal.raise_signal(signal.SIGTERM)

        def on_train_end(self, trainer: Any, module: Any) -> None:
            if module.stage in ("em", "network") and not steps:
                wall, processor = (seconds / module.epoch for seconds in since(self.started))
                size = (
                    {"gaussians": module.model.count_densities()}
                    if module.stage == "em"
                    else {"parameters": sum(weights.numel() for weights in module.parameters())}
                )
                report.write_text(json.dumps(size | {"pass_wall": wall, "pass_processor": processor}))

    with suppress(Stopped):
        artasr.train(*overrides, callbacks=Stopwatch())


def measure(folder: Path, cache: Path, overrides: list[str], steps: int = 0) -> dict[str, float]:
    folder.mkdir(parents=True, exist_ok=True)
    (report := folder / "report.json").unlink(missing_ok=True)
    command = [
        sys.executable,
        __file__,
        "--train",
        report,
        str(steps),
        *overrides,
        f"output={folder / 'run'}",
    ]
    started, peak = clocks(), 0
    with (folder / "output.txt").open("a") as output:
        environment = os.environ | {"ARTASR_CACHE": str(cache), "ARTASR_CACHE_LIMIT": "none"}
        process = subprocess.Popen(command, stdout=output, stderr=output, env=environment)
        while process.poll() is None:
            peak = max(peak, sum(map(private_bytes, family(process.pid))))
            time.sleep(0.2)
    if not report.exists() or (process.returncode and not steps):
        sys.exit(f"{folder / 'output.txt'} ends:\n{(folder / 'output.txt').read_text()[-2000:]}")
    wall, processor = since(started)
    return json.loads(report.read_text()) | {
        "run_wall": wall,
        "run_processor": processor,
        "memory": peak / 1e9,
    }


def settings_of(part: Path, copies: int, experiment: list[str]) -> list[str]:
    """Give the overrides that hold an experiment's model at its size for one copy of this part."""
    import soundfile

    from artasr.experiments.composing import compose_config
    from artasr.experiments.configs import flattened
    from artasr.experiments.sizing import sized

    hours = sum(soundfile.info(path).duration for path in part.glob("*/*/*.flac")) / 3600
    config, changes = sized(compose_config("train", experiment), hours)
    changes |= {key: copies * value for key, value in flattened(config).items() if key in _FRAME_COUNTS}
    return [*(f"{key}={json.dumps(value)}" for key, value in changes.items()), "by_hours=null"]


def run_part(name: str, options: argparse.Namespace) -> dict[str, dict[str, float]]:
    part, work = options.librispeech / options.part, options.work
    experiment = [*_EXPERIMENTS["em" if name == "em" else "neural"], "final_passes=0", "recognition=false"]

    def run(folder: str, copies: int, more: list[str], steps: int = 0, chapters: int | None = None) -> dict:
        size = "warm-up" if chapters else copies
        root = multiplied(part, copies, work / f"corpus-{size}", chapters)
        overrides = [
            *experiment,
            *settings_of(part, copies, experiment),
            "report=false",
            "trainer=cpu",
            *more,
        ]
        data = ["data=librispeech", f"data.root={root}"]
        return measure(work / name / folder, work / f"cache-{size}", [*overrides, *data], steps)

    shutil.rmtree(work / name, ignore_errors=True)
    workers = [f"datamodule.num_workers={options.workers}"]
    run("warm-up", 1, workers, chapters=3)  # so that compiling the kernels is not measured
    if name == "resume":
        ranks = [f"trainer.devices={RANKS}"]
        return {one: run("ranks", options.copies, ranks, STEPS_BEFORE_STOP) for one in ("start", "resume")}
    return {"one": run("one", 1, workers), "copies": run("copies", options.copies, workers)}


def print_ratios(name: str, runs: dict[str, dict[str, float]], copies: int) -> bool:
    """Return whether all are within their limits. Wall time has none, since it depends on the machine's other work."""
    limits = {"pass_processor": MOST_TIME * copies, "memory": 1 if name == "resume" else MOST_MEMORY}
    (first, second), passed = runs.values(), True
    print(f"{name:16}{''.join(f'{run:>12}' for run in runs)}{'ratio':>8}")
    for key in first:
        ratio, limit = second[key] / first[key], limits.get(key)
        verdict = "" if limit is None else f"  {'within' if ratio <= limit else 'OVER'} {limit:.3g}"
        print(f"  {key:14}{first[key]:12.2f}{second[key]:12.2f}{ratio:8.2f}{verdict}", flush=True)
        passed &= limit is None or ratio <= limit
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("librispeech", "work"):
        parser.add_argument(name, type=lambda path: Path(path).absolute())
    parser.add_argument("--part", default="train-clean-5")
    parser.add_argument("--copies", type=int, default=10)
    parser.add_argument("--workers", type=int, default=1, help="of the DataLoader")
    parser.add_argument("--only", nargs="*", choices=(parts := ["em", "neural", "resume"]), default=parts)
    options, passed = parser.parse_args(), True
    print("Times are in seconds and memory in GB. The model's size is held equal.", flush=True)
    options.work.mkdir(parents=True, exist_ok=True)
    for name in parts:
        figures = options.work / f"{name}-{options.part}-{options.copies}.json"
        if name in options.only:
            figures.write_text(json.dumps(run_part(name, options)))
        if figures.exists():
            passed &= print_ratios(name, json.loads(figures.read_text()), options.copies)
    sys.exit(not passed)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--train"]:
        train(Path(sys.argv[2]), int(sys.argv[3]), sys.argv[4:])
    else:
        main()
