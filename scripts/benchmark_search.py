"""Time recognition from samples to words, beside PocketSphinx on the same files, on one thread.

    python scripts/benchmark_search.py LIBRISPEECH CKPT... [--part dev-clean] [--every 20]

PocketSphinx (pip install pocketsphinx) has its own English model, its 72,000-word trigram and its default settings.
Loading the models and building the search network are timed apart. Each of our models pools a speaker's recordings, and
that is timed with the rest. It is run again with beams twice as wide. Run nothing else meanwhile.
"""

import argparse
import time
from collections.abc import Sequence
from dataclasses import replace

import pocketsphinx
import torch

import artasr
from artasr.data import read_corpus
from artasr.evaluation.error_rates import count_errors
from artasr.formats.audio import read_audio

_BEAMS = ("beam", "max_active", "max_word_ends")


def sphinx_text(decoder: pocketsphinx.Decoder, samples: bytes) -> str:
    decoder.start_utt()
    decoder.process_raw(samples, full_utt=True)
    decoder.end_utt()
    return decoder.hyp().hypstr if decoder.hyp() else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("root")
    parser.add_argument("checkpoints", nargs="+")
    parser.add_argument("--part", default="dev-clean")
    parser.add_argument("--every", type=int, default=20, help="take every so-manyth utterance")
    options = parser.parse_args()
    torch.set_num_threads(1)

    utterances = read_corpus("librispeech", options.root, train=[], test=options.part).test[:: options.every]
    recordings = [read_audio(utterance.audio) for utterance in utterances]
    speakers = [utterance.speaker for utterance in utterances]
    references = [str(utterance.text).lower().split() for utterance in utterances]
    speech = sum(len(waveform) / rate for waveform, rate in recordings)
    print(f"{len(recordings)} utterances, {speech:.0f} s of speech")

    def report(name: str, seconds: float, texts: Sequence[str]) -> None:
        errors = count_errors(references, [text.lower().split() for text in texts]).rate
        speed = f"{speech / seconds:.1f} times real time, {peer_seconds / seconds:.1f} times PocketSphinx"
        print(f"{name}: {errors:.2f}% word error, {speed}", flush=True)

    sphinx = pocketsphinx.Decoder(samprate=16000, loglevel="FATAL")
    samples = [(32767 * waveform).round().short().numpy().tobytes() for waveform, _ in recordings]
    started = time.perf_counter()
    texts = [sphinx_text(sphinx, data) for data in samples]
    peer_seconds = time.perf_counter() - started
    report("PocketSphinx", peer_seconds, texts)

    for path in options.checkpoints:
        started, model = time.perf_counter(), artasr.load(path)
        model.transcribe(recordings[0])
        print(f"{path}: ready in {time.perf_counter() - started:.1f} s")
        usual = model.search
        wider = replace(usual, **{name: 2 * getattr(usual, name) for name in _BEAMS})
        for name, model.search in ((path, usual), (f"{path}, twice the beams", wider)):
            started = time.perf_counter()
            found = model.transcribe_all(recordings, speakers=speakers)
            report(name, time.perf_counter() - started, [hypothesis.text for hypothesis in found])


if __name__ == "__main__":
    main()
