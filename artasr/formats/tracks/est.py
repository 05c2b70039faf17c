"""EST_Track, the format of the Edinburgh Speech Tools and of MOCHA-TIMIT."""

import re
from pathlib import Path

import numpy as np

from artasr.errors import InputError
from artasr.formats.text import read_text
from artasr.formats.tracks.channels import LARGEST_TRACKS_MB, Channels, as_doubles, damaged, read_bytes
from artasr.formats.tracks.delimited import parse_rows

_HEADER_END = "EST_Header_End"
_BYTE_ORDERS = {"01": "<f4", "10": ">f4"}


def read_est(path: Path) -> Channels:
    """A frame is its time, a flag that is 0 in a break (if the header says so), and its channels."""
    data = read_bytes(path)
    is_binary = re.search(rb"^DataType\s+binary", data[:4096], re.MULTILINE) is not None
    text = data.decode("latin-1") if is_binary else read_text(path, LARGEST_TRACKS_MB)
    if not re.match(r"\s*EST_File\s+Track", text):
        raise InputError(
            f'{path}: does not start with "EST_File Track"; convert it with ch_track -otype est, '
            "or name it .csv if it is a plain table"
        )
    if (end := re.search(_HEADER_END + r"[ \t\r]*\n", text)) is None:
        raise damaged(path, f"is cut short before {_HEADER_END}")
    header = dict(re.findall(r"^(\S+)[ \t]+(\S+)", text[: end.start()], re.MULTILINE))
    frames, channels = _count(path, header, "NumFrames"), _count(path, header, "NumChannels")
    has_breaks = header.get("BreaksPresent", "false").lower() not in ("false", "0")
    first = 1 + has_breaks
    width = first + channels + _count(path, {"NumAuxChannels": "0"} | header, "NumAuxChannels")

    if is_binary:
        body, order = data[end.end() :], header.get("ByteOrder", "01")
        if order not in _BYTE_ORDERS:
            raise damaged(path, f'its header gives the byte order "{order}", not 01 or 10')
        if len(body) // 4 != frames * width:
            raise damaged(
                path, f"has {len(body)} bytes of frames but its header promises {4 * frames * width}"
            )
        table = as_doubles(np.frombuffer(body, _BYTE_ORDERS[order], frames * width).reshape(frames, width))
    else:
        lines = enumerate(text[end.end() :].split("\n"), text.count("\n", 0, end.end()) + 1)
        rows = [(number, line.split()) for number, line in lines if line.strip()[:1] not in ("", ";")]
        if len(rows) != frames:
            raise damaged(path, f"has {len(rows)} frames but its header promises {frames}")
        table = parse_rows(path, rows, width, range(first + channels))
    values = table[:, first : first + channels]
    if has_breaks:
        values[table[:, 1] == 0] = np.nan
    return Channels(
        values, [header.get(f"Channel_{at}", f"track_{at}") for at in range(channels)], table[:, 0]
    )


def _count(path: Path, header: dict[str, str], key: str) -> int:
    most = 10**9 if key == "NumFrames" else 10**4
    if not re.fullmatch("[0-9]{1,10}", header.get(key, "")) or int(header[key]) > most:
        raise damaged(path, f'its header gives {key} as "{header.get(key, "")[:20]}"')
    return int(header[key])
