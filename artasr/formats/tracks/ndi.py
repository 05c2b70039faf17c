"""NDI Wave's tab-separated export, whose columns differ between versions."""

import re
from pathlib import Path

import numpy as np

from artasr.formats.notices import Notices
from artasr.formats.tracks.channels import Channels, damaged
from artasr.formats.tracks.delimited import Rows, find_times, parse_rows, split_rows, table_channels

_FIELDS = ("x", "y", "z", "q0", "qx", "qy", "qz")
_FIELD = re.compile(
    r"(?:sensor[ _]?(?P<before>\d{0,4}|[xn#](?=[ _]?(?:id|stat)))[ _]?|(?!id))(?:t(?=[xyz]))?"
    r"(?P<field>[xyz]|q[0xyz]|state|status|id)[ _]?(?P<after>\d{0,4})(?: ?[(\[]mm[)\]])?"
)
_OWN_HEADING = re.compile(r"sensor ?\w+ ?status")
_LARGEST = 1e20  # a lost sensor is written as -3.697314E28
_LOST = re.compile("missing|error|disabled")
_MEASURED = re.compile(r"ok|enabled|bad fit|[\d.,]*")  # every long recording has some bad fits

_Sensor = dict[str, int]  # its columns by field


def read_tsv(path: Path, rate_hz: float | None) -> Channels:
    """A file with no quaternions or states is not NDI's, and is read as any other table."""
    rows = split_rows(path)
    if any("q0" in sensor or "state" in sensor for sensor in _sensors(rows[0][1])):
        return _sensor_channels(path, rows)
    return table_channels(path, rows, rate_hz)


def read_csv_export(path: Path, rate_hz: float | None) -> Channels:
    """One that a spreadsheet saved as CSV is known by NDI's own headings. Any other is read as a plain table."""
    rows = split_rows(path)
    if any(_OWN_HEADING.fullmatch(name.lower()) for name in rows[0][1]) and "x" in _sensors(rows[0][1])[0]:
        return _sensor_channels(path, rows)
    return table_channels(path, rows, rate_hz)


def _sensor_channels(path: Path, rows: Rows) -> Channels:
    header, body = _whole_header(rows[0][1], rows[1:]), rows[1:]
    sensors = _sensors(header)
    # An editor strips the tabs from the end of a line whose last sensor is lost.
    last_state = sensors[-1].get("state", len(header))
    body = [
        (at, cells + [""] * (len(header) - len(cells)) * (len(cells) == last_state + 1)) for at, cells in body
    ]
    names: list[str] = []
    positions: list[int] = []
    blocks = []
    with Notices(path) as notices:
        for number, sensor in zip(_numbers(header, body, sensors), sensors, strict=True):
            if not sensor.keys() >= set("xyz"):
                raise damaged(path, f"its header lacks one of Tx, Ty and Tz for sensor {number}")
            fields = [field for field in _FIELDS if field in sensor]
            block = parse_rows(path, body, len(header), [sensor[field] for field in fields], notices)
            block[np.abs(block) > _LARGEST] = np.nan
            if "state" in sensor:
                block[_are_lost(body, sensor["state"], notices)] = np.nan
            if np.nan_to_num(block[:, :3]).any():
                positions += range(len(names), len(names) + 3)
            names += [f"s{number}_{field}" for field in fields]
            blocks.append(block)
    return Channels(np.hstack(blocks), names, find_times(path, header, body)[1], positions)


def _are_lost(body: Rows, column: int, notices: Notices) -> list[bool]:
    states = [cells[column].lower() for _, cells in body]
    doubtful = {state for state in set(states) if not _LOST.search(state) and not _MEASURED.fullmatch(state)}
    for (number, cells), state in zip(body, states, strict=True):
        if state in doubtful:
            notices.add(
                "position(s) are kept though their state is doubtful; blank any wrong ones",
                cells[column],
                number,
            )
    return [_LOST.search(state) is not None for state in states]


def _whole_header(header: list[str], body: Rows) -> list[str]:
    """Some versions head only the first sensor's columns, and every other sensor has the same."""
    header = header[: max(at for at, name in enumerate(header) if name) + 1]
    if len(sensors := _sensors(header)) > 1:
        return header
    start = min(sensors[0].values())
    filled = max(
        (at + 1 for _, cells in body for at in range(len(header), len(cells)) if cells[at]), default=0
    )
    return header + header[start:] * -(-max(filled - len(header), 0) // (len(header) - start))


def _sensors(header: list[str]) -> list[_Sensor]:
    """The n-th column of each kind belongs to the n-th sensor. There is at least one, which may be empty."""
    sensors: list[_Sensor] = [{}]
    for at, name in enumerate(header):
        if match := _FIELD.fullmatch(name.lower()):
            field = match["field"].replace("status", "state")
            if all(field in sensor for sensor in sensors):
                sensors.append({})
            next(sensor for sensor in sensors if field not in sensor)[field] = at
    return sensors


def _numbers(header: list[str], body: Rows, sensors: list[_Sensor]) -> list[int]:
    """As the headings number the sensors; or by their ids, which count from 0; or else in order."""
    headed = [_headed_number([header[at] for at in sensor.values()]) for sensor in sensors]
    first = dict(enumerate(body[0][1])) if body else {}
    ids = (first.get(sensor.get("id", -1), "") for sensor in sensors)
    by_id = [int(one) + 1 if re.fullmatch("[0-9]{1,4}", one) else None for one in ids]
    for numbers in (headed, by_id):
        if len(known := [one for one in dict.fromkeys(numbers) if one is not None]) == len(sensors):
            return known
    return list(range(1, len(sensors) + 1))


def _headed_number(names: list[str]) -> int | None:
    matches = filter(None, (_FIELD.fullmatch(name.lower()) for name in names))
    return next(
        (int(one) for match in matches for one in match.group("before", "after") if one and one.isdecimal()),
        None,
    )
