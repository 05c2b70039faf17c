import pytest
import torch
from scipy.fft import dct

from artasr.decoding.hypothesis import Hypothesis
from artasr.decoding.rescoring import with_confidences
from artasr.formats.labels import Interval
from artasr.models import NeuralModel
from artasr.models.neural.named_modules import BUILT_IN, foreign_names
from artasr.training.muon import Muon

PHONES = ["SIL", "A", "B"]
LAYERS = {
    "_target_": "torch.nn.Sequential",
    "_args_": [
        {"_target_": "torch.nn.Linear", "in_features": 10, "out_features": 4},
        {"_target_": "torch.nn.Tanh"},
    ],
}


@pytest.mark.parametrize(
    "settings",
    [
        {"encoder": {"_target_": BUILT_IN, "width": 8, "channels": 2}},
        {"encoder": {"_target_": BUILT_IN, "width": 8, "channels": 0, "stride": 2}, "bottleneck": 3},
        {"encoder": {"_target_": "torch.nn.GRU", "input_size": 10, "hidden_size": 4, "batch_first": True}},
        {"encoder": LAYERS},
    ],
)
def test_scores_have_every_frame_and_do_not_depend_on_the_batch(settings):
    model, features, lengths = (
        NeuralModel(PHONES, 10, **settings).eval(),
        torch.randn(4, 41, 10),
        [41, 30, 17, 1],
    )
    together = model(features, torch.tensor(lengths))
    for own, scores, length in zip(features, together, lengths, strict=True):
        torch.testing.assert_close(model(own[None, :length])[0], scores[:length], atol=1e-5, rtol=1e-4)
    assert together.shape == (4, 41, 9)


def test_the_bottleneck_has_nothing_above_its_cut_off():
    model = NeuralModel(PHONES, 10, LAYERS, bottleneck=3, cutoff_hz=5)
    spectrum = abs(dct(model.paths(torch.randn(1, 200, 10))[0].detach().numpy(), axis=0))
    assert spectrum[21:].max() < 1e-4 < spectrum[20].min()  # cosine k of 2 s has k / 4 Hz


def test_only_layers_and_our_encoder_load_unasked():
    names = [BUILT_IN, "torch.nn.LSTM", "os.system", "torch.nn.init.torch.load", "torch.nn.functional"]
    assert list(foreign_names({"deep": [[{"_target_": name} for name in names], LAYERS]})) == names[2:]


def test_muon_agrees_with_torchs_own():
    start, bias = torch.randn(6, 20), torch.randn(5)
    ours, theirs = ([one.clone().requires_grad_() for one in (start, bias)] for _ in range(2))
    optimisers = [
        Muon([{"params": ours, "orthogonal": True}], 0.01, weight_decay=0.1),
        torch.optim.Muon(theirs[:1], 0.01, 0.1, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(theirs[1:], 0.01, weight_decay=0.1),
    ]
    for _ in range(3):
        for one, other in zip(ours, theirs, strict=True):
            one.grad = torch.randn_like(one)
            other.grad = one.grad.clone()
        for optimiser in optimisers:
            optimiser.step()
    assert (ours[0] - theirs[0]).norm() < 0.05 * (ours[0] - start).norm()
    torch.testing.assert_close(ours[1], theirs[1])


def test_a_words_confidence_is_the_posterior_of_those_that_agree():
    def hypothesis(probability, *words):
        score = 10 * torch.tensor(probability).log().item()
        return Hypothesis(tuple(Interval(*word) for word in words), (), torch.zeros(0), 0, 0, score)

    found = [
        hypothesis(0.5, (0, 1, "a"), (1, 2, "b")),
        hypothesis(0.3, (0, 1.2, "a"), (1.2, 2, "c")),
        hypothesis(0.15, (0, 1, "b"), (1, 2, "a")),
        hypothesis(0.05),
    ]
    assert with_confidences(found, 0.1, 1, coverage=0.5)[0].confidences == pytest.approx((0.4, 0.25))
    first, second = with_confidences(found, 0.1, 2)
    assert first.confidences == pytest.approx((0.8, 0.5)) and second.confidences == pytest.approx((0.8, 0.3))
