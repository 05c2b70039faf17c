import bz2
import textwrap

import pytest

from artasr.errors import InputError
from artasr.formats import read_sentences, text_perplexity
from artasr.formats.lexicons import read_cmudict
from artasr.formats.prose.spelling import Habits, Speller
from artasr.formats.words import split_words
from artasr.graphs import LanguageModel, Lexicon

SENTENCES = [
    "It was a dark night, and the rain fell on the roofs of the old town without a pause.",
    "Nobody was about.",
    "At last Mr. Brown came out of the house with a lamp, and I followed him down to the river.",
    "Was the boat still there?",
] * 3


@pytest.fixture(scope="module")
def english():
    return read_cmudict()


@pytest.fixture
def read(tmp_path, english):
    def sentences(text, lexicon=english):
        (tmp_path / "a.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
        return " | ".join(map(" ".join, read_sentences(tmp_path / "a.txt", lexicon)))

    return sentences


@pytest.mark.parametrize(
    ("printed", "said"),
    [
        ("Mr. and Mrs. Smith met Dr Jones. He left.", "mister and missus smith met doctor jones | he left"),
        ("To St. Paul's from Baker St., by Col. Ross.", "to saint paul's from baker street by colonel ross"),
        (
            "It was J. R. Smith. So was I. No. It was No. 5.",
            "it was j r smith | so was i | no | it was number five",
        ),
        ('"Why?" she asked. “Go!” He went.', "why she asked | go | he went"),
        ("'You're late,' he said. ‘Don’t.’ 'Tis so.", "you're late he said | don't | tis so"),
        ("'Stop!' Then 'no!' he cried.", "stop | then no he cried"),
        ("Well--yes—no - _never_ (so he said)... again", "well yes no never so he said again"),
        ("A well-known drawing-room, to-day", "a well known drawing room to day"),
        ("The boys' café", "the boys cafe"),
        (
            "On the 30th, 1842, 1,500 paid £5.",
            "on the thirtieth eighteen forty two one thousand five hundred paid five pounds",
        ),
        ("It rose 2.5% at 10:30.", "it rose two point five percent at ten thirty"),
        (
            "CHAPTER XIV.\n\nBook I\n\nIII.\n\nThe book I read",
            "chapter fourteen | book one | three | the book i read",
        ),
        ("Henry VIII. had a MIX of X rays", "henry the eighth had a mix of x rays"),
        ("Pens, ink, &c. were there, etc. It rained.", "pens ink et cetera were there et cetera | it rained"),
        ("One[1] day [Illustration: A\ncat] ended.It did.", "one day ended | it did"),
        ("see http://a.org/b now", "see <unk> now"),
        ("<s> GO ON </s> <s> A <UNK> DAY </s>", "go on | a <unk> day"),
        ("all is small. it still ends. so it does.", "all is small | it still ends | so it does"),
        ("An exam-\nple of a coal-\nblack Zorb.", "an example of a coal black zorb"),
        (
            "Title\n*** START OF THE PROJECT GUTENBERG EBOOK A ***\nYes.\n"
            "*** END OF THE PROJECT GUTENBERG EBOOK A ***\nTerms",
            "yes",
        ),
    ],
)
def test_print_is_read_as_it_is_said(read, printed, said):
    assert read(printed) == said


@pytest.mark.parametrize(
    "layout",
    [
        " ".join(SENTENCES),
        textwrap.fill(" ".join(SENTENCES), 60),
        textwrap.fill(" ".join(SENTENCES), 30).replace("\n", "\r\n"),
        textwrap.fill(" ".join(SENTENCES), 62).replace("\n", "\n\n"),
        "\n\n".join(textwrap.fill(sentence, 30) for sentence in SENTENCES),
        "\n".join(sentence[:-1] for sentence in SENTENCES),
        "\n".join(sentence.rstrip(".").lower() for sentence in SENTENCES),
        "\n".join(SENTENCES).upper().encode("utf-16"),
        bz2.compress("\n".join(SENTENCES).encode()),
    ],
    ids=[
        "one line",
        "wrapped",
        "narrow",
        "double-spaced",
        "short paragraphs",
        "no stops",
        "small",
        "capitals",
        "bzip2",
    ],
)
def test_every_layout_gives_the_same_sentences(read, layout):
    expected = (
        " | ".join(sentence[:-1].lower() for sentence in SENTENCES).replace(",", "").replace("mr.", "mister")
    )
    assert read(layout) == expected


def test_one_file_may_join_books_of_different_layouts(read):
    wrapped, listed = textwrap.fill(" ".join(SENTENCES * 20), 60), "go left\nturn right\n" * 200
    sentences = read(f"{wrapped}\n\n{listed}").split(" | ")
    assert (
        sentences[:12] == read(" ".join(SENTENCES)).split(" | ")
        and sentences[-300:] == ["go left", "turn right"] * 150
    )


def test_other_scripts_and_lexicons(read):
    russian = Lexicon.of_graphemes(["привет", "мир", "кто", "там", "сказал", "он"])
    assert read("«Привет, мир!» — сказал он. Кто-то там?", russian) == "привет мир сказал он | кто то там"
    chinese = Lexicon({"你好": "n i", "世界": "s j", "我": "w", "来": "l"})
    assert read("你好，世界。我来！", chinese) == "你好 世界 | 我 来"
    buckwalter = Lexicon(dict.fromkeys(["*hb", ">kl", "Al*y", "hw", "kAn"], "a"))
    assert read("hw *hb, >kl.", buckwalter) == "hw *hb >kl"
    assert read("Mr. Ng said yes.", Lexicon({"YES": "y", "SAID": "s", "MISTER": "m"})) == "MISTER ng SAID YES"


def test_abbreviations_of_any_language_are_learned_from_the_text(read):
    german = Lexicon.of_graphemes(["abcdefghijklmnopqrstuvwxyz"])
    assert read("Da kam Hr. Meier. " * 12, german) == " | ".join(["da kam hr meier"] * 12)


def test_the_transcripts_decide_what_stays_abbreviated_or_joined(english):
    typed = split_words("Mr Smith is well-known to 'em, and missus Smith", english)
    printed = ["mr mister", "mrs missus", "well-known", "'em", "'course"]
    for habits, expected in [
        (Habits(), "mister missus well known em course"),
        (Habits.of(dict.fromkeys(typed, 1)), "mr missus well-known 'em course"),
    ]:
        speller = Speller(english, habits)
        assert " ".join(word for one in printed for word in speller.words(one)) == expected


def test_held_out_text_is_spelled_as_the_model_is(tmp_path):
    (tmp_path / "a.txt").write_text("Mr. Zorb ran. Two <unk> ran!")
    for title in ("MISTER", "MR"):
        result = text_perplexity(tmp_path / "a.txt", LanguageModel.loop([title, "RAN", "TWO", "<unk>"]))
        assert result[1:] == (2, 6, 2) and result.perplexity == pytest.approx(5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no words"),
        ("\n * * * \n...", "holds no words"),
        ("\\data\\\nngram 1=2\n", "is an ARPA model"),
        ("<!DOCTYPE html><p>Yes.", "is HTML or XML"),
        ("%PDF-1.4", "a PDF"),
    ],
)
def test_what_is_no_running_text_is_refused(read, content, message):
    with pytest.raises(InputError, match=f"a.txt: .*{message}"):
        read(content)


def test_a_folder_gives_its_text_files_and_notes_are_reported(tmp_path, english, caplog):
    with pytest.raises(InputError, match=r"holds no \.txt files"):
        read_sentences(tmp_path, english)
    for name, content in {"b.txt": "two [aside]", "a.TXT": "one", "cover.jpg": "no"}.items():
        (tmp_path / name).write_text(content)
    assert read_sentences(tmp_path, english) == [["one"], ["two"]]
    assert "b.txt: 1 note(s) in square brackets are left out" in caplog.text
