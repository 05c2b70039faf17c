"""Time a rescoring checkpoint against real time, with and without its second pass.

python scripts/benchmark_rescoring.py CKPT FOLDER
"""

import argparse
import time
from pathlib import Path

import artasr
from artasr.formats.audio import AUDIO_SUFFIXES, read_audio
from artasr.formats.files import find_files


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("checkpoint", type=Path)
    parser.add_argument("folder", type=Path)
    options = parser.parse_args()
    model = artasr.load(options.checkpoint)
    recordings = [read_audio(path) for path in find_files(options.folder, AUDIO_SUFFIXES)]
    seconds, depth = sum(len(waveform) / rate for waveform, rate in recordings), model.second_pass.depth
    model.transcribe(recordings[0])
    for name in ("both passes", "the first pass alone"):
        start = time.perf_counter()
        for one in recordings:
            model.transcribe(one, nbest=depth)
        print(f"{depth} hypotheses, {name}: {seconds / (time.perf_counter() - start):.0f} times real time")
        model.second_pass = None


if __name__ == "__main__":
    main()
