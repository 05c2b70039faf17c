"""The batched calls of a recogniser, for every kind of model, against its calls for one recording."""

import copy
import pydoc

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import artasr
from artasr import InputError, Recogniser
from artasr.decoding import Decoder, SearchSettings
from artasr.evaluation import count_errors
from artasr.features import LogMel, MelCepstra, Normaliser
from artasr.formats import read_audio
from artasr.graphs import Graph, LanguageModel, Lexicon, alignment_graph
from artasr.kernels import forward, posteriors
from artasr.models import GaussianHMM, NeuralModel
from tests.conftest import joined
from tests.released import FOLDER, MODELS
from tests.tiny_runs import tiny


@pytest.fixture(params=MODELS)
def stored(request):
    return artasr.load(FOLDER / f"format-1/{request.param}.ckpt")


@pytest.fixture(scope="module")
def speech(voices):
    """Recordings of different lengths and speakers, as a path or as samples, and their texts."""
    paths, texts = zip(*(pair for own in voices.values() for pair in own[:1]), strict=True)
    return [paths[0], str(paths[1]), read_audio(paths[2])], list(texts[:3])


def assert_same(found, expected):
    assert (found.words, found.phones) == (expected.words, expected.phones)
    assert [one.text for one in found.nbest] == [one.text for one in expected.nbest]
    assert found.score == pytest.approx(expected.score, rel=1e-4, abs=1e-2)


@torch.no_grad()
def test_a_batch_gives_what_its_recordings_give_alone_in_any_order(stored, speech):
    recordings, texts = speech
    alone = [
        (stored.transcribe(audio, nbest=2), stored.align(audio, text))
        for audio, text in zip(*speech, strict=True)
    ]
    losses = torch.stack(
        [stored.loss([audio], [text], reduction="sum") for audio, text in zip(*speech, strict=True)]
    )
    order = [2, 0, 1]
    batch, batch_texts = [recordings[place] for place in order], [texts[place] for place in order]
    (features, lengths), (scores, _) = stored.features(batch), stored.scores(batch)
    together = zip(stored.transcribe_all(batch, nbest=2), stored.align_all(batch, batch_texts), strict=True)
    for row, (place, pair) in enumerate(zip(order, together, strict=True)):
        list(map(assert_same, pair, alone[place]))
        waveform = batch[row] if isinstance(batch[row], tuple) else read_audio(batch[row])
        expected = stored.normaliser(stored.front_end.extract(*waveform))
        assert_close(features[row, : lengths[row]], expected)
        assert_close(scores[row, : lengths[row]], stored.model(expected[None])[0], rtol=1e-4, atol=1e-2)
        assert not features[row, lengths[row] :].any() and not scores[row, lengths[row] :].any()
    assert_close(stored.loss(batch, batch_texts, reduction="none"), losses[order], rtol=1e-4, atol=0.05)
    assert_close(stored.loss(batch, batch_texts), losses.sum() / lengths.sum(), rtol=1e-4, atol=1e-4)


def test_many_recordings_and_a_long_one_keep_their_order_on_two_threads(model, voices):
    torch.set_num_threads(2)
    paths = [path for own in voices.values() for path, _ in own]
    recordings = [*paths[:20], joined(paths[:20], {5: 3})[0], *paths[20:30]]
    for found, audio in zip(model.transcribe_all(recordings), recordings, strict=True):
        assert_same(found, model.transcribe(audio))
    assert model.transcribe_all([]) == model.align_all([], []) == []


def test_an_encoder_that_reads_the_padding_is_not_shown_any(model, speech):
    encoder = {"_target_": "torch.nn.LSTM", "_args_": [39, 8], "batch_first": True, "bidirectional": True}
    network = NeuralModel(model.lexicon.phones, 39, encoder)
    recogniser = Recogniser(model.front_end, model.normaliser, network, model.lexicon, model.language_model)
    scores, lengths = recogniser.scores(speech[0])
    for row, audio in enumerate(speech[0]):
        assert_close(scores[row, : lengths[row]], recogniser.scores([audio])[0][0])


