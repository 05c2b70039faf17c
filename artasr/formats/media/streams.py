"""Decoding the audio stream of any container, whole."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from artasr.formats.media import containers
from artasr.formats.media.delays import unmarked_delay
from artasr.formats.media.framing import lacks_its_end, read_head, states_mp3_length
from artasr.formats.media.packets import Loss, PacketReader
from artasr.formats.media.spool import CUT_SHORT, Spool
from artasr.formats.media.timeline import Timeline

if TYPE_CHECKING:
    from av import AudioFrame, AudioStream
    from av.container import InputContainer

_LONGEST_BROADCAST_GAP = 10  # seconds, as in FFmpeg's own program
_SHORTFALL = 0.25  # seconds by which a whole stream may fall short of its header's duration
_LONGEST_PADDING = 2048  # samples that fill up a stream's last frame
_STATE_THEIR_DURATION = ("matroska", "flv", "mxf", "wv", "ape", "tta")


def decode_stream(path: Path) -> Spool:
    """The first frame sets the rate and the channels. Raises ValueError, with a cause, if there is none."""
    import av

    try:
        containers.check_length(path)
        with containers.open_container(path) as container:
            return _decode(path, container, containers.choose_stream(path, container))
    except av.FFmpegError as error:
        raise ValueError(error.strerror) from error


def _decode(path: Path, container: InputContainer, stream: AudioStream) -> Spool:
    reader = PacketReader(container, stream)
    first, pieces = _first_frame(iter(reader))
    spool, origin = Spool(path, first.sample_rate, first.layout.nb_channels), None
    if containers.is_timed(container) and first.time is not None:
        origin = containers.find_origin(container, first.time, spool.sample_rate)
    # A stream that starts before or after the picture was placed by a muxer that knew its delay.
    is_placed = origin is not None and abs((first.time or 0) - origin) > 1e-3
    delay = 0 if is_placed else unmarked_delay(container, stream, reader.packet, first)
    if containers.has_broadcast_clock(container):
        longest_gap: float = _LONGEST_BROADCAST_GAP
    else:
        longest_gap = containers.claimed_seconds(container) or math.inf
    _lay_out(pieces, spool, Timeline(spool, delay, longest_gap), origin)

    if len(indices := [one.index for one in container.streams.audio]) > 1:
        spool.problems.append(
            f"has {len(indices)} audio streams, and only number {indices.index(stream.index) + 1} is used; "
            "if the speech is in another, export that one as WAV"
        )
    if reader.gave_up:
        spool.problems.append(
            f"is damaged, and nothing after {reader.last_stamp:.2f} s can be read; copy it again"
        )
    else:
        _check_end(path, container, stream, spool, reader.last_stamp, delay)
    return spool


def _first_frame(pieces: Iterator[AudioFrame | Loss]) -> tuple[AudioFrame, Iterator[AudioFrame | Loss]]:
    """It, and all the pieces again from the start."""
    losses: list[Loss] = []
    for piece in pieces:
        if not isinstance(piece, Loss):
            return piece, chain(losses, [piece], pieces)
        losses.append(piece)
    raise ValueError("none of its sound can be decoded")


def _lay_out(
    pieces: Iterable[AudioFrame | Loss], spool: Spool, timeline: Timeline, origin: float | None
) -> None:
    """Put the frames on the timeline: by their stamps' distance from `origin`, or with None one after another."""
    damage, changes = [], []  # seconds into the sound
    for form, run in groupby(pieces, _form):
        if form is None:
            for loss in cast("Iterator[Loss]", run):
                damage += [timeline.seconds] * loss.is_damage
                if origin is None:  # no stamp will show the gap
                    timeline.add(
                        np.zeros((round(min(loss.seconds, 1) * spool.sample_rate), spool.channels)), None
                    )
            continue
        frames = cast("Iterator[AudioFrame]", run)
        if form[1] != spool.channels:
            changes.append(timeline.seconds)
        for frame in frames if form[0] == spool.sample_rate else _resampled(frames, spool.sample_rate):
            block = _as_floats(frame)
            if form[1] != spool.channels:
                block = block.mean(1, keepdims=True).repeat(spool.channels, 1)
            timeline.add(block, None if origin is None or frame.time is None else frame.time - origin)
    timeline.finish()
    if damage:
        spool.problems.append(
            f"has {len(damage)} damaged packet(s) (the first is at {damage[0]:.2f} s), so speech may be missing "
            "there and later times may be off; copy it again"
        )
    if changes:
        spool.problems.append(
            f"changes its number of channels at {changes[0]:.2f} s, and the later ones are averaged; "
            "to choose among them, cut it there"
        )


def _form(piece: AudioFrame | Loss) -> tuple[int, int, str, str] | None:
    if isinstance(piece, Loss):
        return None
    return piece.sample_rate, piece.layout.nb_channels, piece.layout.name, piece.format.name


def _resampled(frames: Iterator[AudioFrame], sample_rate: int) -> Iterator[AudioFrame]:
    import av

    converter = av.AudioResampler("flt", rate=sample_rate)
    return chain.from_iterable(map(converter.resample, chain(frames, [None])))


def _as_floats(frame: AudioFrame) -> np.ndarray:
    """A frame's samples as (frames, channels), scaled to 1."""
    values = frame.to_ndarray()
    values = values.T if frame.format.is_planar else values.reshape(frame.samples, -1)
    if values.dtype.kind == "f":
        return values
    return values / 2 ** (8 * values.itemsize - 1) - (values.dtype.kind == "u")


def _check_end(
    path: Path, container: InputContainer, stream: AudioStream, spool: Spool, last_stamp: float, delay: int
) -> None:
    """Compare the end with the header's. MP4 and MP3 say exactly where in the last frame the sound stops."""
    with path.open("rb") as file:
        head, is_cut_short = read_head(file), lacks_its_end(file)
    kind = containers.kind_of(container)
    if kind == "mov" or (kind == "mp3" and states_mp3_length(head)):
        claimed = float(((stream.start_time or 0) + (stream.duration or 0)) * (stream.time_base or 0))
        end = round(claimed * spool.sample_rate) - delay
        if end > 0 and 0 < spool.frames - end < _LONGEST_PADDING:
            spool.resize(end)
    else:
        claimed = containers.claimed_seconds(container) if kind in _STATE_THEIR_DURATION else 0
    if is_cut_short or last_stamp < claimed - _SHORTFALL:
        spool.problems.append(CUT_SHORT)
