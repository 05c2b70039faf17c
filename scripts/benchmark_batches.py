"""Time `transcribe_all` on 64 short recordings against a loop over `transcribe`, on two threads.

python scripts/benchmark_batches.py CKPT FOLDER
"""

import argparse
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import torch

import artasr
from artasr.formats.audio import AUDIO_SUFFIXES, read_audio
from artasr.formats.files import find_files

_RECORDINGS, _ROUNDS = 64, 7


def timed(transcribe: Callable[[], list[artasr.Hypothesis]]) -> tuple[float, list[str]]:
    start = time.perf_counter()
    texts = [hypothesis.text for hypothesis in transcribe()]
    return time.perf_counter() - start, texts


def compare(model: artasr.Recogniser, recordings: list) -> str:
    """The two take turns, so that a change in the machine's load bears on both."""
    loops, ratios = [], []
    for _ in range(_ROUNDS):
        loop, expected = timed(lambda: list(map(model.transcribe, recordings)))
        batch, found = timed(lambda: model.transcribe_all(recordings))
        if found != expected:
            raise SystemExit("the batch and the loop recognise different words")
        loops.append(loop)
        ratios.append(batch / loop)
    return (
        f"the loop takes {statistics.median(loops):.2f} s, and the batch {statistics.median(ratios):.2f} of that "
        f"({min(ratios):.2f} to {max(ratios):.2f})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("checkpoint", type=Path)
    parser.add_argument("folder", type=Path)
    options = parser.parse_args()
    torch.set_num_threads(2)
    model, paths = artasr.load(options.checkpoint), find_files(options.folder, AUDIO_SUFFIXES)[:_RECORDINGS]
    model.transcribe_all(paths[:4])  # loads the kernels, and builds the search network
    print(f"{len(paths)} files: {compare(model, paths)}")
    print(f"{len(paths)} waveforms: {compare(model, list(map(read_audio, paths)))}")


if __name__ == "__main__":
    main()
