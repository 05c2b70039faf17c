"""Kernels on a lattice's arcs. They are in order of their targets, node 0 is the start, and the highest the end."""

import heapq

import numpy as np

from artasr.compiling import kernel
from artasr.decoding.lattice_making import NO_LABEL
from artasr.decoding.ngrams import Ngrams, word_weight
from artasr.kernels.cpu.simd import wide


@kernel
def best_strings(arcs: np.ndarray, scores: np.ndarray, count: int) -> list[np.ndarray]:
    """Give the arcs on the best path of each of the `count` best word strings, by A* from the end."""
    last = arcs[-1].target
    before, first = np.full(last + 1, -np.inf), np.full(last + 2, len(arcs))
    before[0] = 0
    for number, arc in enumerate(arcs):
        before[arc.target] = max(before[arc.target], before[arc.source] + scores[number])
        first[arc.target] = min(first[arc.target], number)
    visits, seen, string_of = np.zeros(last + 1, np.int64), {(-1, -1)}, {(-1, -1): 0}
    steps, queue = [(-1, -1)], [(-before[last], 0, last, 0)]
    paths = [np.full(0, 0) for _ in range(0)]
    while queue and len(paths) < count:
        cost, later, node, string = heapq.heappop(
            queue
        )  # of equal paths the longest goes on, which has -step
        if visits[node] >= count or (node, string) in seen or cost == np.inf:
            continue
        seen.add((node, string))
        visits[node] += 1
        if node == 0:
            path, step = [], -later
            while step > 0:
                number, step = steps[step]
                path.append(number)
            paths.append(np.array(path))
        for number in range(first[node], len(arcs)):
            arc, longer = arcs[number], string
            if arc.target != node:
                break
            if arc.label >= 0:
                longer = string_of.setdefault((arc.label, string), len(string_of))
            steps.append((number, -later))
            loss = before[node] - (before[arc.source] + scores[number])
            heapq.heappush(queue, (cost + loss, 1 - len(steps), arc.source, longer))
    return paths


@kernel
def arc_posteriors(arcs: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Run forward-backward: give the share of the paths' summed exp(score) that passes each arc."""
    last = arcs[-1].target
    before, after = np.full(last + 1, -np.inf), np.full(last + 1, -np.inf)
    before[0] = after[last] = 0
    for number, arc in enumerate(arcs):
        before[arc.target] = np.logaddexp(before[arc.target], before[arc.source] + scores[number])
    posteriors = np.empty(len(arcs))
    for number in range(len(arcs) - 1, -1, -1):
        arc = arcs[number]
        after[arc.source] = np.logaddexp(after[arc.source], scores[number] + after[arc.target])
        posteriors[number] = np.exp(before[arc.source] + scores[number] + after[arc.target] - before[last])
    return posteriors


@kernel
def composed(arcs: np.ndarray, ngrams: Ngrams, labels: np.ndarray) -> np.ndarray:
    """Copy each node for every history that another language model has there, and give the arcs its probabilities.

    `labels` holds that model's label for each of the lattice's, or -1. Arcs that it rules out are left out.
    """
    last = arcs[-1].target
    histories = [wide(ngrams.start)]  # of each new node
    first, stop = (
        np.zeros(last + 1, np.int64),
        np.zeros(last + 1, np.int64),
    )  # the range of each old node's copies
    stop[0], copy_of = 1, {(0, histories[0]): 0}
    found = [(0, 0, 0, 0.0) for _ in range(0)]
    for number, arc in enumerate(arcs):
        if number == 0 or arcs[number - 1].target != arc.target:
            first[arc.target] = len(histories)
        for source in range(first[arc.source], stop[arc.source]):
            weight, history = 0.0, histories[source]
            if arc.target == last:
                weight, history = word_weight(ngrams, history, wide(ngrams.end_label))[0], 0
            elif arc.label != NO_LABEL:
                weight, history = word_weight(ngrams, history, labels[arc.label])
            if weight > -np.inf:
                if (arc.target, history) not in copy_of:
                    copy_of[arc.target, history] = len(histories)
                    histories.append(history)
                found.append((copy_of[arc.target, history], number, source, weight))
        stop[arc.target] = len(histories)
    found.sort()
    copies = np.empty(len(found) if stop[last] > first[last] else 0, arcs.dtype)
    for place in range(len(copies)):
        target, number, source, weight = found[place]
        copies[place] = arcs[number]
        copies[place].source, copies[place].target, copies[place].language = source, target, weight
    return copies
