"""Time beam search under a large vocabulary, as a ratio to real time.

    python scripts/benchmark_search.py CKPT FOLDER [--words 20000] [--sentences 50000]

The model's vocabulary is padded with CMUdict words, and a trigram is estimated from random sentences with
Zipf's distribution. So this measures the cost of the search, and says nothing about accuracy.
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np

import artasr
from artasr.formats.audio import AUDIO_SUFFIXES, read_audio
from artasr.formats.files import find_files
from artasr.formats.lexicons import read_cmudict
from artasr.graphs import LanguageModel, Lexicon


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("checkpoint")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--words", type=int, default=20_000)
    parser.add_argument("--sentences", type=int, default=50_000)
    options = parser.parse_args()

    model, random = artasr.load(options.checkpoint), np.random.default_rng(0)
    phones = set(model.lexicon.phones)
    extra = [entry for entry in read_cmudict().entries() if phones.issuperset(entry[1])]
    own = [word for word in model.language_model.words if word in model.lexicon]
    model.lexicon = Lexicon([*model.lexicon.entries(), *extra])
    others = random.permutation(sorted(set(model.lexicon) - set(own))).tolist()
    vocabulary = np.array([*own, *others][: options.words], dtype=object)
    zipf = 1 / np.arange(1, len(vocabulary) + 1)
    sentences = random.choice(vocabulary, (options.sentences, 10), p=zipf / zipf.sum())
    model.use_language_model(LanguageModel.estimate([*sentences, vocabulary], order=3))

    recordings = [read_audio(path) for path in find_files(options.folder, AUDIO_SUFFIXES)]
    seconds = sum(len(waveform) / rate for waveform, rate in recordings)
    model.transcribe(recordings[0], nbest=2)  # builds the tree, and compiles the search
    print(f"{len(vocabulary)} words, {len(model.language_model.labels)} n-grams, {seconds:.0f} s of speech")
    for nbest in (1, 100):
        start = time.perf_counter()
        for recording in recordings:
            model.transcribe(recording, nbest=nbest)
        print(f"{nbest:3}-best: {seconds / (time.perf_counter() - start):.1f} times real time")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB")


if __name__ == "__main__":
    main()
