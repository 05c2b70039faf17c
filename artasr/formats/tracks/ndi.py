"""NDI Wave's tab-separated export, whose columns differ between versions."""

import re
from pathlib import Path

import numpy as np

from artasr.formats.tracks.channels import Channels, damaged
from artasr.formats.tracks.delimited import find_times, parse_rows, split_rows, table_channels

_FIELDS = ("x", "y", "z", "q0", "qx", "qy", "qz")
_FIELD = re.compile(
    r"(?:sensor[ _]?\d*[ _]?)?(?:t(?=[xyz]))?([xyz]|q[0xyz]|state|status)[ _]?\d*(?: ?\(mm\))?"
)
_LARGEST = 1e20  # a lost sensor is written as -3.697314E28


def read_tsv(path: Path, rate_hz: float | None) -> Channels:
    """A file with no quaternions or states is not NDI's, and is read as any other table."""
    rows = split_rows(path)
    header, body = rows[0][1], rows[1:]
    sensors = _sensors(header)
    if not any("q0" in sensor or "state" in sensor for sensor in sensors):
        return table_channels(path, rows, rate_hz)
    width = max(at for at, name in enumerate(header) if name) + 1
    names: list[str] = []
    positions: list[int] = []
    blocks = []
    for number, sensor in enumerate(sensors, 1):
        if not sensor.keys() >= set("xyz"):
            raise damaged(path, f"its header lacks one of Tx, Ty and Tz for sensor {number}")
        fields = [field for field in _FIELDS if field in sensor]
        block = parse_rows(path, body, width, [sensor[field] for field in fields])
        block[np.abs(block) > _LARGEST] = np.nan
        if "state" in sensor:
            states = [cells[sensor["state"]].lower() for _, cells in body]
            block[[re.search("missing|error|disabled", state) is not None for state in states]] = np.nan
        if np.nan_to_num(block[:, :3]).any():
            positions += range(len(names), len(names) + 3)
        names += [f"s{number}_{field}" for field in fields]
        blocks.append(block)
    return Channels(np.hstack(blocks), names, find_times(path, header, body)[1], positions)


def _sensors(header: list[str]) -> list[dict[str, int]]:
    """Each sensor's columns by field. The n-th column of each kind belongs to the n-th sensor."""
    sensors: list[dict[str, int]] = []
    for at, name in enumerate(header):
        if match := _FIELD.fullmatch(name.lower()):
            field = match[1].replace("status", "state")
            if all(field in sensor for sensor in sensors):
                sensors.append({})
            next(sensor for sensor in sensors if field not in sensor)[field] = at
    return sensors
