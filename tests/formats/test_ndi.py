"""The headers that versions of NDI's WaveFront write."""

import pytest

from artasr import InputError
from artasr.formats.tracks import read_tracks
from tests.formats.test_damaged_input import survives

AXES = ["X[mm]", "Y[mm]", "Z[mm]", "Q0", "Qx", "Qy", "Qz"]


def export(headed, sensors, lost=()):
    """Sensor n starts at (10 n, -n, 100 + n), and its id is n - 1."""
    rows = [["AudioTime[s]", "MeasId", "WavId"]]
    for name in headed:
        rows[0] += [f"Sensor {name} Id", f"Sensor {name} Status", *AXES]
    for frame in range(3):
        rows.append([(frame + 1) / 100, frame, 220 * frame])
        for n in sensors:
            rows[-1] += [
                n - 1,
                55,
                *([""] * 7 if n in lost else [10 * n + frame / 2, -n, 100 + n, 1, 0, 0, 0]),
            ]
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def read(tmp_path, text, name="a.tsv", encoding="utf-8", **options):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return read_tracks(tmp_path / name, **options)


@pytest.mark.parametrize("headed", [[1, 3, 4], ["X"], ["X", "X", "X"]])
@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8", "\r\n"), ("utf-16", "\r"), ("utf-8-sig", "\t\n")]
)
def test_sensors_keep_their_numbers(tmp_path, caplog, headed, encoding, line_end):
    tracks = read(tmp_path, export(headed, [1, 3, 4]).replace("\n", line_end), encoding=encoding)
    assert tracks.names == tuple(f"s{n}_{axis}" for n in (1, 3, 4) for axis in "xyz")
    assert tracks.values[:, 3:6].tolist() == [[30, -3, 103], [30.5, -3, 103], [31, -3, 103]]
    assert tracks.times.tolist() == [0.01, 0.02, 0.03] and not caplog.messages


@pytest.mark.parametrize("lost", [2, 3])
@pytest.mark.parametrize("stripped", [False, True])
def test_one_block_of_headings_serves_every_sensor(tmp_path, lost, stripped):
    text = export(["X"], [1, 2, 3], [lost])
    text = "\n".join(line.rstrip() for line in text.split("\n")) if stripped else text
    assert read(tmp_path, text).values[0, 3] == 10 * (5 - lost)
    assert read(tmp_path, text, columns=[f"s{lost}_x", f"s{lost}_q0"]).missing.all()


def test_an_export_that_a_spreadsheet_saved_again(tmp_path):
    text = export(["X"], [1, 2]).replace("Qz", "Qz" + "\t" * 9).replace("\t", ";").replace(".", ",")
    assert read(tmp_path, text, "a.csv").values[1].tolist() == [10.5, -1, 101, 20.5, -2, 102]


def test_a_doubtful_state_is_told(tmp_path, caplog):
    read(tmp_path, export([1], [1]).replace("\t55\t", "\tOut of Volume\t"))
    assert "3 position(s) are kept" in caplog.text and 'line 2, "Out of Volume"' in caplog.text


def test_a_row_that_was_cut_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 4: has 16 cells, not 21"):
        read(tmp_path, export(["X"], [1, 2]).removesuffix("2\t102\t1\t0\t0\t0\n") + "2")


@pytest.mark.parametrize("name", ["a.tsv", "a.csv"])
@pytest.mark.parametrize("headed", [[1, 3], ["X"]])
def test_damage_gives_a_result_or_a_clear_error(tmp_path, headed, name):
    survives(read_tracks, tmp_path / name, export(headed, [1, 3]).encode())
