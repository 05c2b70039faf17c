import gzip
import math

import pytest

from artasr import InputError
from artasr.formats.arpa import read_arpa
from artasr.formats.files import find_files, replacing
from artasr.formats.labels import read_lab
from artasr.formats.lexicons import read_lexicon
from artasr.formats.text import read_text
from artasr.formats.transcripts import split_words
from artasr.graphs import Lexicon

ARPA = """Anything may stand before the \\data\\ line.
\\data\\
ngram 1=4
ngram 2=2
ngram 3=1

\\1-grams:
-99 <s> -0.5
-0.7 </s>
-0.4\tyes\t-0.2
-0.6 no

\\2-grams:
-0.1 <s> yes -0.3
-0.25 yes no

\\3-grams:
-0.05 <s> yes no

\\end\\
"""


@pytest.fixture
def file(tmp_path):
    def write(content, name="sample"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(file, encoding, line_end):
    assert read_text(file(f"café’s{line_end}open".encode(encoding))) == "café’s\nopen"


def test_a_stray_byte_spoils_nothing_else_and_gets_a_warning(file, caplog):
    assert read_text(file("café".encode("utf-8-sig") + b" na\xefve")) == "café naïve"
    assert "Windows-1252" in caplog.text


@pytest.mark.parametrize("content", [b"RIFF\0\0\0\0WAVE", b"yes please\0 and thank you."])
def test_binary_is_not_taken_for_text(file, content):
    with pytest.raises(InputError, match="not plain text"):
        read_text(file(content))


@pytest.mark.parametrize("content", [ARPA.encode(), gzip.compress(ARPA.encode(), mtime=0)])
def test_arpa_worked_by_hand(file, content):
    model = read_arpa(file(content))
    assert model.score(["yes", "no"]) / math.log(10) == pytest.approx(-0.1 - 0.05 - 0.7)
    assert model.score(["yes", "yes"]) / math.log(10) == pytest.approx(
        -0.1 + (-0.3 - 0.2 - 0.4) + (-0.2 - 0.7)
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("yes no", "no ARPA model"),
        (ARPA[:-7], "cut short"),
        (ARPA.replace("-0.6 no\n", ""), "promises 4 1-grams but holds 3"),
        (ARPA.replace("-0.25", "nan"), "line 15"),
        (gzip.compress(ARPA.encode(), mtime=0)[:40], "cannot be read"),
    ],
)
def test_a_damaged_arpa_file_is_named(file, content, message):
    with pytest.raises(InputError, match=f"sample.*({message})"):
        read_arpa(file(content))


def test_lexicon_styles(file):
    lines = [";;; comment", "THE  DH AH0", "THE(2)  DH IY1 # stressed", "the\t0.5\t0.1\tDH AH1", "ma m a1"]
    lexicon = read_lexicon(file("\n".join(lines)))
    assert lexicon["The"] == [("DH", "AH"), ("DH", "IY")] and lexicon["MA"] == [("m", "a1")]
    with pytest.raises(InputError, match='line 2: "lonely" has no phones'):
        read_lexicon(file("a AH\nlonely\n"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("“Don’t,” Mr. X said... [cough] <unk> (softly)", "Don’t Mr. X said <unk>"),
        ("call-forward, well-known—yes/no!", "call forward well-known yes no"),
        ("'em 'yes' - press # or a.", "'em yes press # or a"),
        ("press 21, not 3 or 021", "press twenty one not 3 or 021"),
    ],
)
def test_words_come_out_of_typed_text(text, words):
    known = Lexicon(
        dict.fromkeys(["don't", "mr.", "<unk>", "well-known", "'em", "a", "a.", "twenty", "one"], "X")
    )
    assert split_words(text, known) == tuple(words.split())


@pytest.mark.parametrize(
    "content",
    [
        "0 0.25 a\n0.25 1 b\n",
        "0\t0,25\ta\n0,25\t1\tb",
        "0 2500000 a -3.1\n2500000 10000000 b -2\n",
        "signal x\nnfields 1\n#\n0.25 121 a\n1.0 121 b\n",
    ],
)
def test_timed_labels(file, content):
    assert read_lab(file(content)) == [(0, 0.25, "a"), (0.25, 1, "b")]


@pytest.mark.parametrize("content", ["yes please", "1 2 3", "10 20 thirty and forty", "42 7", ""])
def test_a_lab_file_without_times_is_a_transcript(file, content):
    assert read_lab(file(content)) is None


def test_a_failed_write_keeps_the_old_file(file, tmp_path):
    path = file("old")
    with pytest.raises(InputError, match="No space left"), replacing(path) as temporary:
        temporary.write_text("half")
        raise OSError(28, "No space left on device")
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_finding_files_passes_over_hidden_ones_and_circles(file, tmp_path):
    (tmp_path / "again").symlink_to(tmp_path)
    wanted, _, _ = file("", "a.WAV"), file("", "._a.wav"), file("", "a.txt")
    assert find_files(tmp_path, [".wav"]) == [wanted]
