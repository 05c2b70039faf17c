"""The recording behind a command in a Kaldi or Lhotse manifest. The command is read, and never run.

A change of format, rate or sample size need not be followed. Any other effect would have to be, so it is refused.
"""

import os
import re
import shlex
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from artasr.errors import InputError
from artasr.formats.audio import count_channels, read_sample_rate
from artasr.formats.text import excerpt

# Each program's arguments, between spaces. Groups name what matters: `file`, the `channel` that is taken (`index` if
# counted from 0), whether all are `mixed`, the `rate` that is given out, and what the input is `said` to be.
_FILE = "(?P<file>-|[^-\0][^\0]*)"
_CHANNEL, _RATE = r"(?P<channel>\d{1,3})", r"\d{1,7}(?:\.\d{1,3})?k?"
_SOX_ANYWHERE = (
    r"-[be] [\w-]+|-b\d+|-t (?!raw|[su]\d|[su][bwl]\b|[ua]l\b)\w+|-[VGRDsq]\d?|--(?:norm(?:=-?\d*)?|no-dither|guard"
    r"|no-show-progress|ignore-length)|--(?:bits|encoding|type)(?:=| )(?!raw)[\w-]+"
)
_SOX_RATE, _SOX_CHANNELS = "(?:-r(?: )?|--rate(?:=| ))", "(?:-c(?: )?|--channels(?:=| ))"
_SOX_INPUT = rf"{_SOX_ANYWHERE}|{_SOX_RATE}(?P<said_rate>{_RATE})|{_SOX_CHANNELS}(?P<said_channels>\d{{1,3}})"
_SOX_OUTPUT = rf"{_SOX_ANYWHERE}|{_SOX_RATE}(?P<rate>{_RATE})|{_SOX_CHANNELS}(?P<mixed>1)"
_SOX_EFFECT = rf"rate(?: -\w+)*(?: {_RATE})?|(?:down|up)sample(?: \d+)?|dither(?: -\w)?"
_RESAMPLING = re.compile(r"rate|(?:down|up)sample|aresample=\d+")
_FFMPEG_ANYWHERE = (
    r"-(?:y|nostdin|hide_banner|nostats|bitexact|[vsd]n)|-(?:v|loglevel|threads) [\w+]+"
    r"|-f (?!concat|lavfi|[suf]\d)\w+"
)
_FFMPEG_OUTPUT = (
    rf"{_FFMPEG_ANYWHERE}|-ar (?P<rate>{_RATE})|-ac (?P<mixed>1)|-(?:ab|b:a|acodec|c:a|codec:a|c|sample_fmt) \w+"
    r"|-map 0:a(?::0)?|-map_metadata -1|-f?flags \+?bitexact|-(?:af|filter:a) aresample=\d+"
    r"|(?:-map_channel 0\.[01]\.|-(?:af|filter:a) pan=(?:mono|1c)\|c0=c)(?P<index>\d{1,3})"
)
_SPH2PIPE = r"-f(?: )?(?:wav|rif|sph)|-[pua]"
_FLAC = r"-[cdsfF]+|--(?:totally-)?silent|--(?:decode|stdout|force)|-o -"
_OGGDEC = "-Q|--quiet|-o -"
_ARGUMENTS = {
    "cat": f"(?: {_FILE})?",
    "flac": f"(?: (?:{_FLAC}))+ {_FILE}(?: (?:{_FLAC}))*",
    "sph2pipe": rf"(?: (?:{_SPH2PIPE}|-c(?: )?{_CHANNEL}))* {_FILE}(?: (?:{_SPH2PIPE}|-c(?: )?(?P<later>\d)))*",
    "sox": rf"(?: (?:{_SOX_INPUT}))* {_FILE}(?: (?:{_SOX_OUTPUT}))* (?:-|-p|/dev/stdout)(?: (?:{_SOX_EFFECT}))*"
    rf"(?: remix {_CHANNEL})?(?P<remixed> remix -| channels 1)?(?: (?:{_SOX_EFFECT}))*",
    "ffmpeg": rf"(?: (?:{_FFMPEG_ANYWHERE}))* -i {_FILE}(?: (?:{_FFMPEG_OUTPUT}))* (?:-|pipe:1?|/dev/stdout)"
    rf"(?: (?:{_FFMPEG_ANYWHERE}))*",
    "opusdec": rf"(?: --(?:quiet|force-wav|no-dither|rate (?P<rate>\d{{1,7}})))* {_FILE} -",
    "oggdec": f"(?: (?:{_OGGDEC}))* {_FILE}(?: (?:{_OGGDEC}))*",
    "mpg123": rf"(?: (?:-q|-w -|(?P<mixed>-m)|-r (?P<rate>\d{{1,7}})))+ {_FILE}",
    "lame": f"(?: --(?:decode|quiet|silent))+ {_FILE} -",
    "shorten": f" -x {_FILE} -",
    "wav-copy": f" {_FILE} -",
}
_CONVERSIONS = {name: re.compile(pattern.replace(" ", "\0")) for name, pattern in _ARGUMENTS.items()}
_STANDARD_INPUT = (None, "-", "pipe:", "pipe:0", "/dev/stdin")
_LONGEST_COMMAND = 10_000


