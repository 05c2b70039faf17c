"""The samples that an encoder puts before the sound, where the container does not cut them off."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from artasr.formats.media.containers import is_timed, kind_of

if TYPE_CHECKING:
    from av import AudioFrame, AudioStream
    from av.container import InputContainer

# In samples. MP3's is LAME's 576 and the decoder's 529; the others are those of the codecs' filter banks.
_USUAL_DELAYS = {"mp3": 1105, "mp2": 481, "ac3": 256, "eac3": 256}
_FFMPEG_AAC = re.compile(rb".{0,16}Lavc\d", re.DOTALL)  # it signs the frame that holds only its delay


def unmarked_delay(container: InputContainer, stream: AudioStream, packet: bytes, frame: AudioFrame) -> int:
    """How many samples late the first frame would be, if it were put at 0 s. It came from `packet`."""
    codec = stream.codec_context.codec.canonical_name
    if kind_of(container) == "mp3" and stream.start_time and stream.time_base:  # from LAME's header
        return round(stream.start_time * stream.time_base * frame.sample_rate)
    if codec == "aac" and _FFMPEG_AAC.match(packet):
        return frame.samples
    if codec in ("wmav1", "wmav2") and container.metadata.get("encoder", "").startswith("Lavf"):
        return (
            -frame.samples
        )  # the decoder drops the two frames of Microsoft's encoder, and FFmpeg's adds one
    can_mark_it = is_timed(container) and kind_of(container) != "avi"
    return 0 if can_mark_it else _USUAL_DELAYS.get(codec, 0)
