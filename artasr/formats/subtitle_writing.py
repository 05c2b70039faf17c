"""Writing cues as SubRip (.srt) and WebVTT, so that no reader takes their text for markup or for times."""

import re
from collections.abc import Sequence
from pathlib import Path

from artasr.formats.files import write_text
from artasr.formats.subtitle_cues import Cue

_NAMED = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}  # which also keeps --> out of the text
# Many readers of both formats obey SubStation's {\an8} and \N.
_SUBSTATION = r"\{(?=\\|/?[ibu]\})|\\(?=[nh])"
_WEBVTT_MARKUP = re.compile(rf"[&<>]|{_SUBSTATION}", re.IGNORECASE)
# SubRip defines no escapes and some players show them as typed, so the & of AT&T is left alone.
_SUBRIP_MARKUP = re.compile(rf"&(?=#|\w+;)|[<>]|{_SUBSTATION}", re.IGNORECASE)


def write_srt(path: Path, cues: Sequence[Cue]) -> None:
    blocks = (f"{number}\n{_block(cue, ',', _SUBRIP_MARKUP)}" for number, cue in enumerate(cues, 1))
    write_text(path, "".join(blocks))


def write_webvtt(path: Path, cues: Sequence[Cue]) -> None:
    write_text(path, "WEBVTT\n\n" + "".join(_block(cue, ".", _WEBVTT_MARKUP) for cue in cues))


def _block(cue: Cue, decimal_mark: str, markup: re.Pattern[str]) -> str:
    start = round(1000 * cue.start)
    end = max(round(1000 * cue.end), start + 1)  # WebVTT wants the end after the start
    text = markup.sub(lambda found: _NAMED.get(found[0], f"&#{ord(found[0])};"), "\n".join(cue.lines))
    return f"{_clock(start, decimal_mark)} --> {_clock(end, decimal_mark)}\n{text}\n\n"


def _clock(milliseconds: int, decimal_mark: str) -> str:
    seconds, fraction = divmod(milliseconds, 1000)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{decimal_mark}{fraction:03}"
