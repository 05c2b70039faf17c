"""SPHERE files compressed with shorten, as the Linguistic Data Consortium publishes them."""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from artasr.errors import InputError
from artasr.formats.media.limits import check_duration
from artasr.formats.media.spool import CUT_SHORT, Spool

_BLOCK_BYTES = 1 << 14
_MAGIC = b"ajkg"  # then a byte for the version, and then the type of sample in a Rice code
_MOST_CHANNELS = 8
# Mu-law is stored as each code's rank from the zero, and is predicted just as 16-bit samples are. FFmpeg knows only
# those, so it is told that the ranks are such. Each new code is as long as the old one, or a whole byte longer.
_RANKS_WITH_TWO_ZEROS, _RANKS_WITH_ONE_ZERO = "010011000", "1001"
_AS_16_BITS = {_RANKS_WITH_TWO_ZEROS: "010010101", _RANKS_WITH_ONE_ZERO: "011110000101"}


def sphere_field(head: bytes, name: str) -> int | None:
    """A whole number from a SPHERE header."""
    match = re.search(rb"\n%s -\w+ +(\d{1,15})" % name.encode(), head.partition(b"end_head")[0])
    return int(match[1]) if match else None


def is_compressed_sphere(head: bytes) -> bool:
    return re.match(rb"NIST_1A.*?\nsample_coding[^\n]*(embedded|shorten)", head, re.DOTALL) is not None


def decode_shorten(path: Path) -> Spool:
    import av

    with path.open("rb") as file:
        head = file.read(4096)
        rate, channels = sphere_field(head, "sample_rate") or 0, sphere_field(head, "channel_count") or 1
        file.seek(int(length[1]) if (length := re.match(rb"NIST_1A\s+(\d{1,7})\s", head)) else 0)
        if not (start := file.read(len(_MAGIC) + 3)).startswith(_MAGIC) or channels > _MOST_CHANNELS:
            raise _unreadable(path)
        spool, claimed = Spool(path, rate, channels), sphere_field(head, "sample_count") or 0
        check_duration(path, claimed / rate)
        start, ranks = _with_known_type(start)
        checksum = 0
        try:
            for block in _integers(start, file, spool):
                if ranks is not None:
                    block = _mu_law_codes(block, ranks)
                checksum += int(block.sum())
                spool.append((block if ranks is None else _expanded(block)) / 2**15)
        except (av.FFmpegError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise _unreadable(path) from error
    if spool.frames == 0:
        raise _unreadable(path)
    if spool.frames < claimed:
        spool.problems.append(CUT_SHORT)
    elif sphere_field(head, "sample_checksum") not in (None, checksum % 2**16):
        spool.problems.append("its samples do not give its header's checksum; listen to it, or copy it again")
    return spool


def _with_known_type(start: bytes) -> tuple[bytes, str | None]:
    """The stream's first bytes as FFmpeg is to see them, and the kind of mu-law if it is that."""
    opening, bits = start[: len(_MAGIC) + 1], "".join(f"{byte:08b}" for byte in start[len(_MAGIC) + 1 :])
    for ranks, code in _AS_16_BITS.items():
        if bits.startswith(ranks):
            bits = code + bits.removeprefix(ranks)
            return opening + int(bits, 2).to_bytes(len(bits) // 8), ranks
    return start, None


def _integers(start: bytes, file: BinaryIO, spool: Spool) -> Iterator[np.ndarray]:
    """Blocks of (frames, channels). The decoder is fed directly, since no demuxer passes mu-law on to it."""
    import av

    decoder = av.CodecContext.create("shorten", "r")
    assert isinstance(decoder, av.AudioCodecContext)
    decoder.sample_rate, decoder.layout = spool.sample_rate, f"{spool.channels}c"
    decoder.extradata = b"\0"  # any tells it that no WAV header is embedded
    data = start + file.read(_BLOCK_BYTES)
    while True:
        for frame in decoder.decode(av.Packet(data) if data else None):
            if frame.format.name != "s16p" or frame.layout.nb_channels != spool.channels:
                raise ValueError("the stream is not what its header says")
            yield frame.to_ndarray().T.astype(np.int32)
        if not data:
            return
        data = file.read(_BLOCK_BYTES)


def _mu_law_codes(ranks: np.ndarray, kind: str) -> np.ndarray:
    """The bytes of G.711, in which 255 is zero, 127 is minus zero, and lower codes are louder."""
    if ranks.min() < -128 or ranks.max() > 127:
        raise ValueError("a sample is no mu-law code")
    negative = ranks + 128 if kind == _RANKS_WITH_TWO_ZEROS else (ranks + 127) % 128
    return np.where(ranks >= 0, 255 - ranks, negative)


def _expanded(codes: np.ndarray) -> np.ndarray:
    """G.711's 16-bit value of each code: a sign, three bits of exponent and four of mantissa, all inverted."""
    bits = 255 - codes
    magnitudes = ((8 * (bits & 15) + 132) << (bits >> 4 & 7)) - 132
    return np.where(bits & 128, -magnitudes, magnitudes)


def _unreadable(path: Path) -> InputError:
    whole = path.absolute()  # so that no name in the command begins with a dash
    command = shlex.join(["sph2pipe", "-f", "wav", "-p", str(whole), f"{whole.with_suffix('')}-pcm.wav"])
    return InputError(
        f"{path}: is compressed SPHERE that is damaged, or of a rare kind that is not read; "
        f"copy it again, or convert it with: {command}"
    )
