"""Time our search beside Kaldi's FasterDecoder on a composed graph, with the same scores, lexicon and language model.

    pip install kaldifst kaldi-decoder
    python scripts/benchmark_decoders.py LIBRISPEECH CKPT [--part dev-clean] [--every 40] [--ngrams 1000000]

The checkpoint is a network at a reduced frame rate, with left biphones. Its language model is pruned, so that the graph
can be composed in minutes. Only the searches are timed, on one thread. Run nothing else meanwhile.
"""

import argparse
import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import kaldi_decoder
import kaldifst
import numpy as np
import torch

import artasr
from artasr.data import read_corpus
from artasr.data.feature_store import normalised_store
from artasr.decoding.evidence import Evidence
from artasr.evaluation.error_rates import count_errors
from artasr.evaluation.words import best_words
from artasr.graphs.ngrams import prune

BACK_OFF = 1000  # the phone label of a back-off arc; the labels above it tell homophones apart


def transducer(arcs: list[tuple], finals: dict[int, float], start: int = 0) -> kaldifst.StdVectorFst:
    """Each arc is a source, a target, an input, an output and a cost."""
    fst = kaldifst.StdVectorFst()
    for _ in range(1 + max(max(arc[:2]) for arc in arcs)):
        fst.add_state()
    for source, target, *rest in arcs:
        fst.add_arc(source, kaldifst.StdArc(*rest, target))
    for state, cost in finals.items():
        fst.set_final(state, cost)
    fst.start = start
    return fst


def grammar(model: artasr.Recogniser) -> kaldifst.StdVectorFst:
    ngrams, weight = model.language_model, model.search.language_weight
    end, states = len(ngrams.words), np.arange(len(ngrams.backoff_targets))
    columns = states.repeat(np.diff(ngrams.first)), ngrams.targets, ngrams.labels, -weight * ngrams.weights
    arcs, finals = [], {}
    for source, target, label, cost in zip(*(column.tolist() for column in columns), strict=True):
        if label == end:
            finals[source] = cost
        else:
            arcs.append((source, target, label + 1, label + 1, cost + model.search.word_penalty))
    for state in states[1:].tolist():
        cost = -weight * float(ngrams.backoff_weights[state])
        arcs.append((state, int(ngrams.backoff_targets[state]), end + 1, 0, cost))
    return transducer(arcs, finals, ngrams.start)


def lexicon(model: artasr.Recogniser) -> kaldifst.StdVectorFst:
    words, pause = model.language_model.words, model.silence_probability
    label_of = {phone: number for number, phone in enumerate(model.model.topology.phones, 1)}
    arcs = [(0, 0, label_of["SIL"], 0, -math.log(pause)), (0, 0, BACK_OFF, len(words) + 1, 0.0)]
    homophones: Counter[tuple[str, ...]] = Counter()
    for label, word in enumerate(words, 1):
        for phones, weight in zip(model.lexicon[word], model.lexicon.log_probabilities(word), strict=True):
            homophones[phones] += 1
            source, output, cost = 0, label, -weight - math.log1p(-pause)
            for phone in phones:
                arcs.append((source, len(arcs), label_of[phone], output, cost))
                source, output, cost = len(arcs) - 1, 0, 0.0
            arcs.append((source, 0, BACK_OFF + homophones[phones], 0, 0.0))
    return transducer(arcs, {0: 0.0})


def biphones(model: artasr.Recogniser) -> kaldifst.StdVectorFst:
    """A state is a phone, with the pdf of its steps after the first."""
    pdfs = (1 + model.model.search_topology.tying[:, :, 0]).tolist()
    phones = range(len(pdfs))
    pairs = sorted({(phone, pdfs[left][2 * phone + 1]) for left in phones for phone in phones})
    state_of, arcs = {pair: state for state, pair in enumerate(pairs)}, []
    for (left, later), state in state_of.items():
        arcs += [
            (state, state, later, 0, 0.0),
            *((state, state, 0, BACK_OFF + mark, 0.0) for mark in range(60)),
        ]
        for phone in phones:
            arcs.append(
                (state, state_of[phone, pdfs[left][2 * phone + 1]], pdfs[left][2 * phone], phone + 1, 0.0)
            )
    return transducer(arcs, dict.fromkeys(state_of.values(), 0.0))


def composed(first: kaldifst.StdVectorFst, second: kaldifst.StdVectorFst) -> kaldifst.StdVectorFst:
    kaldifst.arcsort(first, sort_type="olabel")
    kaldifst.arcsort(second, sort_type="ilabel")
    return kaldifst.StdVectorFst(kaldifst.compose(first, second))


def kaldi_words(
    graph: kaldifst.StdConstFst, model: artasr.Recogniser, beam: float, evidence: Evidence
) -> list[str]:
    options = kaldi_decoder.FasterDecoderOptions(beam, model.search.max_active)
    decoder = kaldi_decoder.FasterDecoder(graph, options)
    decoder.decode(kaldi_decoder.DecodableCtc(evidence.reduced.numpy()))
    labels = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])[2]
    return [model.language_model.words[label - 1] for label in labels]


def our_words(model: artasr.Recogniser, beam: float, evidence: Evidence) -> list[str]:
    ((found, _),) = model.decoder.search([[evidence]], replace(model.search, beam=beam))
    return best_words(found)


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("root")
    parser.add_argument("checkpoint")
    parser.add_argument("--part", default="dev-clean")
    parser.add_argument("--every", type=int, default=40, help="take every so-manyth utterance")
    parser.add_argument("--ngrams", type=int, default=1_000_000)
    options = parser.parse_args()
    torch.set_num_threads(1)

    whole, corpus = (
        artasr.load(options.checkpoint),
        read_corpus("librispeech", options.root, train=[], test=options.part),
    )
    utterances = corpus.test[:: options.every]
    store = normalised_store(corpus, utterances, whole.front_end, whole.normaliser)
    scores = [whole.model.evidence(store[utterance])[0] for utterance in utterances]
    references = [str(utterance.text).lower().split() for utterance in utterances]
    speech = sum(map(store.length, utterances)) * store.frame_seconds

    def report(name: str, words: Callable[[float, Evidence], list[str]], started: float) -> None:
        words(whole.search.beam, scores[0])
        print(f"{name}: ready in {time.perf_counter() - started:.0f} s")
        for beam in (share * whole.search.beam for share in (0.75, 1, 1.25)):
            started = time.perf_counter()
            found = [[word.lower() for word in words(beam, evidence)] for evidence in scores]
            speed, errors = speech / (time.perf_counter() - started), count_errors(references, found).rate
            print(f"  beam {beam:.1f}: {errors:.2f}% word error, {speed:.0f} times real time", flush=True)

    report("ours, whole model", partial(our_words, whole), time.perf_counter())
    pruned = whole.variant(prune(whole.language_model, options.ngrams))
    report("ours, pruned model", partial(our_words, pruned), time.perf_counter())
    started, graph = time.perf_counter(), composed(lexicon(pruned), grammar(pruned))
    kaldifst.determinize_star(graph, use_log=True)
    kaldifst.minimize_encoded(graph)
    graph = kaldifst.StdConstFst(composed(biphones(pruned), graph))
    report("Kaldi's, pruned model", partial(kaldi_words, graph, pruned), started)


if __name__ == "__main__":
    main()
