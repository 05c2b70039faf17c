"""Every experiment at a size that takes seconds."""

import json
import shutil

import torch

from artasr.experiments.composing import CONFIGS, compose_config
from artasr.experiments.configs import flattened

# `adapt` needs a model to start from, and has tests of its own.
EXPERIMENTS = sorted({path.stem for path in (CONFIGS / "experiment").iterdir()} - {"adapt"})
_SIZES = {
    **dict.fromkeys(
        ("em.batch_frames", "gradient.batch_frames", "mmi.batch_frames", "neural.batch_frames"), 900
    ),
    **dict.fromkeys(
        ("model.components", "aligner.model.components", "tiers.components", "model.trajectories"), 2
    ),
    **dict.fromkeys(
        ("em.iterations", "aligner.em.iterations", "rescoring.depth", "production.epochs", "synthesis.depth"),
        4,
    ),
    **dict.fromkeys(("final_passes", "mmi.epochs", "trajectory.rounds", "trajectory.round_iterations"), 1),
    **dict.fromkeys(
        ("product.iterations", "product.band_iterations", "adaptation.rounds", "adaptation.components"), 1
    ),
    **dict.fromkeys(
        ("neural.epochs", "synthesis.epochs", "tiers.most_passes", "contexts.variants", "adaptation.passes"),
        2,
    ),
    **dict.fromkeys(("model.map_dimensions", "production.map.map_dimensions", "model.encoder.channels"), 4),
    **dict.fromkeys(("model.codes", "production.map.codes", "model.encoder.width", "model.bottleneck"), 16),
    **dict.fromkeys(("model.merger.width", "synthesis.model.width", "synthesis.model.match_size"), 16),
    **{
        "contexts.fewest_frames": 10,
        "model.longest_frames": 25,
        "decoding.max_active": 300,
        "model.solver_iterations": 5,
    },
}


def tiny_corpus(demo, root):
    """An odd number of utterances to train on, with and without the development speaker."""
    for part, speaker in [*(("train", name) for name in ("f1", "f2", "f3", "m1", "m2")), ("test", "f6")]:
        (folder := root / part / speaker).mkdir(parents=True)
        for path in sorted((demo / part / speaker).glob("*.wav"))[: 5 if speaker == "f1" else 4]:
            for suffix in (".wav", ".txt"):
                shutil.copy(path.with_suffix(suffix), folder)
    shutil.copy(demo / "lexicon.txt", root)
    return root


def tiny(experiment, corpus):
    """The arguments of `artasr`, but for the output."""
    config, sizes = compose_config("train", [f"experiment={experiment}"]), []
    for prefix in ("", *(f"rescoring.members.{name}." for name in config["rescoring"]["members"])):
        for key, size in _SIZES.items():
            if (flattened(config).get(prefix + key) or 0) > size and not (
                prefix and key == "rescoring.depth"
            ):
                sizes.append(f"{'++' * bool(prefix)}{prefix}{key}={size}")
    data = ["data=folder", f"data.root={corpus}", f"data.lexicon={corpus / 'lexicon.txt'}"]
    return ["train", f"experiment={experiment}", *data, *sizes, "report=false"]


def results(folder):
    """All that a run found, as `assert_close` or == takes it."""
    metrics = json.loads((folder / "metrics.json").read_text()) | {"seconds": 0}
    texts = [
        path.read_text() for path in (folder / "test.hyp.trn", *sorted(folder.glob("logs/**/metrics.csv")))
    ]
    return torch.load(folder / "model.ckpt")["state_dict"], (metrics, texts)


def assert_same_results(first, second):
    (weights, rest), (other_weights, other_rest) = results(first), results(second)
    torch.testing.assert_close(weights, other_weights, rtol=0, atol=0)
    assert rest == other_rest
