"""Opening a container with FFmpeg, and what its header says of its sound."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from artasr.errors import InputError
from artasr.formats.media.framing import Spliced, between_tags, is_mpeg_audio, read_head
from artasr.formats.media.limits import LONGEST_HOURS, check_duration

if TYPE_CHECKING:
    from av import AudioStream
    from av.container import InputContainer

# FFmpeg's names of demuxers. Frames follow each other in these, and any duration is a guess from the bit rate.
_BARE_STREAMS = ("mp3", "aac", "loas", "ac3", "eac3", "amr")
_OTHER_SOUND = (
    "wav",
    "w64",
    "aiff",
    "au",
    "caf",
    "flac",
    "shn",
    "wv",
    "ape",
    "tta",
    "dss",
    "nsp",
    "voc",
    "qcp",
)
_TIMED = ("mov", "matroska", "asf", "avi", "mpeg", "mpegts", "flv", "mxf", "dv", "ogg", "rm", "wtv")
# Playlists and scripts are left off the list, and no demuxer may open anything but the bytes that it is given.
_OPTIONS = {
    "format_whitelist": ",".join((*_BARE_STREAMS, *_OTHER_SOUND, *_TIMED)),
    "protocol_whitelist": "none",
}
_LOWEST_BYTES_A_SECOND = 600  # AMR's
_LONGEST_CODER_DELAY = 1152  # samples
_LONGEST_OPENING = 10  # seconds; a clock that starts later was running before the file was cut from a stream


@contextmanager
def open_container(path: Path) -> Iterator[InputContainer]:
    with path.open("rb") as file, _open(path, file) as container:
        yield container


def _open(path: Path, file: BinaryIO) -> InputContainer:
    """The content decides. Only a bare stream that is very short, or begins inside a frame, needs its suffix."""
    import av

    head = read_head(file)
    named = [kind for kind in ("mp3", "aac") if path.suffix.lower() == f".{kind}"]
    for kind in (None, *named):
        parts = between_tags(file) if kind or is_mpeg_audio(head) else [range(path.stat().st_size)]
        with suppress(av.FFmpegError):
            source = Spliced(file, parts)
            return av.open(source, "r", format=kind, container_options=_OPTIONS, metadata_errors="replace")
    if head[4:8] == b"ftyp":
        raise InputError(
            f"{path}: is an MP4 or QuickTime file whose index is missing or damaged, as when a recording or a copy "
            "is interrupted; copy it again, or mend it with a repair tool such as untrunc"
        )
    raise ValueError("it is no recording of a known kind, or its start is damaged")


def kind_of(container: InputContainer) -> str:
    return container.format.name.partition(",")[0]


def is_timed(container: InputContainer) -> bool:
    """Whether its time stamps were recorded. Those of Ogg without video start again where files were joined."""
    return kind_of(container) in _TIMED and (kind_of(container) != "ogg" or bool(container.streams.video))


def has_broadcast_clock(container: InputContainer) -> bool:
    """Whether its clock may jump with no time having passed."""
    return kind_of(container) in ("mpeg", "mpegts", "ogg")


def choose_stream(path: Path, container: InputContainer) -> AudioStream:
    """The one that a player would play: the first that is marked as the default, or else the first."""
    import av

    if not container.streams.audio:
        raise InputError(f"{path}: has no audio stream; use the file that holds its sound")
    if not (streams := [stream for stream in container.streams.audio if stream.codec_context is not None]):
        raise ValueError("FFmpeg has no decoder for its sound")
    return max(streams, key=lambda stream: bool(stream.disposition & av.stream.Disposition.default))


def find_origin(container: InputContainer, sound_start: float, sample_rate: int) -> float:
    """The time stamp, in seconds, at which a player's clock shows 0."""
    import av

    pictures = [
        float(stream.start_time * stream.time_base)
        for stream in container.streams.video
        if stream.start_time is not None
        and stream.time_base
        and not stream.disposition & av.stream.Disposition.attached_pic
    ]
    picture_start = min(pictures, default=sound_start)
    if kind_of(container) in ("mov", "matroska") and min(picture_start, sound_start) <= _LONGEST_OPENING:
        return 0.0
    # The others cannot mark an encoder's delay, so their sound starts that much before the picture.
    is_delay = picture_start - sound_start <= _LONGEST_CODER_DELAY / sample_rate
    return picture_start if is_delay else sound_start


def claimed_seconds(container: InputContainer) -> float:
    return (container.duration or 0) / 1e6


def check_length(path: Path) -> None:
    """Refuse a recording that is too long, without decoding it."""
    import av

    longest = 3600 * LONGEST_HOURS
    could_be_too_long = path.stat().st_size > longest * _LOWEST_BYTES_A_SECOND
    with open_container(path) as container:
        stream, claimed = choose_stream(path, container), claimed_seconds(container)
        # Such a duration is the difference of two stamps. It is believed only if the file could hold so much.
        if has_broadcast_clock(container) and not could_be_too_long:
            return
        if claimed and kind_of(container) not in _BARE_STREAMS:
            check_duration(path, claimed)
        elif (could_be_too_long or claimed > longest) and stream.time_base:
            first = stream.start_time or 0
            try:  # FFmpeg counts the frames on its way, far faster than it could decode them
                container.seek(first + int((longest + 60) / stream.time_base), stream=stream)
                reached = next(container.demux(stream)).pts or 0
            except (av.FFmpegError, StopIteration):
                return
            if (seconds := float((reached - first) * stream.time_base)) > longest:
                check_duration(path, max(claimed, seconds))
