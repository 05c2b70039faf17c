"""A transcript past a limit is refused in little memory. scripts/benchmark_limits.py times the refusals."""

import sys

import pytest

from artasr import InputError
from scripts.benchmark_limits import GRID, TOO_LONG, refuse
from tests.transcript_samples import read


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
@pytest.mark.parametrize("name", TOO_LONG)
def test_too_much_is_refused_within_two_gigabytes(tmp_path, name):
    message = refuse(tmp_path, name)[1]
    assert "over the limit" in message and str(tmp_path / name) in message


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
def test_a_long_run_of_one_thing_gives_a_result_or_a_clear_error(tmp_path, name, beginning):
    for part in [*' \n\t1a.:-<[("!&@↫\x15', "1:", "<v ", "<i ", "{\\", "a: ", ". 1", "\n\ta", "\n@Media:"]:
        try:
            read(tmp_path, name, beginning + "x" + part * (50_000 // len(part)) + "x")
        except InputError as error:
            assert name in str(error) and ";" in str(error), part
