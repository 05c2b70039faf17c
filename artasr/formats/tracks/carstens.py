"""Position files of the Carstens articulographs: the AG501's have a header, the AG500's none."""

import re
from pathlib import Path

import numpy as np

from artasr.formats.tracks.channels import Channels, as_doubles, damaged, even_times, read_bytes

_FIELDS = ("x", "y", "z", "phi", "theta", "rms", "extra")
_AG500_SENSORS, _AG500_RATE_HZ = 12, 200
_FARTHEST_MM = 1e4


def read_pos(path: Path, rate_hz: float | None) -> Channels:
    data = read_bytes(path)
    if data.startswith(b"AG50"):
        start, sensors, rate_hz = _header(path, data)
    else:
        start, sensors, rate_hz = 0, _AG500_SENSORS, rate_hz or _AG500_RATE_HZ
    width = sensors * len(_FIELDS)
    if (len(data) - start) % (4 * width):
        raise damaged(
            path, f"does not hold whole frames of {sensors} sensors, so it is cut short or no .pos file"
        )
    values = as_doubles(np.frombuffer(data[start:], "<f4").reshape(-1, sensors, len(_FIELDS)))
    places = np.nan_to_num(values[:, :, :3])
    if (np.abs(places) > _FARTHEST_MM).sum() > places.size / 20:  # the only check on a file with no header
        raise damaged(path, "holds numbers that are not positions in millimetres")
    in_use = places.any(2)
    values[~in_use] = np.nan
    return Channels(
        values.reshape(-1, width),
        [f"s{sensor + 1}_{field}" for sensor in range(sensors) for field in _FIELDS],
        even_times(path, len(values), rate_hz),
        [
            sensor * len(_FIELDS) + axis
            for sensor in range(sensors)
            if in_use[:, sensor].any()
            for axis in range(3)
        ],
    )


def _header(path: Path, data: bytes) -> tuple[int, int, float]:
    """The header's length in bytes, the number of sensors, and their rate."""
    length = re.match(rb"AG50xDATA_V\d+\s+(\d{1,10})\s", data)
    if length is None or int(length[1]) > len(data):
        raise damaged(path, "its header is cut short, or gives a wrong length")
    header = data[: int(length[1])]
    sensors = re.search(rb"NumberOfChannels=(\d{1,3})\b", header)
    rate = re.search(rb"SamplingFrequencyHz=(\d+(?:\.\d+)?)", header)
    if sensors is None or rate is None or int(sensors[1]) == 0:
        raise damaged(path, "its header has no usable NumberOfChannels and SamplingFrequencyHz")
    return len(header), int(sensors[1]), float(rate[1])