def test_a_subclass_of_a_front_end_keeps_its_own_features(speech):
    class Doubled(LogMel):
        def forward(self, waveform):
            return 2 * super().forward(waveform)

    assert_close(Doubled().extract_all(speech[0][2:])[0], 2 * LogMel().extract(*speech[0][2]))


def test_recordings_of_one_name_are_pooled(voices):
    adapted, paths = artasr.load(FOLDER / "format-1/adapted.ckpt"), [path for path, _ in voices["f6"][:3]]
    pooled = adapted.features(paths, speakers=[adapted.speaker_statistics(paths[:2])] * 2 + [None])[0]
    assert_close(adapted.features(paths, speakers=["a", "a", None])[0], pooled)
    assert (adapted.features(paths)[0] - pooled).abs().amax((1, 2)).sign().tolist() == [1, 1, 0]


def test_a_plain_loop_fine_tunes_every_model_of_a_checkpoint(stored, speech, tmp_path):
    parts = [
        stored.model,
        *(scorer.model for scorer in (stored.second_pass.scorers if stored.second_pass else ())),
    ]
    parts += [part for part in [stored.tier_model] if part is not None and list(part.parameters())]
    optimiser, losses = torch.optim.Adam(stored.parameters(), 1e-3), []
    for _ in range(3):
        optimiser.zero_grad()
        losses.append(loss := stored.loss(*speech))
        loss.backward()
        optimiser.step()
    assert losses[2] < losses[1] < losses[0]
    for part in parts:
        assert any(weights.grad is not None and weights.grad.any() for weights in part.parameters())
    artasr.save(stored, tmp_path / "tuned.ckpt")
    assert_close(artasr.load(tmp_path / "tuned.ckpt").loss(*speech), stored.loss(*speech))


def test_the_losss_gradient_is_its_slope(stored, speech):
    stored, (recordings, texts) = stored.double(), speech
    loss = stored.loss(recordings[:1], texts[:1])
    # An fMLLR transform is estimated with no gradient.
    weights = [own for name, own in stored.named_parameters() if "normaliser" not in name and own.numel()]
    gradients = torch.autograd.grad(loss, weights, materialize_grads=True)
    step = 1e-6 / sum(gradient.square().sum() for gradient in gradients)
    with torch.no_grad():
        for own, gradient in zip(weights, gradients, strict=True):
            own -= step * gradient
        assert float(loss - stored.loss(recordings[:1], texts[:1])) == pytest.approx(1e-6, rel=0.05)


def test_an_hmms_loss_is_its_forward_probability_and_reaches_the_waveform(model, speech):
    (waveform, rate), text = speech[0][2], speech[1][2]
    waveform = waveform.clone().requires_grad_()
    graph = model.model.graphs([alignment_graph(model.lexicon, text.split())]).weighted(
        model.model.log_transitions()
    )
    loss = model.loss([(waveform, rate)], [text], reduction="sum")
    assert_close(
        loss, -forward(model(waveform, rate)[None], graph, backend="reference")[0], rtol=1e-5, atol=0
    )
    assert torch.autograd.grad(loss, waveform)[0].any()


def test_a_networks_loss_takes_words_that_training_never_had(speech):
    network = artasr.load(FOLDER / "format-1/neural_articulatory.ckpt")
    assert network.loss(speech[0][:1], ["tuffet snoo"]) > network.loss(speech[0][:1], speech[1][:1]) > 0


def test_a_map_that_knows_no_words_has_a_loss_without_texts(corpus, speech, tmp_path):
    arguments = [*tiny("continuity", corpus)[1:], "transcripts=ignored", f"output={tmp_path}"]
    recogniser = artasr.train(*arguments).recogniser
    before, copied = recogniser.loss(speech[0]), copy.deepcopy(recogniser)
    before.backward()
    torch.optim.Adam(recogniser.parameters(), 1e-3).step()
    assert recogniser.loss(speech[0]) < before == copied.loss(speech[0])


