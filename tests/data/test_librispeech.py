import pytest

from artasr.data import read_corpus
from artasr.errors import InputError


@pytest.fixture
def root(tmp_path, demo):
    """The folder that the archives were unpacked in."""
    audio = min(demo.rglob("*.wav")).read_bytes()
    for part, speakers in {"train-a": range(1, 7), "dev-b": [7], "test-c": [8]}.items():
        for speaker in speakers:
            (chapter := tmp_path / f"LibriSpeech/{part}/{speaker}/9").mkdir(parents=True)
            (chapter / f"{speaker}-9.trans.txt").write_text(f"{speaker}-9-0 YES\n{speaker}-9-1 NO IT'S NOT\n")
            for number in "01":
                (chapter / f"{speaker}-9-{number}.flac").write_bytes(audio)
    (tmp_path / "LibriSpeech/SPEAKERS.TXT").write_text(
        ";ID |SEX| SUBSET\n1 | F | train-a | |CBW|Simon\n7 | M | dev-b\n"
    )
    return tmp_path


def speakers(corpus):
    return ["".join(sorted({one.speaker for one in part})) for part in (corpus.train, corpus.test)]


@pytest.mark.parametrize("below", ["", "LibriSpeech"])
def test_the_parts_are_found_by_their_names(root, below):
    corpus = read_corpus("librispeech", root / below)
    assert (
        speakers(corpus) == ["123456", "8"]
        and corpus.has_own_split
        and corpus.genders == {"1": "f", "7": "m"}
    )
    assert [(one.name, one.text) for one in corpus.test] == [("8-9-0", "YES"), ("8-9-1", "NO IT'S NOT")]


def test_parts_may_be_named_and_joined(root):
    assert speakers(read_corpus("librispeech", root, train=["train-a", "test-c"], test="dev-b")) == [
        "1234568",
        "7",
    ]
    assert speakers(read_corpus("librispeech", root, train="test-c", test="train-a")) == ["8", "123456"]


def test_a_lone_part_is_split_by_speaker_unless_it_is_the_test(root, monkeypatch):
    monkeypatch.chdir(root / "LibriSpeech/train-a")
    corpus = read_corpus("librispeech", ".")
    assert list(map(len, speakers(corpus))) == [5, 1] and not corpus.has_own_split and corpus.genders
    assert speakers(read_corpus("librispeech", ".", test="train-a")) == ["", "123456"]


def test_a_part_that_is_named_for_training_is_not_tested_on_by_default(root):
    corpus = read_corpus("librispeech", root, train=["train-a", "test-c"])
    assert sum(map(len, speakers(corpus))) == 7 and not corpus.has_own_split


@pytest.mark.parametrize(
    ("below", "options", "message"),
    [
        ("", {"train": "train-x"}, 'no part "train-x"; choose data.train from dev-b, test-c, train-a'),
        ("", {"train": "dev-b", "test": "dev-b"}, "both name dev-b"),
        ("LibriSpeech/train-a/1", {}, "so it is not LibriSpeech"),
    ],
)
def test_a_wrong_choice_is_explained(root, below, options, message):
    with pytest.raises(InputError, match=message):
        read_corpus("librispeech", root / below, **options)


def test_several_training_parts_need_a_choice_and_nothing_is_downloaded(root):
    (root / "LibriSpeech/dev-b").rename(root / "LibriSpeech/train-b")
    with pytest.raises(InputError, match="several train parts"):
        read_corpus("librispeech", root)
    with pytest.raises(InputError, match="openslr"):
        read_corpus("librispeech")


def test_what_is_missing_or_doubled_is_reported(root, caplog):
    part = root / "LibriSpeech/train-a"
    (part / "1/9/1-9-0.flac").unlink()
    (part / "2/9/2-9.trans.txt").write_text("2-9-0 YES\n2-9-0 NO\n")
    (part / "3/9/3-9.trans.txt").write_bytes(bytes(100))
    corpus = read_corpus("librispeech", root)
    problems = ["3-9.trans.txt: is not plain text", "1-9-0.flac: is missing", "2-9-1.flac: has no transcript"]
    assert all(problem in line for problem, line in zip(problems, corpus.skipped, strict=False))
    assert len(corpus.train) == 8 and "repeat an id" in caplog.text
