import itertools
import math

import numpy as np
import pytest
import torch
from torch.nn.utils.rnn import pad_sequence
from torch.testing import assert_close

from artasr import InputError
from artasr.decoding.evidence import Evidence
from artasr.decoding.tree_search import SearchSettings, TreeSearch
from artasr.evaluation.error_rates import count_errors
from artasr.features import MelCepstra
from artasr.formats.audio import read_audio
from artasr.formats.lexicons import read_lexicon
from artasr.graphs import LanguageModel, Lexicon, alignment_graph, language_graph
from artasr.graphs.phone_graph import lexicon_tree
from artasr.kernels import viterbi
from artasr.models import AsynchronousHMM, GaussianHMM

LEXICON = Lexicon({"a": "A", "b": "B", "ab": "A B", "c": "C"})


def random_source(dimensions, states, components=2):
    model = AsynchronousHMM(LEXICON.phones, dimensions, states, max_drift=0, components=components).double()
    for parameter in model.parameters():
        parameter.data.normal_()
    for mixtures in model.mixtures:
        mixtures.sizes.fill_(components)
    return model


def product_of(sources, **options):
    first = sources[0]
    model = AsynchronousHMM(LEXICON.phones, first.dimensions, first.states, components=2, **options).double()
    model.combine(sources)
    return model


def total(model, features, words, silence=0):
    return model.log_likelihood(features[None], model.graphs([alignment_graph(LEXICON, words, silence)]))[0]


