"""Finding a folder's recordings, and naming whatever else in it could be one."""

import logging
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from artasr.formats.audio import AUDIO_SUFFIXES
from artasr.formats.files import list_files
from artasr.formats.tracks import TRACK_SUFFIXES

logger = logging.getLogger(__name__)

# Sound without a header, rare formats, and audio editors' projects.
_OTHER_SOUND = re.compile(
    r"\.(raw|pcm|[au]l|[au]law|mulaw|s16|s16le|sw|ub|vox|gsm|g72\d|sln|dss|ds2|dvf|msv|silk|qcp|ra|rm|rmvb|m4p|aax?"
    r"|dts|mpc|tak|ds[df]|dff|sd2?|ssd|sfs|ad|ses|aup3?|amv|divx|f4[av]|wtv|mod|tod|m2v|lrv|insv|r3d|braw)"
)
# Corpora hold these by the thousand, so they are not opened.
_NEVER_SOUND = frozenset((".txt", ".lab", ".phn", ".wrd", ".textgrid", ".eaf", ".cha", *TRACK_SUFFIXES))
_HEAD_BYTES = 600
_SIGNATURES = (
    rb"(RIFF|RIFX|RF64|BW64)....(WAVE|AVI |QLCM)|riff\x2e\x91\xcf\x11|FORM....(AIF[FC]|8SVX|16SV)|FORMDS16",
    rb"\x0b\x77|fLaC|OggS\0|NIST_1A|\.snd\0|caff\0|ajkg|wvpk|MAC [^ -~]|TTA1|\.RMF|Creative Voice|#!AMR|\x02?#!SILK",
    rb"ID3[\x02-\x04]\0|\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd][\x10-\xeb]|\xff[\xf0\xf1\xf8\xf9][\x40-\x7f]",  # MP3, AAC
    rb"....(ftyp(?!hei[cxms]|m[is]f1|avi[fs]|crx )|moov|mdat|wide\0)",  # MP4, but not its kinds for pictures
    rb"\x1a\x45\xdf\xa3|\x30\x26\xb2\x75\x8e\x66|FLV\x01|\0\0\x01\xba|\x06\x0e\x2b\x34\x02\x05",  # other video
    rb"G.{187}G.{187}G.{187}G|....G.{191}G.{191}G.{191}G",  # the packets of an MPEG transport stream
    rb"ooBinaryFile.Sound|File type = \"ooTextFile\"\s+Object class = \"Sound",  # Praat's own
)
_SIGNATURE = re.compile(b"|".join(_SIGNATURES), re.DOTALL)


def find_recordings(folder: Path, ignored: Collection[str] = ()) -> list[Path]:
    """The recordings at any depth, sorted, with a warning of whatever is passed over that could be or hide one.

    `ignored` holds the lower-case suffixes of signals that are known not to be speech, such as a laryngograph's.
    """
    errors: list[OSError] = []
    files = list_files(folder, errors.append)
    others = [path for path in files if path.suffix.lower() not in (*AUDIO_SUFFIXES, *ignored)]
    _warn(
        folder,
        [path for path in others if _could_be_sound(path)],
        "file(s) look like sound or video, but are passed over for their suffix",
        "convert them to WAV, or give them their format's usual suffix",
    )
    # A broken link that is named as a recording is returned, and so is reported when it is read.
    _warn(
        folder,
        [path for path in others if os.path.islink(path) and not os.path.exists(path)],  # noqa: PTH110, PTH114
        "link(s) lead nowhere, so they are passed over",
        "mend them, or connect the disk that they point to",
    )
    _warn(
        folder,
        sorted(Path(error.filename) for error in errors if not isinstance(error, FileNotFoundError)),
        "folder(s) cannot be read, so any recordings in them are passed over",
        "check their permissions",
    )
    return [path for path in files if path.suffix.lower() in AUDIO_SUFFIXES]


def _could_be_sound(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix in _NEVER_SOUND:
        return False
    # Such as a.wav.gz, and a.mp4.part from a download that was never finished.
    is_wrapped = re.fullmatch(r"\.(gz|bz2|xz|zst|zip|z|part|crdownload)", suffix) is not None
    if is_wrapped and Path(path.stem).suffix.lower() in AUDIO_SUFFIXES:
        return True
    try:
        if not path.is_file():  # reading a pipe would wait for ever
            return False
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return _OTHER_SOUND.fullmatch(suffix) is not None
    return bool(_SIGNATURE.match(head) or (_OTHER_SOUND.fullmatch(suffix) and not _is_text(head)))


def _is_text(head: bytes) -> bool:
    return re.search(rb"[\x00-\x08\x0e-\x1a]", head) is None and b"\n" in head


def _warn(folder: Path, paths: Sequence[Path], effect: str, fix: str) -> None:
    if paths:
        logger.warning("%s: %d %s (the first is %s); %s", folder, len(paths), effect, paths[0], fix)