def test_ones_own_scores_are_decoded_and_aligned_as_a_recognisers_are(model, speech):
    recordings, texts = speech
    decoder = Decoder(model.model.topology, model.lexicon, model.language_model)
    (scores, lengths), transitions = model.scores(recordings), model.model.log_transitions()
    found = decoder.decode(scores, lengths, model.search, nbest=3, log_transitions=transitions)
    aligned = decoder.align(
        scores, texts, lengths, log_transitions=model.search.transition_weight * transitions
    )
    expected = [*model.transcribe_all(recordings, nbest=3), *model.align_all(recordings, texts)]
    for ours, theirs in zip(found + aligned, expected, strict=True):
        assert [one.text for one in ours.nbest] == [one.text for one in theirs.nbest]
        assert torch.equal(ours.states, theirs.states) and ours.score == pytest.approx(theirs.score)
    for wrong, message in [
        ((scores[..., 1:], lengths), "shape"),
        ((scores, lengths + 1), "lengths"),
        ((scores * torch.nan, lengths), "NaN"),
        ((scores[:, :1], None, SearchSettings()), "too short"),
    ]:
        with pytest.raises(InputError, match=message):
            decoder.decode(*wrong)


def test_a_recogniser_is_assembled_from_public_parts(speech, tmp_path):
    front_end, lexicon = MelCepstra(), Lexicon({"yes": ["Y EH S"]})
    parts = front_end, Normaliser(front_end.dimensions), GaussianHMM(lexicon.phones, front_end.dimensions)
    artasr.save(Recogniser(*parts, lexicon, LanguageModel.isolated(lexicon)), tmp_path / "own.ckpt")
    assert [found.text for found in artasr.load(tmp_path / "own.ckpt").transcribe_all(speech[0])] == [
        "yes"
    ] * 3


def test_a_batch_is_not_mistaken_for_channels_in_silence(model, speech, caplog):
    (waveform, rate), path = speech[0][2], speech[0][0]
    model.transcribe((waveform.expand(2, -1), rate))
    assert not caplog.text
    model(waveform.expand(4, -1), rate)
    assert "4 channels are averaged" in caplog.text and "transcribe_all" in caplog.text
    for lone in (path, (waveform.expand(4, -1), rate), waveform, np.zeros((4, 8000))):
        for method in (model.features, model.scores, model.transcribe_all):
            with pytest.raises(InputError, match="takes a list"):
                method(lone)
    with pytest.raises(InputError, match="transcribe_all"):
        model.transcribe([path, path])
    for texts in (None, "ab", ["yes"]):
        for method in (model.loss, model.align_all):
            with pytest.raises(InputError, match="each of the 2 recording"):
                method([path, path], texts)


def test_a_bad_recording_in_a_batch_is_named(model, speech, tmp_path):
    with pytest.raises(InputError, match=r"absent\.wav: no such recording"):
        model.transcribe_all([speech[0][0], tmp_path / "absent.wav"])
    with pytest.raises(InputError, match=f"{speech[0][1]}: the audio is too short"):
        model.loss(speech[0][:2], ["yes", "yes " * 200])


def test_posteriors_are_the_gradient_of_forward():
    scores, lengths = torch.randn(3, 9, 4, requires_grad=True), [9, 5, 1]
    graph = Graph.from_dense(torch.randn(5), torch.randn(5, 5), torch.randn(5), torch.tensor([0, 1, 2, 3, 1]))
    (expected,) = torch.autograd.grad(forward(scores, graph, lengths, backend="reference").sum(), scores)
    with torch.inference_mode():
        assert_close(found := posteriors(scores, graph, lengths), expected)
    assert_close(found.sum((1, 2)), torch.tensor(lengths).float())


def test_errors_are_counted_in_words_even_in_strings():
    assert count_errors(["one two three", ["four"]], [["one", "too"], "four five"]) == (4, 1, 1, 1)
    for sides in (("one", "one"), (["one"], [])):
        with pytest.raises(InputError):
            count_errors(*sides)


def test_help_shows_the_public_names():
    page = pydoc.render_doc(artasr, renderer=pydoc.plaintext)
    assert all(
        name in page for name in ("class Recogniser", "transcribe_all(self", "train(*overrides", "load(path")
    )
