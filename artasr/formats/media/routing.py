"""Which decoder a file needs, by its content."""

import re
from functools import lru_cache
from pathlib import Path

from artasr.formats.files import FileVersion, file_version
from artasr.formats.media.cache import Decoder
from artasr.formats.media.framing import count_ogg_streams, is_mpeg_audio, read_head
from artasr.formats.media.shorten import decode_shorten, is_compressed_sphere
from artasr.formats.media.streams import decode_stream

_FOR_LIBSNDFILE = re.compile(rb"RIF[FX]....WAVE|RF64|riff|fLaC|OggS|NIST_1A|FORM|\.snd|caff", re.DOTALL)
# MP2, MP3 or GSM in a WAV, and Apple's lossless codec in a CAF.
_COMPRESSED_INSIDE = re.compile(
    rb"RIFF....WAVE.*?fmt [\x10-\x40]\0\0\0[\x31\x50\x55]\0|caff....desc.{16}alac", re.DOTALL
)


def find_decoder(path: Path) -> Decoder | None:
    """None if libsndfile is to be tried. It would read only a part of many MP3s, and of joined Ogg files."""
    with path.open("rb") as file:
        head = read_head(file)
    if is_compressed_sphere(head):
        return decode_shorten
    if _COMPRESSED_INSIDE.match(head) or (
        head.startswith(b"OggS") and _has_several_streams(file_version(path))
    ):
        return decode_stream
    if not _FOR_LIBSNDFILE.match(head) and (is_mpeg_audio(head) or path.suffix.lower() == ".mp3"):
        return decode_stream
    return None


@lru_cache(maxsize=1024)
def _has_several_streams(version: FileVersion) -> bool:
    with version.path.open("rb") as file:
        return count_ogg_streams(file) > 1
