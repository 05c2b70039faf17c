"""Taking stretches out of a recording, and closing the gaps."""

import numpy as np
import torch
from torch import Tensor

Omitted = tuple[tuple[float, float], ...]  # the starts and ends in seconds, in order


def spliced(waveform: Tensor, rate: int, omitted: Omitted) -> Tensor:
    if not omitted:
        return waveform
    return torch.cat(waveform.tensor_split([round(rate * time) for time in np.ravel(omitted)])[::2])


def spliced_time(time: float, omitted: Omitted) -> float:
    """Where a time of the whole recording lies afterwards."""
    return time - sum(min(max(time - start, 0), end - start) for start, end in omitted)
