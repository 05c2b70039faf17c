"""Checkpoints: one file of tensors and plain values. docs/checkpoints.md describes the format."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import torch

from artasr.decoding.tree_search import SearchSettings
from artasr.errors import InputError
from artasr.features import FrontEnd, Normaliser
from artasr.features.pretrained.libraries import LIBRARIES, Library
from artasr.formats.files import reason
from artasr.formats.phone_notation import PLAIN
from artasr.formats.tensor_files import DamagedFile, read_tensors, write_tensors
from artasr.graphs import LanguageModel, Lexicon
from artasr.graphs.lexicon import from_lines
from artasr.graphs.packing import (
    Packed,
    compressed_text,
    decompressed_text,
    pack_language_model,
    unpack_language_model,
)
from artasr.models import AcousticModel, adaptation  # noqa: F401 (it registers its kind)
from artasr.models.continuity import ArticulatorMap
from artasr.models.conventions import Conventions
from artasr.models.neural.named_modules import foreign_names
from artasr.models.tiers import TierModel
from artasr.plugins import import_target
from artasr.recogniser.built_in import BUILT_IN_MODELS, checkpoint_file
from artasr.recogniser.own_encoders import LIBRARY, NetworkBackbone, backbone_of
from artasr.recogniser.recogniser import Recogniser
from artasr.recogniser.second_pass import SecondPass
from artasr.registry import UnknownKind

FORMAT_VERSION = 1


def save(recogniser: Recogniser, path: str | PathLike[str], compact: bool = False) -> None:
    """Write all that is needed to recognise and align. The file is replaced whole or not at all.

    Args:
        compact: whether to store the weight matrices in half precision, round the language model's weights, and
            compress it and the lexicon. The file is about a third of the size, and its scores differ slightly.
    """
    weights = {name: value.cpu() for name, value in recogniser.state_dict().items()}
    if compact:
        matrices = (name for name, value in weights.items() if name.endswith(".weight") and value.dim() > 1)
        weights |= {name: weights[name].half() for name in matrices}
    content = {
        "format": "artasr",
        "format_version": FORMAT_VERSION,
        "front_end": recogniser.front_end.describe(),
        "normaliser": recogniser.normaliser.describe(),
        "model": recogniser.model.describe(),
        "tier_model": recogniser.tier_model and recogniser.tier_model.describe(),
        "articulator_map": recogniser.articulator_map and recogniser.articulator_map.describe(),
        "second_pass": recogniser.second_pass and recogniser.second_pass.describe(),
        "state_dict": weights,
        "lexicon": _pack_lexicon(recogniser.lexicon, compact),
        "language_model": pack_language_model(recogniser.language_model, compact),
        "search": asdict(recogniser.search),
        "silence_probability": recogniser.silence_probability,
        "bandwidth_hz": recogniser.bandwidth_hz,
        "training_fingerprints": torch.tensor(recogniser.training_fingerprints, dtype=torch.int64),
    }
    if any(probability != 1 for probability in recogniser.lexicon.probabilities()):
        probabilities = list(recogniser.lexicon.probabilities())
        content["pronunciation_probabilities"] = torch.tensor(
            probabilities, dtype=torch.float32 if compact else torch.float64
        )
    if recogniser.larger_model is not None:
        content["larger_model"] = pack_language_model(recogniser.larger_model, compact)
    if recogniser.conventions is not None:
        content["conventions"] = dict(recogniser.conventions.weights)
    if recogniser.notation != PLAIN:
        content["notation"] = recogniser.notation
    write_tensors(Path(path), content)


def load(path: str | PathLike[str], allow: Collection[str] = ()) -> Recogniser:
    """Open a checkpoint, or the one in a run folder, on the CPU and in eval mode. No code in it is run.

    Args:
        path: it may also name a built-in model, "english" or "ipa".
        allow: the dotted names, such as "my_package.Encoder", of encoders and models from other packages that may be
            imported. A model needs none if an installed plug-in registers its kind, or if its class has been imported.
    """
    path = checkpoint_file(path)
    return _opened(path, _read(path), allow)


def load_for_aligning(path: str | PathLike[str], allow: Collection[str] = ()) -> Recogniser:
    """As `load`, but with no words to recognise, since unpacking a large language model would delay alignment."""
    path = checkpoint_file(path)
    no_words = {"language_model": pack_language_model(LanguageModel.loop(())), "larger_model": None}
    return _opened(path, _read(path) | no_words, allow)


LIBRARIES[LIBRARY] = Library(
    lambda name, layers: backbone_of(load_for_aligning(Path(name).expanduser()), name, layers),
    NetworkBackbone,
)


def _opened(path: Path, content: dict[str, Any], allow: Collection[str]) -> Recogniser:
    allow = [allow] if isinstance(allow, str) else allow
    if foreign := sorted(set(foreign_names(content)) - set(allow)):
        raise InputError(
            f"{path}: its encoder is {', '.join(foreign)}, which is not imported unasked; if you trust the file, "
            f"add --allow {' --allow '.join(foreign)}, or in Python and for `artasr train`, allow={foreign}"
        )
    for name in allow:
        with suppress(InputError):  # if the checkpoint needs it, that is reported below
            import_target(name)
    try:
        return _build(content).eval()
    except UnknownKind as error:
        raise InputError(
            f"{path}: {error}, or upgrade artasr; a class of your own is imported if you add --allow PACKAGE.CLASS, "
            "or in Python and for `artasr train`, allow=[PACKAGE.CLASS]"
        ) from error
    except (LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else " ".join(str(error).split())
        raise InputError(
            f"{path}: the checkpoint is damaged, or from a newer artasr ({cause}); copy it again, or upgrade"
        ) from error


def _build(content: dict[str, Any]) -> Recogniser:
    recogniser = Recogniser(
        FrontEnd.build(**content["front_end"]),
        Normaliser.build(**content["normaliser"]),
        AcousticModel.build(**content["model"]),
        _unpack_lexicon(content.get("pronunciation_probabilities"), **content["lexicon"]),
        unpack_language_model(content["language_model"]),
        SearchSettings(**content["search"]),
        content["silence_probability"],
    )
    if content.get("tier_model") is not None:
        recogniser.tier_model = TierModel.build(**content["tier_model"])
    if content.get("articulator_map") is not None:
        recogniser.articulator_map = ArticulatorMap.build(**content["articulator_map"])
    if content.get("second_pass") is not None:
        recogniser.second_pass = SecondPass.build(**content["second_pass"])
    if content.get("larger_model") is not None:
        recogniser.larger_model = unpack_language_model(content["larger_model"])
    if content.get("conventions") is not None:
        recogniser.conventions = Conventions(
            {trait: float(weight) for trait, weight in content["conventions"].items()}
        )
    recogniser.notation = content.get("notation", PLAIN)
    recogniser.load_state_dict(content["state_dict"])
    recogniser.training_fingerprints = content["training_fingerprints"].tolist()
    recogniser.bandwidth_hz = float(content.get("bandwidth_hz", recogniser.bandwidth_hz))
    return recogniser


def _read(path: Path) -> dict[str, Any]:
    try:
        content = read_tensors(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the checkpoint ({reason(error)}); give a run's model.ckpt, "
            f"or {' or '.join(BUILT_IN_MODELS)}"
        ) from error
    except DamagedFile as error:
        raise InputError(
            f"{path}: is a damaged checkpoint, or none at all; copy the run's model.ckpt again, or train again"
        ) from error
    if not isinstance(content, dict) or content.get("format") != "artasr":
        raise InputError(
            f"{path}: is not an artasr checkpoint; give the model.ckpt that `artasr train` wrote"
        )
    if content.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{path}: the checkpoint has format version {content.get('format_version')}, "
            f"and this artasr reads version {FORMAT_VERSION}; upgrade artasr"
        )
    return content


def _pack_lexicon(lexicon: Lexicon, compact: bool) -> dict[str, Any]:
    # One string, since the safe unpickler is slow on many small objects.
    lines = (f"{word}\t{' '.join(phones)}\n" for word, phones in lexicon.entries())
    return {
        "entries": compressed_text("".join(lines)) if compact else "".join(lines),
        "is_phonetic": lexicon.is_phonetic,
        "is_graphemic": lexicon.is_graphemic,
    } | ({"is_ipa": True} if lexicon.is_ipa else {})


def _unpack_lexicon(
    weights: torch.Tensor | None,
    entries: str | Packed,
    is_phonetic: bool,
    is_graphemic: bool = False,
    is_ipa: bool = False,
) -> Lexicon:
    probabilities = None if weights is None else weights.tolist()
    entries = entries if isinstance(entries, str) else decompressed_text(entries)
    if not (is_phonetic or is_graphemic or is_ipa):
        return from_lines(entries, probabilities)
    pairs = (line.partition("\t")[::2] for line in entries.split("\n")[:-1])
    if is_phonetic:
        return Lexicon.of_phones(word for word, _ in pairs)
    return (Lexicon.of_ipa() if is_ipa else Lexicon.of_graphemes(())).with_entries(pairs, probabilities)
