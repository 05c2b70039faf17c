"""Training steps as a GPU would take them, as far as that can be seen without one."""

import copy

import pytest
import torch
from torch.testing import assert_close

from artasr import models
from artasr.graphs import Lexicon, Segmentation, alignment_graph
from artasr.models.acoustic_model import EMModel
from artasr.models.continuity import estimation
from tests.stand_in_gpu import DEVICE, stand_in_gpu

LEXICON = Lexicon({"a": ["A"], "b": ["B"]})
PHONES, WIDTH = LEXICON.phones, 4
ENCODER = {
    "_target_": "artasr.models.ConvolutionalEncoder",
    "width": 4,
    "channels": 0,
    "dilations": [1],
    "dropout": 0,
}
MODELS = {
    "hmm": lambda: models.GaussianHMM(PHONES, WIDTH, states=2, components=2),
    "asynchronous": lambda: models.AsynchronousHMM(PHONES, [2, 2], states=2, components=2),
    "trajectory": lambda: models.TrajectoryModel(PHONES, WIDTH, points=2, longest_frames=3),
    "environments": lambda: models.EnvironmentMixture(PHONES, [3, 1], points=2, longest_frames=3),
    "continuity": lambda: models.ContinuityMap(
        PHONES, WIDTH, map_dimensions=2, codebooks=1, codes=4, states=1
    ),
    "neural": lambda: models.NeuralModel(PHONES, WIDTH, ENCODER, states=1),
    "composed": lambda: models.ComposedModel(PHONES, WIDTH, ENCODER, states=1),
}


def built(name):
    model = MODELS[name]()
    if isinstance(model, EMModel):
        model.flat_start(torch.zeros(WIDTH), torch.ones(WIDTH))
    with torch.no_grad():
        for values in (*model.parameters(), *(one.centres for one in getattr(model, "quantisers", ()))):
            values += 0.3 * torch.randn_like(values)
    return model


def batch(size, frames):
    transcripts = [alignment_graph(LEXICON, ["ab"[row % 2]]) for row in range(size)]
    return torch.randn(size, frames, WIDTH), transcripts, frames - torch.arange(size) % 2


def by_gradient(model, features, transcripts, lengths):
    optimiser, device = torch.optim.SGD(model.parameters(), 0.01), next(model.parameters()).device
    features, lengths = features.to(device), lengths.to(device)
    if isinstance(model, models.NeuralModel):
        loss = models.LatticeFreeMMI(model.topology, transcripts, boost=0.1)
        totals = loss(model(features, lengths), loss.graphs(transcripts).to(device), lengths)
    else:
        totals = model.log_likelihood(features, model.graphs(transcripts).to(device), lengths)
    (-totals.sum()).backward()
    optimiser.step()


def by_em(model, features, transcripts, lengths):
    device = next(model.parameters()).device
    inputs = features.to(device), model.graphs(transcripts).to(device), lengths.to(device)
    if isinstance(model, EMModel):
        model.maximise(model.expect(*inputs))
    else:
        estimation.fit_to_paths(model, estimation.path_sums(model, *inputs))


def by_em_on_segments(model, features, transcripts, lengths):
    by_em(
        model, features, [Segmentation(("SIL", "A"), (2, length - 2)) for length in lengths.tolist()], lengths
    )


STEPS = [
    *((name, by_gradient) for name in MODELS),
    *((name, by_em) for name in ("hmm", "asynchronous", "trajectory", "environments")),
]


@pytest.mark.parametrize(("name", "step"), STEPS)
def test_a_step_through_the_triton_interpreter_equals_the_cpus(name, step):
    if not pytest.importorskip("artasr.kernels.triton").INTERPRETED:
        pytest.skip("needs Triton's interpreter")
    model, inputs = built(name), batch(1, 4)
    before, moved = copy.deepcopy(model), copy.deepcopy(model)
    step(model, *inputs)
    with stand_in_gpu("triton") as counts:
        step(moved.to(DEVICE), *inputs)
        found = {key: value.cpu() for key, value in moved.state_dict().items()}
    assert counts.kernels > 0
    assert_close(found, model.state_dict(), rtol=1e-3, atol=1e-3)
    assert any(not torch.equal(value, found[key]) for key, value in before.state_dict().items())


@pytest.mark.parametrize(
    ("name", "step"), [*STEPS, ("environments", by_em_on_segments), ("continuity", by_em_on_segments)]
)
def test_the_host_waits_no_more_often_for_more_frames_or_utterances(name, step):
    waits = []
    for size in ((2, 20), (6, 40)):
        model, inputs = built(name), batch(*size)
        with stand_in_gpu() as counts:
            step(model.to(DEVICE), *inputs)
        waits.append(counts.waits)
    assert waits[0] == waits[1]


@pytest.mark.parametrize(("name", "step"), STEPS)
def test_kernels_get_float32_and_no_float64_work_grows_with_the_frames(name, step):
    """Most GPUs are 32 to 64 times slower at it. The manual gives the reasons for the exceptions."""
    cells = []
    for frames in (20, 40):
        model, inputs = built(name), batch(2, frames)
        with stand_in_gpu() as counts:
            step(model.to(DEVICE), *inputs)
        assert counts.kernels > 0 and counts.float64_kernels == 0
        cells.append(counts.float64_cells)
    is_exception = name == "continuity" or (step is by_em and name in ("trajectory", "environments"))
    assert (cells[0] < cells[1]) == is_exception


def test_the_stand_in_refuses_and_counts_as_a_gpu_would():
    with stand_in_gpu() as counts:
        values = torch.arange(3.0, device=DEVICE)
        with pytest.raises(RuntimeError, match="two devices"):
            values + torch.ones(3)
        before = counts.waits
        assert float(values.sum()) == 3 and len(values[values > 0]) == 2 and counts.waits == before + 2
