from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from artasr import InputError
from artasr.formats.audio import read_audio, read_sample_rate
from artasr.formats.tracks import TRACK_SUFFIXES, read_tracks

VALUES = np.array([[1.5, -2], [3, 4.25], [2, 6], [7, 8]])
TIMES = np.arange(4) / 200
REAL = [
    "mocha/fsew0_001.ema",
    "xrmb/tp105.txy",
    "haskins/F01_B01_S01_R01_N.mat",
    "ag501/0023.pos",
    "ndi/knight_occlusal_001.tsv",
]


def saved(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def rate(tracks):
    return 1 / np.diff(tracks.times).mean()


def test_real_est_track(formats):
    tracks = read_tracks(formats / REAL[0])
    assert tracks.values.shape == (966, 20) and not tracks.missing.any()
    assert (rate(tracks), tracks.times[0], tracks.values[0, 0]) == pytest.approx(
        (500, 0.002, 6.3246), rel=1e-4
    )


def test_real_microbeam(formats):
    tracks = read_tracks(formats / REAL[1])
    assert tracks.values.shape == (730, 16) and tracks.missing.any(1).sum() == 6
    assert rate(tracks) == pytest.approx(145.6, abs=0.05)
    assert tracks.values[300, :2] == pytest.approx([14.133, 17.879])


def test_real_mview(formats):
    path = formats / REAL[2]
    assert read_tracks(path).values.shape == (262, 8 * 3)
    tip = read_tracks(path, columns=["TT_x", "tt_y", "TT_z"])
    assert rate(tip) == pytest.approx(100)
    assert tip.values[100] == pytest.approx([-16.323, -1.784, -6.864], abs=1e-3)
    waveform, sample_rate = read_audio(path)
    assert len(waveform) == 114_881 and sample_rate == read_sample_rate(path) == 44_100


def test_real_ag501(formats):
    tracks = read_tracks(formats / REAL[3])
    assert tracks.values.shape == (896, 9 * 3) and rate(tracks) == pytest.approx(250)
    assert tracks.values[0, :3] == pytest.approx([-114.07, -69.58, 6.40], abs=0.01)
    assert read_tracks(formats / REAL[3], columns=["s16_x"]).missing.all()


def test_real_ndi(formats):
    tracks = read_tracks(formats / REAL[4])
    assert rate(tracks) == pytest.approx(200, abs=0.5)
    assert tracks.values[0, :3] == pytest.approx([-72.628, 146.814, -147.199])
    assert "s2_x" not in tracks.names and read_tracks(formats / REAL[4], columns=["s2_x"]).missing.all()


@pytest.mark.parametrize("name", REAL)
def test_a_file_cut_short_is_refused(formats, tmp_path, name):
    whole = (formats / name).read_bytes()
    for length in (0, 10, 200, len(whole) // 2 + 31):
        with pytest.raises(InputError, match=r"cut\.\w+: .*; "):
            read_tracks(saved(tmp_path / f"cut{Path(name).suffix}", whole[:length]))


@pytest.mark.parametrize("suffix", TRACK_SUFFIXES)
def test_noise_and_absent_files_are_refused(tmp_path, suffix):
    with pytest.raises(InputError, match="no such track file"):
        read_tracks(tmp_path / f"a{suffix}")
    with pytest.raises(InputError, match=r"a\.\w+: .*; "):
        read_tracks(saved(tmp_path / f"a{suffix}", np.random.default_rng(0).bytes(336 * 20)), 100)


def est_track(form):
    table = np.column_stack([TIMES, [1, 1, 0, 1], VALUES])
    kind = "ascii" if form == "text" else f"binary\nByteOrder {form}"
    header = (
        f"EST_File Track\nDataType {kind}\nNumFrames 4\nNumChannels 2\nBreaksPresent true\n"
        "Channel_0 x\nChannel_1 y\nEST_Header_End\n"
    )
    if form == "text":
        return (header + "".join("\t".join(map(str, row)) + "\n" for row in table)).encode()
    return header.encode() + table.astype("<f4" if form == "01" else ">f4").tobytes()


@pytest.mark.parametrize("form", ["01", "10", "text"])
def test_est_forms(tmp_path, form):
    whole = est_track(form)
    tracks = read_tracks(saved(tmp_path / "a.EST", whole))
    assert tracks.names == ("x", "y") and tracks.times == pytest.approx(TIMES)
    assert tracks.missing.all(1).tolist() == [False, False, True, False]
    assert (tracks.values == VALUES * ~tracks.missing).all()
    for old, new in (
        (b"Frames 4", b"Frames 999999999"),
        (b"Channels 2", b"Channels -2"),
        (whole, whole[:-6]),
    ):
        with pytest.raises(InputError):
            read_tracks(saved(tmp_path / "a.est", whole.replace(old, new)))


@pytest.mark.parametrize(
    ("text", "rate_hz"),
    [
        ("time,x,y\n0,1.5,-2\n0.005,,4\n0.01,2,6\n", None),
        ("x;y;Time (ms)\r\n1,5;-2;0\r\nNA;4;5\r\n2;6;10\r\n;;\r\n", None),
        ("x\ty\n1.5\t-2\n\t4\n2\t6", 200),
        ("0,1.5,-2\n0.005,NaN,4\n0.01,2,6\n", None),
        ("0,1.5,-2\n0.005,NaN,4\n0.01,2,6\n", 200),
        ("1.5,-2,\n#DIV/0!,4,\n2,6,\n", 200),
        ("# x t y\n1.5 0 -2\nnan 0.005 4\n2 0.01 6\n", None),
        (",0,1\n0,1.5,-2\n1,,4\n2,2,6\n", 200),
        ('"t","phone","x","y"\n0,"a",1.5,-2\n0.005,"b",NA,4\n0.01,"",2,6\n', None),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_csv_dialects(tmp_path, text, rate_hz, encoding):
    tracks = read_tracks(saved(tmp_path / "a.csv", text.encode(encoding)), rate_hz)
    assert tracks.values.tolist() == [[1.5, -2], [0, 4], [2, 6]] and tracks.times == pytest.approx(TIMES[:3])
    assert np.argwhere(tracks.missing).tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\n", "data.tracks.rate_hz"),
        ("time,x,y\n0,1,2\n0.1,1", "line 3: has 2 cells"),
        ("time,x\n0,1\n0.1,one\n", 'line 3: "one" is not a number'),
        ("time,x\n0,1\n0,2\n", "time of frame 2"),
        ("time,x\n", "no frames"),
    ],
)
def test_csv_errors(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_tracks(saved(tmp_path / "a.csv", text))


def test_ndi_columns_go_by_the_header(tmp_path):
    text = (
        "Audio Time\tMeasurement ID\tSensor 1 ID\tSensor 1 Status\tZ_1\tX_1\tY_1\tQ0_1\n"
        "0\t7\t1\tOK\t3\t1\t2\t0.5\n0.01\t8\t1\tTool Missing\t3\t1\t2\t0.5\n"
    )
    tracks = read_tracks(saved(tmp_path / "a.tsv", text))
    assert tracks.values.tolist() == [[1, 2, 3], [0, 0, 0]] and tracks.missing[1].all()


def test_ag500_has_no_header(tmp_path):
    frames = np.zeros((4, 12, 7), "<f4")
    frames[:, 2] = np.arange(1, 8)
    tracks = read_tracks(saved(tmp_path / "a.pos", frames.tobytes()))
    assert tracks.names == ("s3_x", "s3_y", "s3_z") and tracks.times == pytest.approx(TIMES)
    assert (tracks.values == [1, 2, 3]).all()


@pytest.mark.parametrize("suffix", [".mat", ".npy"])
def test_matrices_and_the_choice_of_columns(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    savemat(path, {"tracks": VALUES, "rate": 200}) if suffix == ".mat" else np.save(path, VALUES)
    tracks = read_tracks(path, 200, [1, "track_0"], ["y", "x"])
    assert tracks.names == ("y", "x") and (tracks.values == VALUES[:, ::-1]).all()
    for options, message in (
        ({}, "rate_hz"),
        ({"rate_hz": 0}, "rate_hz"),
        ({"rate_hz": 200, "columns": [2]}, "no channel 2"),
        ({"rate_hz": 200, "names": ["x"]}, "2 channels"),
    ):
        with pytest.raises(InputError, match=message):
            read_tracks(path, **options)
    with pytest.raises(InputError, match="not a whole"):
        read_tracks(saved(path, path.read_bytes()[:-20]), 200)


def test_pickles_hdf5_and_ambiguous_files_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(InputError, match="array of numbers"):
        read_tracks(tmp_path / "a.npy", 200)
    with pytest.raises(InputError, match="-v7"):
        read_tracks(saved(tmp_path / "a.mat", b"MATLAB 7.3 MAT-file".ljust(600)))
    savemat(tmp_path / "a.mat", {"lips": VALUES, "tongue": VALUES})
    with pytest.raises(InputError, match="lips, tongue"):
        read_tracks(tmp_path / "a.mat", 200)
    with pytest.raises(InputError, match="AUDIO"):
        read_audio(tmp_path / "a.mat")


def test_no_damaged_byte_of_a_matlab_file_crashes_the_reader(tmp_path):
    path = tmp_path / "a.mat"
    savemat(path, {"data": {"NAME": "TT", "SRATE": 200, "SIGNAL": VALUES}})
    whole = path.read_bytes()
    assert read_tracks(path).names == ("TT_x", "TT_y")
    for at in range(124, len(whole)):
        for byte in (b"\x00", b"\x0e", b"\x7f"):
            with suppress(InputError):
                read_tracks(saved(path, whole[:at] + byte + whole[at + 1 :]))
