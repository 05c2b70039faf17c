"""The forms in which callers hand over audio."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.formats.audio import Clip, count_channels, read_audio

logger = logging.getLogger(__name__)

Audio = str | PathLike[str] | Clip | tuple[Tensor | np.ndarray, int]


def as_waveform(audio: Audio) -> tuple[Tensor, int]:
    """A file, or (samples, sample rate), as a mono float waveform and its rate."""
    if isinstance(audio, str | PathLike):
        return read_audio(Path(audio))
    if isinstance(audio, Clip):
        return read_audio(*audio)
    if not _is_pair(audio) or not audio[1] > 0:
        raise InputError(
            "audio must be a path, or a waveform together with its sample rate; for a list of recordings, "
            "call transcribe_all, align_all or scores"
        )
    samples = audio[0] if isinstance(audio[0], Tensor) else torch.from_numpy(np.array(audio[0]))
    if (
        samples.dim() not in (1, 2)
        or samples.numel() == 0
        or not torch.stack(samples.aminmax()).isfinite().all()
    ):
        raise InputError(
            f"a waveform needs finite samples in one or two dimensions, got {tuple(samples.shape)}"
        )
    if not samples.is_floating_point():
        samples = samples / torch.iinfo(samples.dtype).max
    if samples.dim() == 2:  # torch puts the channels first, and soundfile puts them last
        if min(samples.shape) > 2:
            logger.warning(
                "a waveform of shape %s is taken for one recording, whose %d channels are averaged; for a batch, "
                "give a list of (waveform, sample rate) pairs to transcribe_all, align_all or scores",
                *(tuple(samples.shape), min(samples.shape)),
            )
        samples = samples.mean(int(samples.shape[1] < samples.shape[0]))
    return samples, int(audio[1])


def as_batch(recordings: Iterable[Audio], method: str, may_be_empty: bool = False) -> list[Audio]:
    """Give the recordings as a list. A lone one is refused, since its channels could be mistaken for a batch."""
    if isinstance(recordings, str | PathLike | Clip | Tensor | np.ndarray) or _is_pair(recordings):
        raise InputError(
            f"{method} takes a list of paths or (waveform, sample rate) pairs; put a lone recording in a list, "
            "and make a pair of each row of a padded batch"
        )
    if not (batch := list(recordings)) and not may_be_empty:
        raise InputError(f"{method} got no recordings; give at least one")
    return batch


def one_for_each(recordings: Sequence[Audio], values: Any, name: str) -> list[Any]:
    """Give `values` as a list, if it has an item for each recording."""
    if values is None or isinstance(values, str) or len(listed := list(values)) != len(recordings):
        raise InputError(f"{name} must be a list with an item for each of the {len(recordings)} recording(s)")
    return listed


def _is_pair(audio: Any) -> bool:
    return isinstance(audio, tuple) and len(audio) == 2 and isinstance(audio[1], Real | Tensor)


def channels_of(audio: Audio) -> list[Audio]:
    """Each channel by itself. A clip whose channel has been chosen has only that one."""
    if isinstance(audio, str | PathLike):
        audio = Clip(Path(audio))
    if isinstance(audio, Clip):
        count = 1 if audio.channel else count_channels(audio.path)
        return [audio._replace(channel=number + 1) for number in range(count)] if count > 1 else [audio]
    if isinstance(audio, tuple) and len(audio) == 2 and np.ndim(samples := audio[0]) == 2:
        return [(one, audio[1]) for one in (samples.T if samples.shape[1] < samples.shape[0] else samples)]
    return [audio]


def name_of(audio: Audio) -> str | None:
    return str(audio) if isinstance(audio, str | PathLike | Clip) else None


@contextmanager
def naming(audio: Audio) -> Iterator[None]:
    """Put the recording's path before the errors that arise inside."""
    try:
        yield
    except InputError as error:
        if name_of(audio) is None:
            raise
        raise InputError(f"{audio}: {error}") from None
