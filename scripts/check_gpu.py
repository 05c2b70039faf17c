"""Check every kernel on a GPU, and print its speed beside torch's.

    python scripts/check_gpu.py [--device cuda:1]

It stops with an error at the first wrong result. With --device cpu and TRITON_INTERPRET=1, the checks run in Triton's
interpreter, and the times are those of the CPU kernels.
"""

import copy
import sys

import torch
from benchmark_kernels import HEADER, compare, compare_ctc_cases, compare_segmental, size_parser

from artasr.graphs import Lexicon, alignment_graph
from artasr.models import AsynchronousHMM, ContinuityMap, GaussianHMM, TrajectoryModel

LEXICON = Lexicon({"yes": ["Y EH S"], "no": ["N OW"]})


def compare_with_cpu(model: torch.nn.Module, utterances: int, frames: int, device: str) -> None:
    """The likelihood and its gradient take in the model's own scoring: Gaussians, trajectories or paths."""
    with torch.no_grad():
        for parameter in model.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
    features, lengths = torch.randn(utterances, frames, 12), frames - torch.arange(utterances) % 3
    graphs = model.graphs([alignment_graph(LEXICON, ["yes", "no"] * (frames // 80 + 1))] * utterances)

    def step(own: torch.nn.Module, place: str) -> tuple[torch.Tensor, ...]:
        totals = own.log_likelihood(features.to(place), graphs.to(place), lengths.to(place)) / frames
        gradients = torch.autograd.grad(totals.mean(), list(own.parameters()), allow_unused=True)
        return totals, *(one for one in gradients if one is not None)

    moved = copy.deepcopy(model).to(device)
    compare(
        f"a gradient of {model.kind} / the same on the CPU",
        lambda: step(moved, device),
        lambda: step(model, "cpu"),
        device,
        1,
    )


def main() -> None:
    parser = size_parser(__doc__)
    parser.add_argument("--device", default="cuda")
    options = parser.parse_args()
    if options.device != "cpu" and not torch.cuda.is_available():
        sys.exit("torch finds no GPU here; check the driver, and that torch is a CUDA or ROCm build")
    from artasr.kernels.triton.self_check import compare_with_reference

    if options.device != "cpu":
        torch.cuda.set_device(device := torch.zeros(1, device=options.device).device)
        print(f"{torch.cuda.get_device_name(device)}, torch {torch.__version__}")
    torch.set_num_threads(options.threads)
    torch.manual_seed(0)
    compare_with_reference(torch.device(options.device))
    print(f"The Triton kernels equal the reference, in float32 and float64.\n{HEADER}")
    compare_ctc_cases(options, options.device)
    compare_segmental(options, options.device)
    for model in (
        GaussianHMM(LEXICON.phones, 12),
        AsynchronousHMM(LEXICON.phones, [6, 6]),
        TrajectoryModel(LEXICON.phones, 12, longest_frames=options.durations),
        ContinuityMap(LEXICON.phones, 12, map_dimensions=8),
    ):
        compare_with_cpu(model, options.utterances, options.frames, options.device)
    print("All results agree.")


if __name__ == "__main__":
    main()
