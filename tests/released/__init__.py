"""Checkpoints of each format version, trained on a few of the demo's utterances. They are never changed."""

from pathlib import Path

import torch

from artasr.formats.audio import read_audio

FOLDER = Path(__file__).parent
RECORDING = FOLDER / "speech.flac"
# Each experiment, with the settings that keep its checkpoint small and yet make it recognise something.
MODELS = {
    "best": [
        "aligner.em.iterations=12",
        "neural.epochs=60",
        "++rescoring.members.adapted.features.differences=0",
        "++rescoring.members.adapted.aligner.em.iterations=12",
    ],
    "hmm": ["em.iterations=12"],
    "adapted": ["aligner.em.iterations=12", "features.differences=0"],
    "asynchronous": ["em.iterations=12"],
    "tiers": ["em.iterations=12", "features.differences=0"],
    "trajectory": ["aligner.em.iterations=12", "model.trajectories=1", "features.differences=1"],
    "continuity": ["aligner.em.iterations=12", "model.map_dimensions=8"],
    "production": [
        "em.iterations=12",
        "production.spectra.bands=8",
        "production.spectra.differences=0",
        "production.hidden=[3]",
    ],
    "neural_articulatory": ["aligner.em.iterations=12", "neural.epochs=60", "model.bottleneck=8"],
    "tiers_neural": ["aligner.em.iterations=12", "neural.epochs=60", "model.path=2"],
    "continuity_neural": ["aligner.em.iterations=12", "neural.epochs=60", "model.map_dimensions=8"],
    "production_neural": ["aligner.em.iterations=12", "neural.epochs=60", "synthesis.epochs=10"],
    "trajectory_neural": ["aligner.em.iterations=12", "neural.epochs=60", "model.environment_rank=2"],
    "asynchronous_neural": ["aligner.em.iterations=12", "neural.epochs=60", "model.bands=2"],
}


@torch.no_grad()
def outputs(model):
    """Labels, which must stay the same, and numbers, which must to rounding."""
    model.fine_times = False  # the first release's boundaries lie on the frames
    found, aligned = (
        model.transcribe(RECORDING),
        model.align(RECORDING, RECORDING.with_suffix(".txt").read_text()),
    )
    scores = model(*read_audio(RECORDING))[30::40].flatten()
    labels = {"text": found.text, "phones": [list(phone) for phone in aligned.phones]}
    numbers = {
        "totals": [found.score, aligned.score],
        "scores": scores[scores.isfinite()][:: len(scores) // 40 + 1].tolist(),
    }
    if model.tier_model is not None:
        labels["tiers"] = {
            name: [one.label for one in own] for name, own in model.tiers(RECORDING).intervals.items()
        }
    if model.model.path_dimensions:
        numbers["path"] = model.articulate(RECORDING).values[::25].flatten().tolist()
    return {"labels": labels, "numbers": numbers}