def enumerate_stream_paths(sources, features, phones, drift, across, weights):
    """Each stream walks the transcript's states on its own; keep the sets of walks that stay close enough."""
    length = sources[0].states
    chain = [LEXICON.phones.index(phone) * length + place for phone in phones for place in range(length)]
    parts = features.split(sources[0].dimensions, 1)
    densities = [source.mixtures[k](parts[k][None])[0].detach().numpy() for k, source in enumerate(sources)]
    tables = [source.log_transitions().exp().detach().numpy().reshape(-1, 2) for source in sources]

    def allowed(places):
        return max(places) - min(places) <= drift and (across or len({one // length for one in places}) == 1)

    def probability(places, move):
        result = 1.0
        for table, place, step in zip(tables, places, move, strict=True):
            left_behind = place // length < max(places) // length
            result *= (
                table[place % length :: length, step].mean() if left_behind else table[chain[place], step]
            )
        return result

    moves = list(itertools.product((0, 1), repeat=len(sources)))
    steps = itertools.combinations(range(1, len(features)), len(chain) - 1)
    walks = [[*np.searchsorted(cuts, range(len(features)), "right"), len(chain)] for cuts in steps]
    result = 0.0
    for together in itertools.product(walks, repeat=len(sources)):
        path = np.array(together).T
        if all(map(allowed, path)):
            weight = 1.0
            for t, (places, following) in enumerate(itertools.pairwise(path)):
                weight *= math.exp(
                    sum(weights[k] * densities[k][t, chain[place]] for k, place in enumerate(places))
                )
                weight *= probability(places, following - places)
                weight /= sum(probability(places, move) for move in moves if allowed(places + move))
            result += weight
    return math.log(result)


@pytest.mark.parametrize("tied", [True, False])
@pytest.mark.parametrize("words", [["ab"], ["b", "a"]])
@pytest.mark.parametrize(
    ("dimensions", "states", "frames", "drift", "across"),
    [
        ([2, 1], 3, 8, 2, False),
        ([2, 1], 3, 8, 1, False),
        ([2, 1], 3, 8, 1, True),
        ([1, 2], 2, 7, 2, True),
        ([1, 2, 1], 2, 6, 1, True),
        ([1, 2, 1], 2, 6, 1, False),
    ],
)
def test_the_product_equals_enumeration_of_each_streams_paths(
    dimensions, states, frames, drift, across, words, tied
):
    sources, weights = [random_source(dimensions, states) for _ in dimensions], [1, 0.4, 2][: len(dimensions)]
    features = torch.randn(frames, sum(dimensions)).double()
    model = product_of(sources, max_drift=drift, across_phones=across, tied=tied, stream_weights=weights)
    expected = enumerate_stream_paths(sources, features, "".join(words).upper(), drift, across, weights)
    assert total(model, features, words).item() == pytest.approx(expected)


@pytest.mark.parametrize(("streams", "states"), [(2, 9), (3, 27)])
def test_states_in_a_phone(streams, states):
    model = AsynchronousHMM(["SIL"], [1] * streams)
    assert model.topology.num_states == states and [len(one.sizes) for one in model.mixtures] == [3] * streams


@pytest.mark.parametrize("across", [False, True])
def test_with_no_drift_it_is_the_plain_hmm_of_the_joined_streams(across):
    source, plain = (
        random_source([2, 3], 3, components=1),
        GaussianHMM(LEXICON.phones, 5, components=1).double(),
    )
    for name in ("means", "log_variances"):
        getattr(plain.mixtures, name).data = torch.cat(
            [getattr(one, name).data for one in source.mixtures], 2
        )
    plain.transitions.logits.data = source.transitions.logits.data
    model = AsynchronousHMM(LEXICON.phones, [2, 3], max_drift=0, across_phones=across, components=1).double()
    model.combine([source, source])
    features = torch.randn(25, 5).double()
    assert_close(*(total(one, features, ["ab", "c"], 0.3) for one in (model, plain)))


def test_beam_search_carries_the_drift_across_words():
    model = product_of([random_source([1, 1], 2)] * 2, max_drift=1, across_phones=True)
    words, transitions = LanguageModel.estimate([["a", "b"], ["ab", "c"]]), model.log_transitions().detach()
    scores = 3 * torch.randn(1, 60, len(model.topology.chain_states))
    decoder = TreeSearch(model.topology.expand(lexicon_tree(LEXICON, words.words, 0)), words)
    (found,), _ = decoder.search(
        Evidence(scores[0], transitions), np.arange(61), SearchSettings(1, beam=math.inf)
    )
    best, _ = viterbi(scores, model.graphs([language_graph(LEXICON, words, 0)]).weighted(transitions))
    assert found.score == pytest.approx(best.item(), abs=1e-3)
    first, second = model.stream_states(found.states)
    assert any(first[word.start][0] != second[word.start][0] for word in found.words)


def lagging_speech(count, lag, seed):
    """Both streams pass through the same states; in each utterance one or the other is `lag` frames late."""
    random = np.random.default_rng(seed)
    means = np.random.default_rng(1).normal(size=(2, 4, 3, 3)) * 1.5  # stream, phone, state, dimension
    features, sentences, lags = [], [], []
    for _ in range(count):
        words = [str(word) for word in random.choice(["a", "b", "c"], random.integers(2, 5))]
        chain = [(LEXICON.phones.index(word.upper()), state) for word in words for state in range(3)]
        path = np.repeat(chain, random.integers(lag + 1, lag + 4, len(chain)), 0)
        lags.append(int(random.choice([-lag, lag])))
        delayed = [path[np.maximum(np.arange(len(path)) - max(sign * lags[-1], 0), 0)] for sign in (-1, 1)]
        clean = np.hstack([means[k, own[:, 0], own[:, 1]] for k, own in enumerate(delayed)])
        features.append(torch.tensor(clean + 0.6 * random.normal(size=clean.shape), dtype=torch.float32))
        sentences.append(words)
    return features, sentences, lags


def batch_for(model, features, sentences):
    graphs = model.graphs([alignment_graph(LEXICON, words, 0) for words in sentences])
    return pad_sequence(features, True), graphs, torch.tensor([len(one) for one in features])


def iterate(model, data, iterations):
    batch, history = batch_for(model, *data), []
    for _ in range(iterations):
        statistics = model.expect(*batch)
        history.append(statistics["log_likelihood"].item())
        model.maximise(statistics)
    return history


@pytest.mark.parametrize("tied", [True, False])
def test_a_planted_lag_is_recovered_and_beats_the_equally_trained_synchronous_model(tied):
    *train, _ = lagging_speech(200, 2, seed=0)
    *test, lags = lagging_speech(40, 2, seed=1)
    control = AsynchronousHMM(LEXICON.phones, [3, 3], max_drift=0, components=1)
    control.flat_start(torch.cat(train[0]).mean(0), torch.cat(train[0]).var(0))
    iterate(control, train, 20)
    model = AsynchronousHMM(LEXICON.phones, [3, 3], max_drift=1, across_phones=True, tied=tied, components=1)
    model.combine([control, control])
    history, _ = iterate(model, train, 10), iterate(control, train, 10)
    assert all(later > earlier - 1 for earlier, later in itertools.pairwise(history))

    features, graphs, lengths = batch_for(model, *test)
    gain = model.log_likelihood(features, graphs, lengths) - control.log_likelihood(
        *batch_for(control, *test)
    )
    assert gain.sum() / lengths.sum() > 0.5
    graph = graphs.weighted(model.log_transitions())
    paths = viterbi(model(features), graph, lengths).states
    for path, pdfs, lag in zip(paths, graph.pdfs, lags, strict=True):
        chains = map(np.array, model.stream_states(pdfs[path[path >= 0]]))
        first, second = (np.flatnonzero(chain[1:] != chain[:-1]) for chain in chains)
        assert np.median(second - first) == pytest.approx(lag, abs=1)


def test_a_stream_of_weight_zero_is_neither_heard_nor_trained():
    *data, _ = lagging_speech(10, 1, seed=0)
    model = AsynchronousHMM(LEXICON.phones, [3, 3], stream_weights=[1, 0])
    iterate(model, data, 2)
    assert model.mixtures[0].means.any() and not model.mixtures[1].means.any()
    noisy = data[0][0] + torch.tensor([0, 0, 0, 9, 9, 9])
    assert torch.equal(model(noisy[None]), model(data[0][0][None]))


def test_gradcheck():
    model = product_of([random_source([1, 1], 2)] * 2, max_drift=1, across_phones=True)
    features = torch.randn(6, 2, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda x, *_: total(model, x, ["a", "b"]), [features, *model.parameters()], fast_mode=True
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_drift": 4}, "max_drift"),
        ({"stream_weights": [1]}, "needs 2"),
        ({"dimensions": [1] * 12}, "fewer streams"),
    ],
)
def test_wrong_settings(options, message):
    with pytest.raises(InputError, match=message):
        AsynchronousHMM(**{"phones": LEXICON.phones, "dimensions": [1, 1], **options})


@pytest.mark.slow
def test_audio_and_articulator_tracks_as_streams(demo):
    """New speakers are recognised from both, and from their tracks alone when the audio is only noise."""
    lexicon, front_end = read_lexicon(demo / "lexicon.txt"), MelCepstra()

    def load(paths):
        features = []
        for path in paths:
            cepstra = front_end.extract(*read_audio(path))
            times, *tracks = np.loadtxt(path.with_suffix(".csv"), delimiter=",", skiprows=1).T
            centres = (np.arange(len(cepstra)) + 0.5) * front_end.frame_seconds
            both = torch.cat(
                [cepstra, torch.tensor(np.array([np.interp(centres, times, one) for one in tracks]).T)], 1
            )
            features.append(((both - both.mean(0)) / both.std(0)).float())
        return features

    train, test = (sorted((demo / part).rglob("*.wav")) for part in ("train", "test"))
    features, together = load(train), AsynchronousHMM(lexicon.phones, [39, 9], max_drift=0, components=1)
    graphs = [alignment_graph(lexicon, path.with_suffix(".txt").read_text().split()) for path in train]
    together.flat_start(torch.zeros(48), torch.ones(48))
    model = AsynchronousHMM(lexicon.phones, [39, 9], max_drift=1, across_phones=True, components=1)
    for current in (together, model):
        model.combine([together, together])
        batch = (
            pad_sequence(features, True),
            current.graphs(graphs),
            torch.tensor([len(one) for one in features]),
        )
        for _ in range(8):
            current.maximise(current.expect(*batch))

    words = LanguageModel.loop(lexicon)
    decoder = TreeSearch(model.topology.expand(lexicon_tree(lexicon, words.words)), words)
    references, rates = [path.with_suffix(".txt").read_text().split() for path in test], []
    muffled = [torch.cat([torch.randn(len(one), 39), one[:, 39:]], 1) for one in load(test)]
    for features, weights in ((load(test), [1, 1]), (muffled, [1, 0]), (muffled, [0, 1])):
        model.stream_weights = weights
        evidence = [model.evidence(one)[0] for one in features]
        found = [
            decoder.search(one, np.arange(len(one.scores) + 1), SearchSettings()).nbest for one in evidence
        ]
        rates.append(count_errors(references, [one[0].text.split() for one in found]).rate)
    assert rates[0] < 15 and rates[2] < 50 < rates[1]
