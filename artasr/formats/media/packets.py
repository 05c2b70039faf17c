"""The frames of an audio stream, and what went wrong on the way to them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from artasr.formats.media.containers import kind_of

if TYPE_CHECKING:
    from av import AudioFrame, AudioStream, Packet
    from av.container import InputContainer

_TAG = re.compile(rb"\0*(TAG|ID3|APETAGEX|LYRICSBEGIN|\Z)")
_AMR_PAUSE_BYTES = 7  # phones send next to nothing in a pause, and FFmpeg does not decode that


class Loss(NamedTuple):
    """Stands in the place of a packet that is no whole sound."""

    seconds: float  # of sound that it would have given
    is_damage: bool  # or else a tag, padding or a pause


class PacketReader:
    """Decodes a stream once. Damage costs only the packets that it touches."""

    def __init__(self, container: InputContainer, stream: AudioStream) -> None:
        self._container, self._stream = container, stream
        self.packet = b""  # the one that was decoded last
        self.last_stamp = 0.0  # the latest end of a packet of any stream, in seconds
        self.gave_up = False  # whether the demuxer failed before the end

    def __iter__(self) -> Iterator[AudioFrame | Loss]:
        import av

        is_amr = self._stream.codec_context.name.startswith("amr")
        if is_mp3 := kind_of(self._container) == "mp3":
            # The decoder would cut the padding off where the header says the end is, be that right or wrong.
            self._stream.codec_context.options = {"flags2": "+skip_manual"}
        for packet in self._packets():
            self.packet, seconds = bytes(packet), float((packet.duration or 0) * (packet.time_base or 0))
            try:
                frames = self._stream.decode(packet)
            except av.FFmpegError:
                frames = None
            if frames is None and is_amr and packet.size <= _AMR_PAUSE_BYTES:
                yield Loss(seconds, False)
            elif frames is None or (is_mp3 and not self.packet.startswith(b"\xff")):
                # An MP3 packet is a frame and any other bytes before it. Zeros there are skipped with no error.
                is_tag = _TAG.match(self.packet) is not None
                has_frame = not is_tag or b"\xff" in self.packet
                yield Loss(seconds if has_frame and not frames else 0, not is_tag)
            elif packet.is_corrupt:
                yield Loss(0, True)
            yield from (frame for frame in frames or () if frame.samples)
        try:
            yield from (frame for frame in self._stream.decode(None) if frame.samples)
        except av.FFmpegError:
            yield Loss(0, True)

    def _packets(self) -> Iterator[Packet]:
        import av

        if kind_of(self._container) == "mov":  # its index lets the video go unread
            for other in self._container.streams:
                if other.index != self._stream.index:
                    other.discard = av.stream.Discard.all
        try:
            for packet in self._container.demux():
                if packet.pts is not None and packet.time_base:
                    end = float((packet.pts + (packet.duration or 0)) * packet.time_base)
                    self.last_stamp = max(self.last_stamp, end)
                if packet.size and packet.stream.index == self._stream.index:
                    yield packet
        except av.FFmpegError:
            self.gave_up = True
        except IndexError:  # PyAV's, at the very end, if a stream began that the header did not list
            pass
