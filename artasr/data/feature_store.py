"""A front end's output for a set of recordings, computed once and then mapped from the cache."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from artasr.data.cache import cached_folder
from artasr.data.corpus import Corpus, Utterance
from artasr.data.noise import Noise
from artasr.errors import InputError
from artasr.features import FrontEnd, Normaliser
from artasr.features.normaliser import Transform, moments
from artasr.formats.audio import read_audio
from artasr.progress import progress

_VERSION = 1  # raise it when a front end's output changes


class FeatureStore:
    """Features by utterance. Unreadable recordings are reported to the corpus, and left out of `utterances`.

    At another `speed`, the recordings are played so many times as fast.
    """

    def __init__(
        self, corpus: Corpus, utterances: Sequence[Utterance], front_end: FrontEnd, speed: float = 1
    ) -> None:
        paths = [utterance.audio for utterance in utterances]
        identity = json.dumps(
            [
                _VERSION,
                front_end.describe(),
                repr(corpus.noise),
                float(speed),
                [_identify(path) for path in paths],
            ]
        )
        name = f"features/{hashlib.sha256(identity.encode()).hexdigest()[:24]}"
        folder = cached_folder(name, lambda empty: _extract(paths, front_end, corpus.noise, speed, empty))
        try:
            entries = json.loads((folder / "index.json").read_text())
            shape = (sum(entry for entry in entries if isinstance(entry, int)), front_end.dimensions)
            values = (
                np.memmap(folder / "frames", np.float32, "r", shape=shape) if shape[0] else np.empty(shape)
            )
        except (OSError, ValueError) as error:
            raise InputError(f"{folder}: these cached features are damaged; delete the folder") from error

        self.frame_seconds = front_end.frame_seconds
        self.utterances: list[Utterance] = []
        self._frames: dict[Path, np.ndarray] = {}
        self._transforms: dict[Path, Transform] = {}
        start = 0
        for utterance, entry in zip(utterances, entries, strict=True):
            if isinstance(entry, str):
                corpus.skip(entry)
            else:
                self.utterances.append(utterance)
                self._frames[utterance.audio] = np.asarray(values[start : start + entry])
                start += entry

    def length(self, utterance: Utterance) -> int:
        return len(self._frames[utterance.audio])

    def raw(self, utterance: Utterance) -> Tensor:
        return torch.from_numpy(self._frames[utterance.audio].copy())

    def total_moments(self, utterances: Sequence[Utterance]) -> Tensor:
        return sum((moments(self.raw(utterance)) for utterance in utterances), torch.zeros(()))

    def normalise_with(self, normaliser: Normaliser, alone: bool = False) -> None:
        """Settle what indexing will do to each utterance. If `alone`, each is taken for all that its speaker said."""
        self._normaliser, self._transforms = normaliser, {}
        groups: dict[object, list[Utterance]] = defaultdict(list)
        for utterance in self.utterances:
            groups[utterance.speaker if normaliser.pools_speakers and not alone else utterance.audio].append(
                utterance
            )
        for group in groups.values():
            voice = normaliser.voice(map(self.raw, group))
            self._transforms.update(
                {one.audio: normaliser.transform(self.raw(one), voice).cpu() for one in group}
            )

    def __getitem__(self, utterance: Utterance) -> Tensor:
        """(frames, dimensions) normalised features."""
        return self._normaliser.apply_to(self.raw(utterance), self._transforms[utterance.audio])


def _identify(path: Path) -> tuple[object, ...]:
    try:
        status = path.stat()
    except OSError:
        return (str(path),)
    return str(path.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns


@torch.no_grad()
def _extract(
    paths: Sequence[Path], front_end: FrontEnd, noise: Noise | None, speed: float, folder: Path
) -> None:
    """Write all frames in a row, and for each recording their number or why it has none."""
    entries: list[int | str] = []
    with (folder / "frames").open("wb") as file:
        for path in progress(paths, "features"):
            try:
                features = _features(path, front_end, noise, speed)
            except InputError as error:
                entries.append(str(error))
            else:
                file.write(features.to("cpu", torch.float32).numpy().tobytes())
                entries.append(len(features))
    (folder / "index.json").write_text(json.dumps(entries))


def _features(path: Path, front_end: FrontEnd, noise: Noise | None, speed: float) -> Tensor:
    waveform, sample_rate = read_audio(path)
    try:
        return front_end.extract(
            waveform if noise is None else noise.added_to(waveform, sample_rate), round(sample_rate * speed)
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
