"""The forms in which callers hand over audio."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from artasr.errors import InputError
from artasr.formats.audio import Clip, count_channels, read_audio

Audio = str | PathLike[str] | Clip | tuple[Tensor | np.ndarray, int]


def as_waveform(audio: Audio) -> tuple[Tensor, int]:
    """A file, or (samples, sample rate), as a mono float waveform and its rate."""
    if isinstance(audio, str | PathLike):
        return read_audio(Path(audio))
    if isinstance(audio, Clip):
        return read_audio(*audio)
    if not isinstance(audio, tuple) or len(audio) != 2 or not audio[1] > 0:
        raise InputError("audio must be a path, or a waveform together with its sample rate")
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
        samples = samples.mean(int(samples.shape[1] < samples.shape[0]))
    return samples, int(audio[1])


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
