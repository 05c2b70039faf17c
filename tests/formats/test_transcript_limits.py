"""A transcript past a limit is refused quickly and in little memory, and no text makes a reader slow."""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from artasr import InputError
from tests.transcript_samples import eaf, read

MANY = 260_000
CAPPED = """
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
GRID = 'File type = "ooTextFile"\nObject class = "TextGrid"\n0 1 <exists> '
# Each is a beginning, a part that is repeated, how often, and an end.
TOO_LONG = {
    "ticks.lab": ("", "0 2500000 a\n", 2_000_000, ""),
    "phones.lab": ("", "0 1 a\n", 2 * MANY, ""),
    "words.lab": ("", "0.5 1.5 a b\n", MANY // 2, ""),
    "line.txt": ("", "a ", 10_000_000, "😀"),
    "names.txt": ("", "A: yes\nB: no\n", MANY // 2, ""),
    "fave.txt": ("", "A\tAna\t0.5\t1.5\tyes\n", MANY, ""),
    "a.srt": ("", "1\n00:00:01,000 --> 00:00:02,000\nyes no\n\n", MANY // 2, ""),
    "a.vtt": ("WEBVTT\n", "\n00:01.000 --> 00:02.000\n<v A>yes\n", MANY, ""),
    "a.cha": ("@Begin\n", "*A:\tyes . \x151_2\x15\n", MANY, "@End"),
    "repeats.cha": ("@Begin\n*A:\t", "<a> [x 99] ", 100_000, ""),
    "words.TextGrid": (GRID + f'1 "IntervalTier" "A" 0 1 {MANY}\n', '0 1 "a"\n', MANY, ""),
    "tiers.TextGrid": (GRID + "9999\n", '"IntervalTier" "A" 0 1 0\n', 9999, ""),
    "claim.TextGrid": (GRID + '1 "IntervalTier" "A" 0 1 999999999\n', "", 0, ""),
    "elements.eaf": ("<ANNOTATION_DOCUMENT>", "<a/>", 2_000_000, "</ANNOTATION_DOCUMENT>"),
    "words.eaf": (
        *eaf(("A", [(0, 1, "|")])).split("|")[:1],
        "a ",
        MANY,
        eaf(("A", [(0, 1, "|")])).split("|")[1],
    ),
}


def refusal(path):
    command = [sys.executable, "-c", CAPPED, path.with_suffix(".wav")]
    seconds, message = subprocess.check_output(command, text=True, cwd=Path(__file__).parents[2]).split(
        " ", 1
    )
    assert float(seconds) < 5 and str(path) in message
    return message


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
@pytest.mark.parametrize("name", TOO_LONG)
def test_too_much_is_refused_within_five_seconds_and_two_gigabytes(tmp_path, name):
    beginning, part, count, end = TOO_LONG[name]
    (tmp_path / name).write_text(beginning + part * count + end)
    assert "over the limit" in refusal(tmp_path / name)


@pytest.mark.parametrize("suffix", [".lab", ".txt", ".TextGrid", ".eaf", ".cha", ".srt", ".vtt"])
def test_a_file_of_190_mb_is_refused_unread(tmp_path, suffix):
    with (tmp_path / f"a{suffix}").open("wb") as file:
        file.truncate(190 * 10**6)
    with pytest.raises(InputError, match="0 MB"):
        read(tmp_path, "a.wav", "")


@pytest.mark.parametrize(
    ("name", "beginning"),
    [
        ("a.txt", "A: "),
        ("a.txt", "A\tB\t0.5\t1.5\t"),
        ("a.lab", "0.5 1.5 "),
        ("a.cha", "@Begin\n*A:\t"),
        ("a.vtt", "WEBVTT\n\n00:01.000 --> 00:02.000\n"),
        ("a.TextGrid", GRID),
        ("a.eaf", "<?xml "),
    ],
)
def test_no_run_of_one_thing_takes_quadratic_time(tmp_path, name, beginning):
    for part in [*' \n\t1a.:-<[("!&@↫\x15', "1:", "<v ", "<i ", "{\\", "a: ", ". 1", "\n\ta", "\n@Media:"]:
        began = time.process_time()
        with suppress(InputError):
            read(tmp_path, name, beginning + "x" + part * (50_000 // len(part)) + "x")
        assert time.process_time() - began < 2, part
