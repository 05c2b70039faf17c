"""How long it takes to refuse a transcript that is past a limit, under a cap of 2 GB on the address space.

    python scripts/benchmark_limits.py

The times leave out Python's start. For Linux, with nothing else running. The tests use the same files.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

_MANY = 260_000
_CAPPED = """
import resource, sys, time
from pathlib import Path
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
from artasr import InputError
from artasr.formats.transcripts import TranscriptFinder
began = time.process_time()
try:
    TranscriptFinder().read(Path(sys.argv[1]))
except InputError as error:
    print(time.process_time() - began, error)
"""
_ELAN_START = (
    '<ANNOTATION_DOCUMENT><TIME_ORDER><TIME_SLOT TIME_SLOT_ID="t0" TIME_VALUE="0"/>'
    '<TIME_SLOT TIME_SLOT_ID="t1" TIME_VALUE="1000"/></TIME_ORDER><TIER TIER_ID="A"><ANNOTATION>'
    '<ALIGNABLE_ANNOTATION ANNOTATION_ID="a" TIME_SLOT_REF1="t0" TIME_SLOT_REF2="t1"><ANNOTATION_VALUE>'
)
_ELAN_END = "</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION></ANNOTATION></TIER></ANNOTATION_DOCUMENT>"
GRID = 'File type = "ooTextFile"\nObject class = "TextGrid"\n0 1 <exists> '
# Each is a beginning, a part that is repeated, how often, and an end.
TOO_LONG = {
    "ticks.lab": ("", "0 2500000 a\n", 2_000_000, ""),
    "phones.lab": ("", "0 1 a\n", 2 * _MANY, ""),
    "words.lab": ("", "0.5 1.5 a b\n", _MANY // 2, ""),
    "line.txt": ("", "a ", 10_000_000, "😀"),
    "names.txt": ("", "A: yes\nB: no\n", _MANY // 2, ""),
    "fave.txt": ("", "A\tAna\t0.5\t1.5\tyes\n", _MANY, ""),
    "a.srt": ("", "1\n00:00:01,000 --> 00:00:02,000\nyes no\n\n", _MANY // 2, ""),
    "a.vtt": ("WEBVTT\n", "\n00:01.000 --> 00:02.000\n<v A>yes\n", _MANY, ""),
    "a.cha": ("@Begin\n", "*A:\tyes . \x151_2\x15\n", _MANY, "@End"),
    "repeats.cha": ("@Begin\n*A:\t", "<a> [x 99] ", 100_000, ""),
    "words.TextGrid": (GRID + f'1 "IntervalTier" "A" 0 1 {_MANY}\n', '0 1 "a"\n', _MANY, ""),
    "tiers.TextGrid": (GRID + "9999\n", '"IntervalTier" "A" 0 1 0\n', 9999, ""),
    "claim.TextGrid": (GRID + '1 "IntervalTier" "A" 0 1 999999999\n', "", 0, ""),
    "elements.eaf": ("<ANNOTATION_DOCUMENT>", "<a/>", 2_000_000, "</ANNOTATION_DOCUMENT>"),
    "words.eaf": (_ELAN_START, "a ", _MANY, _ELAN_END),
}


def refuse(folder: Path, name: str) -> tuple[float, str]:
    """Write one of `TOO_LONG`, and give the seconds that its refusal takes, with the message."""
    beginning, part, count, end = TOO_LONG[name]
    (path := folder / name).write_text(beginning + part * count + end)
    printed = subprocess.check_output([sys.executable, "-c", _CAPPED, path.with_suffix(".wav")], text=True)
    seconds, message = printed.split(" ", 1)
    return float(seconds), message


def main() -> None:
    for name in TOO_LONG:
        with tempfile.TemporaryDirectory() as folder:
            print(f"{name}: {refuse(Path(folder), name)[0]:.1f} s")


if __name__ == "__main__":
    main()
