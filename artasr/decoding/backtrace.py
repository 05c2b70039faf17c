"""Backtracing a search's tokens to its best paths. A path is its tokens' indices, first to last."""

import heapq

import numpy as np

from artasr.compiling import kernel
from artasr.kernels.cpu.simd import inline, wide


@inline
def label_of(token: np.record, labels: np.ndarray) -> int:
    """Give the label of the word that the token's arc names, or -1."""
    return wide(labels[token.arc]) if token.arc >= 0 else -1


@kernel
def linked_losers(tokens: np.ndarray) -> np.ndarray:
    """Chain each winner to the arrivals that lost to it: give each token's next one, or -1."""
    next_loser = np.full(len(tokens), -1)
    for index in range(len(tokens)):
        if tokens[index].winner != index:
            next_loser[index], next_loser[tokens[index].winner] = next_loser[tokens[index].winner], index
    return next_loser


@kernel
def best_path(tokens: np.ndarray, last: int) -> np.ndarray:
    length, index = 0, last
    while index > 0:
        length, index = length + 1, tokens[index].parent
    path = np.full(length, last)
    for place in range(length - 1, 0, -1):
        path[place - 1] = tokens[path[place]].parent
    return path


@kernel
def distinct_paths(
    tokens: np.ndarray, endings: np.ndarray, labels: np.ndarray, count: int
) -> list[tuple[float, np.ndarray]]:
    """Find the N-best list: the total score and best path of each of the `count` best word strings, best first.

    This is A* from the end. A token's score is the exact best way back to the start, so paths come out in
    order. Of the partial paths that meet at a token, only the first with each word string goes on, and
    only `count` of them, since any later one is beaten by that many different strings.
    """
    next_loser = linked_losers(tokens)
    visits = np.full(len(tokens), 0)
    seen = {(-1, -1)}
    string_of = {(-1, -1): 0}  # numbers a string by its first word and the rest; 0 is the empty string
    steps = [(-1, -1)]  # an arrival, and the step that comes after it
    queue = [(-endings[index], index, 0, 0) for index in range(len(tokens)) if endings[index] > -np.inf]
    heapq.heapify(queue)
    paths = [(0.0, np.full(0, 0)) for _ in range(0)]

    while queue and len(paths) < count:
        cost, index, string, step = heapq.heappop(queue)
        while True:  # following winners costs nothing, so it needs no queue
            token = tokens[index]
            if token.winner == index:
                if visits[index] >= count or (index, string) in seen:
                    break
                seen.add((index, string))
                visits[index] += 1
                loser = next_loser[index]
                while loser >= 0:
                    heapq.heappush(queue, (cost + token.score - tokens[loser].score, loser, string, step))
                    loser = next_loser[loser]
            if index == 0:
                path = []
                while step > 0:
                    index, step = steps[step]
                    path.append(index)
                paths.append((-cost, np.array(path)))
                break
            label = label_of(token, labels)
            if label >= 0:
                key = (label, string)
                if key not in string_of:
                    string_of[key] = len(string_of)
                string = string_of[key]
            steps.append((index, step))
            index, step = token.parent + 0, len(steps) - 1
    return paths
