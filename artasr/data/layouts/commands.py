"""The recording behind a command in a Kaldi or Lhotse manifest. The command is read, and never run."""

import os
import re
import shlex
from pathlib import Path

from artasr.errors import InputError
from artasr.formats.text import excerpt

# The usual ways to turn a file into WAV. Changes of rate or sample size need not be followed; any other effect would.
_FILE, _CHANNEL = "(?P<file>[^\0]+)", r"(?P<channel>\d{1,3})"
_SOX_OPTION = r"(-[rbet] [\w-]+|-c 1|-[VGRDsq]\d?|--norm=?)"
_CONVERSIONS = [
    re.compile(pattern.replace(" ", "\0"))
    for pattern in (
        rf"cat {_FILE}",
        rf"flac( -[cds]+| --(silent|decode|stdout))+ {_FILE}",
        rf"sph2pipe( -f (wav|rif)| -p| -c {_CHANNEL})* {_FILE}( -f (wav|rif)| -p)*",
        rf"sox( {_SOX_OPTION})* {_FILE}( {_SOX_OPTION})* -( remix {_CHANNEL}| channels 1| rate( -\w)? \w+| dither)*",
        rf"ffmpeg( -nostdin| -hide_banner| -(v|loglevel|threads) \w+)* -i {_FILE}"
        r"( -(ar|ab|acodec|c:a|f|v|loglevel|threads) \w+| -ac 1| -vn)* (-|pipe:1?)",
    )
]


def file_of_command(command: str) -> tuple[str, int | None]:
    """The file that a plain conversion reads, and the channel that it takes, counted from 1."""
    try:
        program, *arguments = shlex.split(command)
    except ValueError:
        program, arguments = "", []
    joined = "\0".join([Path(program).name, *arguments])
    if not (match := next(filter(None, (pattern.fullmatch(joined) for pattern in _CONVERSIONS)), None)):
        raise InputError(
            f"is the command {excerpt(command)}, and commands are never run; save its audio, and list that file"
        )
    channel = match.groupdict().get("channel")
    return match["file"], int(channel) if channel else None


def locate(name: str, manifest: Path) -> Path:
    """A relative path starts where the recipe was run: here, or in some folder above the manifest."""
    if "\0" in name or len(name) > 4000 or re.match(r"\w{2,}://", name):
        raise InputError(f"{excerpt(name)} is no path of a file; save the audio, and list that file")
    places = [folder / name for folder in (*manifest.absolute().parents, Path.cwd())]
    return next((place for place in places if os.path.isfile(place)), Path(name))  # noqa: PTH113 (never raises)
