"""Time a continuity map against real time, and measure its memory on ten minutes of audio.

python scripts/benchmark_paths.py CKPT FOLDER
"""

import argparse
import resource
import time
from pathlib import Path

import torch

import artasr
from artasr.formats.audio import AUDIO_SUFFIXES, read_audio
from artasr.formats.files import find_files


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("checkpoint", type=Path)
    parser.add_argument("folder", type=Path, help="recordings of one sample rate")
    options = parser.parse_args()
    model = artasr.load(options.checkpoint)
    recordings = [read_audio(path) for path in find_files(options.folder, AUDIO_SUFFIXES)]
    joined, rate = torch.cat([waveform for waveform, _ in recordings]), recordings[0][1]
    tasks = {
        "ten minutes, paths": (
            model.articulate,
            [(joined.repeat(600 * rate // len(joined) + 1)[: 600 * rate], rate)],
        )
    }
    tasks["file by file, paths"] = (model.articulate, recordings)
    if len(model.lexicon):
        model.transcribe(recordings[0])
        tasks["file by file, words"] = (model.transcribe, recordings)
        tasks["ten minutes, words"] = (model.transcribe, tasks["ten minutes, paths"][1])
    loaded = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    for name, (function, inputs) in tasks.items():
        start = time.perf_counter()
        for one in inputs:
            function(one)
        speed = sum(len(waveform) for waveform, _ in inputs) / rate / (time.perf_counter() - start)
        extra = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - loaded) / 2**20
        print(
            f"{name}: {speed:.0f} times real time; peak memory so far {extra:.2f} GB above the loaded model"
        )


if __name__ == "__main__":
    main()
