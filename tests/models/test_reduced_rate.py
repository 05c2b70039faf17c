import pytest
import torch
from torch.testing import assert_close

import artasr
from artasr.decoding import Decoder, SearchSettings
from artasr.decoding.evidence import Evidence
from artasr.decoding.reduced_rate import ReducedRate
from artasr.errors import InputError
from artasr.features import LogMel, Normaliser
from artasr.graphs import LanguageModel, Lexicon, Topology
from artasr.graphs.phone_graph import chain_graph
from artasr.kernels import viterbi
from artasr.models import NeuralModel
from artasr.recogniser import Recogniser

LEXICON = Lexicon({"a": "X Y", "b": "Z"})
FULL, REDUCED = Topology.left_to_right(LEXICON.phones), ReducedRate(Topology.chain(LEXICON.phones), 3)
ENCODER = {
    "_target_": "artasr.models.ConvolutionalEncoder",
    "width": 16,
    "gated_width": 24,
    "dilations": [1, 2],
}


@pytest.mark.parametrize("spare", [0, 1, 2])
def test_words_are_found_in_steps_and_their_boundaries_in_frames(spare):
    torch.manual_seed(spare)
    phones, durations = ["SIL", "X", "Y", "Z", "Z", "SIL"], [7, 4, 13, 3, 11, 7 + spare]
    states = artasr.graphs.Segmentation(phones, durations).states(FULL.phone_numbers(phones).tolist(), 3)
    scores = 8 * torch.eye(12)[states] + torch.randn(len(states), 12)
    steps = 30 * torch.eye(8)[REDUCED.states_of(FULL, states)[1::3]][: len(states) // 3]
    decoder = Decoder(FULL, LEXICON, LanguageModel.loop("ab"), reduced=REDUCED)
    ((nbest, lattice),) = decoder.search(
        [[Evidence(scores, torch.zeros(24), reduced=steps)]], SearchSettings(1), 1, (), True
    )
    assert (
        nbest[0].words
        == lattice.nbest()[0].words
        == ((0.07, 0.24, "a"), (0.24, 0.27, "b"), (0.27, 0.38, "b"))
    )
    graph = FULL.compile(chain_graph(phones))
    assert torch.equal(nbest[0].states, graph.pdfs[0, viterbi(scores[None], graph).states[0]])


@pytest.mark.parametrize("stride", [2, 3])
def test_a_batch_equals_its_utterances_alone(stride):
    torch.manual_seed(0)
    model = NeuralModel(LEXICON.phones, 24, ENCODER | {"stride": stride}, subsampling=3).eval()
    features, lengths = torch.randn(3, 40, 24), torch.tensor([40, 17, 2])
    for row, (together,) in enumerate(model.batched_evidence(features, lengths)):
        ((alone,),) = model.batched_evidence(features[[row], : lengths[row]], lengths[[row]])
        assert_close((together.scores, together.reduced), (alone.scores, alone.reduced))
        assert (len(alone.scores), len(alone.reduced)) == (lengths[row], lengths[row] // 3)


def test_a_recogniser_learns_through_both_outputs_and_is_saved(tmp_path):
    torch.manual_seed(0)
    model = NeuralModel(LEXICON.phones, 24, ENCODER | {"dropout": 0.0}, subsampling=3)
    recogniser = Recogniser(LogMel(), Normaliser(24, "none"), model, LEXICON, LanguageModel.loop("ab"))
    tones = {"a": (500, 1500), "b": (3000, 3000)}
    texts = ["a b", "b a", "a a"]
    clock = torch.arange(2400) / 16000
    waves = [[(6.28 * hz * clock).sin() for word in text.split() for hz in tones[word]] for text in texts]
    recordings = [(torch.cat(wave) / 3 + 0.01 * torch.randn(9600), 16000) for wave in waves]
    optimiser = torch.optim.Adam(recogniser.parameters(), 0.01)
    for _ in range(80):
        optimiser.zero_grad()
        recogniser.loss(recordings, texts).backward()
        optimiser.step()
    assert all(weights.grad.any() for weights in model.parameters())
    artasr.save(recogniser, tmp_path / "model.ckpt")
    loaded = artasr.load(tmp_path)
    assert [found.text for found in loaded.transcribe_all(recordings)] == texts
    with pytest.raises(InputError, match="too short"):
        loaded.transcribe((torch.randn(320), 16000))


def test_a_bottleneck_is_refused():
    with pytest.raises(InputError, match="subsampling"):
        NeuralModel(LEXICON.phones, 24, subsampling=3, bottleneck=4)
