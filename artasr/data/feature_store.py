"""A front end's output for a set of recordings, computed once and then mapped from the cache."""

import hashlib
import json
import logging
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
from artasr.features.bandwidth import bandwidth, narrow_band_problem
from artasr.features.normaliser import Transform, moments
from artasr.formats.audio import Clip, read_audio
from artasr.progress import progress

logger = logging.getLogger(__name__)

_VERSION = 2  # raise it when a front end's output changes


class FeatureStore:
    """Features by utterance. Unreadable recordings are reported to the corpus, and left out of `utterances`.

    At another `speed`, the recordings are played so many times as fast.
    """

    def __init__(
        self, corpus: Corpus, utterances: Sequence[Utterance], front_end: FrontEnd, speed: float = 1
    ) -> None:
        clips = [utterance.clip for utterance in utterances]
        identity = json.dumps(
            [
                _VERSION,
                front_end.describe(),
                repr(corpus.noise),
                float(speed),
                [(*_identify(clip.path), *clip[1:]) for clip in clips],
            ]
        )
        name = f"features/{hashlib.sha256(identity.encode()).hexdigest()[:24]}"
        folder = cached_folder(name, lambda empty: _extract(clips, front_end, corpus.noise, speed, empty))
        try:
            entries = json.loads((folder / "index.json").read_text())
            shape = (sum(entry[0] for entry in entries if isinstance(entry, list)), front_end.dimensions)
            values = (
                np.memmap(folder / "frames", np.float32, "r", shape=shape) if shape[0] else np.empty(shape)
            )
        except (OSError, ValueError) as error:
            raise InputError(f"{folder}: these cached features are damaged; delete the folder") from error

        self.frame_seconds = front_end.frame_seconds
        self.utterances: list[Utterance] = []
        self.bandwidths: dict[Utterance, float] = {}
        self._frames: dict[Clip, np.ndarray] = {}
        self._transforms: dict[Clip, Transform] = {}
        start = 0
        for utterance, entry in zip(utterances, entries, strict=True):
            if isinstance(entry, str):
                corpus.skip(entry)
            else:
                self.utterances.append(utterance)
                frames, self.bandwidths[utterance] = entry
                self._frames[utterance.clip] = np.asarray(values[start : start + frames])
                start += frames

    def warn_of_narrow_bands(self, model_hz: float) -> None:
        problems = [
            f"{one.clip}: {problem}"
            for one, own_hz in self.bandwidths.items()
            if (problem := narrow_band_problem(own_hz, model_hz))
        ]
        if problems:
            others = f" (and {len(problems) - 1} more like it, which `artasr check` lists)"
            logger.warning("%s%s", problems[0], others * (len(problems) > 1))

    def length(self, utterance: Utterance) -> int:
        return len(self._frames[utterance.clip])

    def raw(self, utterance: Utterance) -> Tensor:
        return torch.from_numpy(self._frames[utterance.clip].copy())

    def total_moments(self, utterances: Sequence[Utterance]) -> Tensor:
        return sum((moments(self.raw(utterance)) for utterance in utterances), torch.zeros(()))

    def normalise_with(self, normaliser: Normaliser, alone: bool = False) -> None:
        """Settle what indexing will do to each utterance. If `alone`, each is taken for all that its speaker said."""
        self._normaliser, self._transforms = normaliser, {}
        groups: dict[object, list[Utterance]] = defaultdict(list)
        for utterance in self.utterances:
            groups[utterance.speaker if normaliser.pools_speakers and not alone else utterance.clip].append(
                utterance
            )
        for group in groups.values():
            voice = normaliser.voice(map(self.raw, group))
            self._transforms.update(
                {one.clip: normaliser.transform(self.raw(one), voice).cpu() for one in group}
            )

    def __getitem__(self, utterance: Utterance) -> Tensor:
        """(frames, dimensions) normalised features."""
        return self._normaliser.apply_to(self.raw(utterance), self._transforms[utterance.clip])


def _identify(path: Path) -> tuple[object, ...]:
    try:
        status = path.stat()
    except OSError:
        return (str(path),)
    return str(path.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns


@torch.no_grad()
def _extract(
    clips: Sequence[Clip], front_end: FrontEnd, noise: Noise | None, speed: float, folder: Path
) -> None:
    """Write all frames in a row, and for each recording their number and its bandwidth, or why it has none."""
    entries: list[tuple[int, float] | str] = []
    with (folder / "frames").open("wb") as file:
        for clip in progress(clips, "features"):
            try:
                features, highest_hz = _features(clip, front_end, noise, speed)
            except InputError as error:
                entries.append(str(error))
            else:
                file.write(features.to("cpu", torch.float32).numpy().tobytes())
                entries.append((len(features), highest_hz))
    (folder / "index.json").write_text(json.dumps(entries))


def _features(clip: Clip, front_end: FrontEnd, noise: Noise | None, speed: float) -> tuple[Tensor, float]:
    waveform, rate = read_audio(*clip)
    try:
        waveform = waveform if noise is None else noise.added_to(waveform, rate)
        features = front_end.extract(waveform, round(rate * speed))
    except InputError as error:
        raise InputError(f"{clip}: {error}") from None
    return features, min(bandwidth(waveform, rate), front_end.sample_rate / 2)
