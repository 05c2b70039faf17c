"""Relative-entropy pruning (Stolcke, 1998)."""

import numpy as np

from artasr.compiling import plain_kernel
from artasr.graphs.language_model import LanguageModel
from artasr.graphs.ngrams.trie import ROOT, Links, Trie, backed_off

_TINY = 1e-12


def prune(model: LanguageModel, size: int | None = None, threshold: float | None = None) -> LanguageModel:
    """Drop the n-grams whose loss changes the model least, and renormalise the back-off weights.

    Args:
        model: any back-off model whose histories sum to one.
        size: the most n-grams to keep. The unigrams always stay.
        threshold: an n-gram goes if that raises the perplexity by less than this share, such as 1e-8.
    """
    trie = Trie.of(model)
    return pruned(trie, _history_probabilities(trie), size, threshold).automaton()


def pruned(trie: Trie, probabilities: np.ndarray, size: int | None, threshold: float | None) -> Trie:
    """Prune, given how probable each n-gram is as a history. One that stays keeps its prefix and its suffix."""
    losses = np.zeros_like(trie.weights)
    _find_losses(trie.links, trie.parents, probabilities, losses)
    kept = losses >= (-np.inf if threshold is None else np.log1p(threshold))
    if size is not None and (excess := len(losses) - 1 - size) > 0:
        kept &= losses > np.partition(losses, excess - 1)[excess - 1]
    kept[: trie.levels[0].stop] = True
    return trie if kept.all() else trie.subset(kept).normalised()


def _history_probabilities(trie: Trie) -> np.ndarray:
    """P(h) by the chain rule. Sentences begin as often as they end."""
    probabilities = np.exp(trie.weights)
    probabilities[ROOT] = 1
    unigrams, *longer = trie.levels
    labels = trie.labels[unigrams]
    probabilities[unigrams][labels == trie.begin] = probabilities[unigrams][labels == trie.end].sum()
    for level in longer:
        probabilities[level] *= probabilities[trie.parents[level]]
    return probabilities


@plain_kernel
def _find_losses(links: Links, parents: np.ndarray, probabilities: np.ndarray, losses: np.ndarray) -> None:
    """Find the relative entropy from dropping each n-gram alone, or that of a longer one which needs it.

    D = P(h) (P(w | h) log(P(w | h) / (b' P(w | shorter h))) + unlisted(h) log(b / b')), where b and b' are the
    back-off weights of h before and after, and unlisted(h) is the probability of the words that back off.
    """
    for node in range(links.first[1]):
        losses[node] = np.inf
    for history in range(1, len(parents)):
        children = range(links.first[history], links.first[history + 1])
        unlisted, unlisted_shorter = 1.0, 1.0
        for node in children:
            unlisted -= np.exp(np.float64(links.weights[node]))
            unlisted_shorter -= np.exp(backed_off(links, history, node))
        unlisted, unlisted_shorter = max(unlisted, _TINY), max(unlisted_shorter, _TINY)
        for node in children:
            own = max(np.exp(np.float64(links.weights[node])), _TINY)
            shorter = max(np.exp(backed_off(links, history, node)), _TINY)
            backoff = (unlisted + own) / (unlisted_shorter + shorter)
            change = own * np.log(own / (backoff * shorter))
            change += unlisted * np.log(unlisted / unlisted_shorter / backoff)
            losses[node] = probabilities[history] * max(change, 0.0)
    for node in range(len(parents) - 1, 0, -1):
        for needed in (parents[node], links.suffixes[node]):
            losses[needed] = max(losses[needed], losses[node])
