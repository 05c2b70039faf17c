"""Speech recognition and forced alignment, built on how speech is produced.

    model = artasr.load("english")  # or "ipa", or a checkpoint of your own
    model.transcribe_all(["a.wav", "b.wav"])
    model.align("a.wav", "yes please").phones
    model.loss(["a.wav"], ["yes please"]).backward()
    run = artasr.train("experiment=hmm", "data=an4", "output=run")

The parts are in these packages:

    data        corpora, their lexicons and language models
    features    front ends, such as MFCCs, and CMVN
    models      the acoustic models, as torch modules
    graphs      lexicons, language models, HMM topologies, and the graphs made from them
    kernels     the batched forward and Viterbi algorithms
    decoding    beam search and forced alignment for any model's scores
    training    the LightningModules and the DataModule
    recipes     what a plug-in's recipe is made of
    evaluation  word error rates and boundary errors
    formats     reading audio, lexicons and ARPA files; reading and writing TextGrids
    doctor      the checks of a new machine or job
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from artasr.errors import InputError

if TYPE_CHECKING:
    from artasr.decoding.hypothesis import Hypothesis
    from artasr.experiments.adapting import adapt
    from artasr.experiments.evaluating import evaluate
    from artasr.experiments.training import Run, train
    from artasr.files.comparing import compare
    from artasr.recogniser import Recogniser, load, save

__all__ = [
    "Hypothesis",
    "InputError",
    "Recogniser",
    "Run",
    "adapt",
    "compare",
    "evaluate",
    "load",
    "save",
    "train",
]

_HOMES = {
    "Hypothesis": "decoding.hypothesis",
    "adapt": "experiments.adapting",
    "compare": "files.comparing",
    "evaluate": "experiments.evaluating",
    **dict.fromkeys(("Run", "train"), "experiments.training"),
    **dict.fromkeys(("Recogniser", "load", "save"), "recogniser"),
}
PUBLIC_PACKAGES = (
    *("data", "features", "models", "graphs", "kernels"),
    *("decoding", "training", "recipes", "evaluation", "formats", "doctor"),
)


def __getattr__(name: str) -> Any:
    # Importing torch takes seconds, which `artasr --help` should not wait for.
    if name in PUBLIC_PACKAGES:
        return import_module(f"artasr.{name}")
    if name in _HOMES:
        return getattr(import_module(f"artasr.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'artasr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *PUBLIC_PACKAGES})