def file_of_command(command: str, manifest: Path | None = None) -> tuple[str, int | None]:
    """The file that a pipe of plain conversions reads, and the channel that it takes, counted from 1.

    If the command states its input's rate or channels, the file is looked for near `manifest`, to check them.
    """
    try:
        first, *later = stages = list(_stages(command))
        if first.get("file") in _STANDARD_INPUT or any(
            one.get("file") not in _STANDARD_INPUT for one in later
        ):
            raise ValueError("only the first program reads a file")
        path = Path(first["file"]) if manifest is None else locate(first["file"], manifest)
        return first["file"], _follow(stages, path)
    except InputError:
        raise
    except ValueError:
        raise InputError(
            f"is the command {excerpt(command)}, which is no plain conversion of one file, and commands are never "
            "run; save its audio, and list that file"
        ) from None


def _stages(command: str) -> Iterator[dict[str, str]]:
    """The named groups of each program in the pipe. Raises ValueError if one does anything else."""
    if len(command) > _LONGEST_COMMAND:
        raise ValueError("it is too long")
    lexer = shlex.shlex(re.sub(r"\s2> ?/dev/null", "", command), posix=True, punctuation_chars="|;&<>")
    lexer.whitespace_split, lexer.commenters = True, ""
    for is_pipe, words in groupby(lexer, "|".__eq__):
        if is_pipe:
            continue
        program, *arguments = words
        pattern = _CONVERSIONS.get(Path(program).name.replace("avconv", "ffmpeg").removesuffix(".exe"))
        if not (match := pattern and pattern.fullmatch("".join(f"\0{one}" for one in arguments))):
            raise ValueError("it is no conversion")
        if sum(one.startswith(("-map_channel", "pan=")) for one in arguments) > 1:
            raise ValueError("it takes several channels")
        groups = match.groupdict() | {"resampled": next(filter(_RESAMPLING.fullmatch, arguments), None)}
        yield {name: value for name, value in groups.items() if value}


def _follow(stages: list[dict[str, str]], path: Path) -> int | None:
    """The channel that comes out of the pipe, or None for all."""
    channel, is_mono, rate = None, False, None
    for stage in stages:
        # To say that the input has another rate than it has changes its speed.
        if "said_rate" in stage and _hertz(stage["said_rate"]) != (rate or read_sample_rate(path)):
            raise ValueError("it changes the speed")
        if "said_channels" in stage and int(stage["said_channels"]) != (
            1 if is_mono else count_channels(path)
        ):
            raise ValueError("it changes the speed")
        chosen = int(stage["index"]) + 1 if "index" in stage else stage.get("later", stage.get("channel"))
        if chosen is not None:
            if int(chosen) < 1 or (is_mono and int(chosen) > 1):
                raise ValueError("it takes a channel that is not there")
            channel, is_mono = channel if is_mono else int(chosen), True
        is_mono |= "mixed" in stage or "remixed" in stage
        if "rate" in stage or "resampled" in stage:
            rate = _hertz(
                stage.get("rate", "nan")
            )  # an effect's rate is not followed, so none can agree with it
    return channel


def _hertz(rate: str) -> float:
    return float(rate.removesuffix("k")) * (1000 if rate.endswith("k") else 1)


def locate(name: str, manifest: Path) -> Path:
    """A relative path starts where the recipe was run: here, or in some folder above the manifest."""
    if "\0" in name or len(name) > 4000 or re.match(r"\w{2,}://", name):
        raise InputError(f"{excerpt(name)} is no path of a file; save the audio, and list that file")
    places = [folder / name for folder in (*manifest.absolute().parents, Path.cwd())]
    return next((place for place in places if os.path.isfile(place)), Path(name))  # noqa: PTH113 (never raises)
