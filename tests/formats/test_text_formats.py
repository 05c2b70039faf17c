import gzip
import math
from collections import Counter

import pytest

from artasr import InputError
from artasr.formats.arpa import read_arpa
from artasr.formats.files import find_files, replacing
from artasr.formats.labels import Interval, read_lab
from artasr.formats.lexicons import read_lexicon, write_unknown_words
from artasr.formats.text import legacy_encoding, read_text
from artasr.formats.textgrids import read_textgrid, write_textgrid
from artasr.formats.transcripts import TranscriptFinder
from artasr.formats.words import split_words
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
        "start;end;label\n0;0,25;a\n0,25;1;b",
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
    (tmp_path / "$RECYCLE.BIN").mkdir()
    file("", "$RECYCLE.BIN/b.wav")
    assert find_files(tmp_path, [".wav"]) == [wanted]


@pytest.mark.parametrize(
    ("text", "encoding"), [("да, пожалуйста", "cp1251"), ("dziękuję, było miło", "cp1250"), ("谢谢你", "gbk")]
)
def test_another_code_page_is_refused_until_it_is_named(file, text, encoding):
    with pytest.raises(InputError, match="--encoding"):
        read_text(path := file(text.encode(encoding)))
    with legacy_encoding(encoding):
        assert read_text(path) == read_text(file(text, "utf8")) == text


@pytest.mark.parametrize(
    "text", ["elle l’a créée, ça y est", "Größe, süß", "¿Qué pasó, señor? ¡Açúcar!", "þú átt þúsund"]
)
def test_western_text_is_not_mistaken_for_another_code_page(file, text):
    assert read_text(file(text.encode("cp1252"))) == text


def test_limits_on_text(file):
    for content in (b"a" * 1_100_000, gzip.compress(b"a" * 3_000_000)):
        with pytest.raises(InputError, match="over 1 MB"):
            read_text(file(content), 1)
    with pytest.raises(InputError, match="250,000 words"):
        split_words("a " * 250_001, Lexicon({}))
    with pytest.raises(InputError, match="rich text"):
        read_text(file(r"{\rtf1 yes}"))


@pytest.mark.parametrize(
    "content",
    [
        "# A comment here\nGO  G OW1\nUP  AH1 P\nUP(1)  AH0 P\n",
        "go 1 G OW\nup 0.5 AH P\n",
        "go\t1.0\t0.23\t1\t1.07\tG OW1\nup\t0,99\t0.1\t2.5\t0.9\tAH1 P\nlet go\t1\t0.1\t1.0\t1.0\tL EH T\n",
        "GO [go] 1.0 G OW sp\nUP [up] 1.0 AH P sp\n",
        "word;phones\ngo;G OW\nup;AH P\n;\n",
        '"go","G OW"\n"up","AH P"\n',
    ],
)
def test_lexicons_of_every_style_are_the_same(file, content):
    assert {word.lower(): phones for word, phones in read_lexicon(file(content)).entries()} == {
        "go": ("G", "OW"),
        "up": ("AH", "P"),
    }


def test_digits_that_are_phones_or_tones_stay(file):
    assert list(read_lexicon(file("eux 2\nty t 1\ny 1 j\n")).entries()) == [
        ("eux", ("2",)),
        ("ty", ("t", "1")),
        ("y", ("1", "j")),
    ]
    assert read_lexicon(file("高 g ao1\n好 h ao3\n"))["高"] == [("g", "ao1")]


def test_a_list_of_unknown_words_holds_no_formula_and_reads_back_as_a_lexicon(tmp_path):
    counts, guesses = Counter({"=sum": 1, "nope": 3, "#": 2}), {"=sum": ("@", "m"), "nope": ("n", "o")}
    path = write_unknown_words(tmp_path, counts, guesses, False, None)
    assert path.read_text().splitlines()[1:] == ["nope\t3\tn o", "#\t2\t", "'=sum\t1\t'@ m"]
    assert dict(read_lexicon(path).entries()) == guesses
    assert write_unknown_words(tmp_path, counts, {}, True, path).name == "unknown_words-2.txt"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("3D 50% 21st 007", "three D fifty percent twenty first zero zero seven"),
        ("1,003 3.07 1950", "one thousand and three three point zero seven nineteen fifty"),
        ("*one* don´t cafe\u0301", "one don't café"),
        ("3 chats, 21 chiens", "trois chats vingt et un chiens"),
        ("我们好。", "我们 好"),
    ],
)
def test_numbers_are_read_in_the_lexicons_language_and_unspaced_text_is_parted(text, words):
    known = Lexicon(dict.fromkeys(words.split(), "X"))
    assert split_words(text, known) == tuple(words.split())


def test_textgrid_labels_survive_whatever_they_hold(tmp_path):
    labels = ['"', 'item [2]: "IntervalTier"', "! 1.5", "two\nlines", "<exists>", "ʃ 語"]
    tiers = {'a "b"': [Interval(at / 1e5, (at + 1) / 1e5, label) for at, label in enumerate(labels)]}
    write_textgrid(tmp_path / "a", tiers, 1)
    assert read_textgrid(tmp_path / "a") == tiers


def test_which_tier_is_the_transcript(tmp_path):
    def text_of(*names):
        write_textgrid(tmp_path / "A.TextGrid", {name: [Interval(0, 1, name)] for name in names}, 1)
        return TranscriptFinder().read(tmp_path / "a.wav").text

    assert (text_of("Mary"), text_of("notes", "ORT"), text_of("keywords", "words")) == (
        "Mary",
        "ORT",
        "words",
    )
    assert text_of("Speaker 1", "Speaker 2") == "Speaker 1 Speaker 2"


def test_timed_lines_are_sentences(file, tmp_path):
    file("0.5\t1.5\tyes please\n2.0\t2.5\tno\n2.5\t3.0\tthanks\n", "a.txt")
    text, _, sentences = TranscriptFinder().read(tmp_path / "a.wav")
    assert text == "yes please no thanks" and sentences == ((0.5, 1.5, "yes please"), (2, 3, "no thanks"))
