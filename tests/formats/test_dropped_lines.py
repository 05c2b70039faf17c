"""Whatever a reader of tables, tracks or language models leaves out or reinterprets is counted and shown."""

import pytest

from artasr.formats.arpa import read_arpa
from artasr.formats.feature_tables import phone_features
from artasr.formats.tables import read_genders
from artasr.formats.tracks import read_tracks

ARPA = "made by hand\n\\data\\\nngram 1=2\n\\1-grams:\n-1 a\n-1 </s>\n\\end\\\n"


def tracks(path):
    return read_tracks(path, 100)


def features(path):
    return phone_features("ab", path)


@pytest.mark.parametrize(
    ("read", "text", "told", "example"),
    [
        (
            read_arpa,
            ARPA.replace("=2", "=3").replace("-1 a", "-1 a\n-2 a"),
            "1 n-gram(s) are listed again",
            "line 6",
        ),
        (read_arpa, ARPA.replace("-1 a", "-1 a 7"), "1 back-off weight(s)", '"-1 a 7"'),
        (read_arpa, ARPA + "-1 b\n-1 c\n", "2 line(s) follow", 'line 8, "-1 b"'),
        (read_arpa, ARPA.replace("</s>", "b"), "may end anywhere", "</s>"),
        (read_genders, "ann,f\nspeaker,sex\nbob,m\n", "1 line(s) stand above", 'line 1, "ann,f"'),
        (read_genders, "speaker,sex\nann,f\nspeaker,sex\nbob,m\n", "1 line(s) repeat", "line 3"),
        (read_genders, "speaker,sex\nann,?\nbob,\neve,f\n", "2 row(s) give no gender", 'line 2, "ann"'),
        (features, "phone,manner,place\na,vowel\nb,stop,lips\n", "1 row(s) are short", "line 2"),
        (features, "phone,,manner\na,low,vowel\nb,,stop\n", "1 row(s) have a cell", "line 2"),
        (features, "phone,manner\na,Stop\nb,stop\n", "1 value(s)", 'line 3, "stop"'),
        (tracks, "x,phone\n1,a\n2,b\n", "1 column(s) hold text", '"phone"'),
        (tracks, "x,,y\n1,5,2\n", "1 column(s) have no name", "column 2"),
        (tracks, "x,y\n1,#REF!\n#N/A,2\n", "2 cell(s)", 'line 2, "#REF!"'),
        (tracks, "x,y\n1,2\n\n3,4\n", "1 row(s) follow a blank line", "line 4"),
        (tracks, "t,y\n0,2\n#0.01,3\n0.02,4\n", "1 row(s) of numbers are commented out", "line 3"),
        (tracks, "t,y\n0,2\nt,y\n0.02,4\n", "1 line(s) repeat", "line 3"),
        (tracks, "1.5,2.o\n1,2\n", "taken for the header", "line 1"),
        (tracks, "0,5\n0.01,3\n0.02,4\n", "taken for the time", "line 1"),
    ],
)
def test_it_is_told(tmp_path, caplog, read, text, told, example):
    (path := tmp_path / "a.csv").write_text(text)
    read(path)
    (message,) = caplog.messages
    assert message.startswith(str(path)) and told in message and example in message


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (read_arpa, ARPA),
        (read_genders, "sep=,\n# who spoke\n\nspeaker,sex,age\nann,f,30\n,,\n"),
        (features, ",phone,manner,place\n0,a,vowel,\n1,b,stop,NIL\n"),
        (tracks, "# millimetres\n,time,x\n0,0,NA\n\n1,0.01,2\n"),
    ],
)
def test_a_standard_file_gets_no_warning(tmp_path, caplog, read, text):
    (path := tmp_path / "a.csv").write_text(text)
    read(path)
    assert not caplog.messages


def test_nor_do_real_ones(corpora, formats, caplog):
    read_arpa(corpora / "an4/etc/an4.lm")
    phone_features(["AA", "B"])
    for pattern in ("*/*.ema", "*/*.pos", "*/*.txy", "*/*.mat", "*/*.tsv"):
        read_tracks(next(formats.glob(pattern)))
    read_tracks(next((corpora / "stem-e2va").rglob("*.mat")), 250)
    assert not caplog.messages
