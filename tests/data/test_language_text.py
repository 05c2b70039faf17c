import math
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import artasr
from artasr.data import (
    Corpus,
    Utterance,
    choose_lexicon,
    language_model_from_text,
    language_text,
    read_corpus,
)
from artasr.data.corpus import TextChoices
from artasr.data.language_models import LanguageModels
from artasr.data.transcript_mixing import transcripts_weight
from artasr.errors import InputError
from artasr.experiments.composing import compose_config
from artasr.experiments.configs import flattened, inputs_digest, with_absolute_paths
from artasr.formats import read_arpa, read_lexicon
from artasr.graphs import Lexicon
from artasr.graphs.ngrams.smoothing import of_sentences
from tests.graphs.test_ngrams import assert_sound, zipf_sentences

ENTRIES = {"the": "DH AH", "cat": "K AE T", "sat": "S AE T", "mat": "M AE T", "in": "IH N", "tam": "T AE M"}
ENTRIES |= {
    "mister": "M IH S T ER",
    "mr": "M IH S T ER",
    "sil": "SIL",
    "a.m.": "EY EH M",
    "in-set": "IH N S EH T",
}
TEXT = "The cat sat in the mat. Mr. Cat sat in the Nat; the cat sat.\n" * 4 + "The кот sat.\n"


@pytest.fixture
def text(tmp_path):
    (tmp_path / "text.txt").write_text(TEXT)
    (tmp_path / "words.dict").write_text("".join(f"{word} {phones}\n" for word, phones in ENTRIES.items()))
    return tmp_path / "text.txt"


def corpus_of(text, transcripts, **choices):
    utterances = [Utterance(f"u{n}", Path("a.wav"), f"s{n}", typed) for n, typed in enumerate(transcripts)]
    lexicon = str(text.with_name("words.dict"))
    return Corpus(utterances, [], choices=TextChoices(lexicon, language_text=str(text), **choices))


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        (100, "cat in mat mister nat sat tam the"),
        ("text", "cat in mat mister nat sat the"),
        (3, "cat sat the"),
    ],
)
def test_the_vocabulary_is_the_texts_words_and_then_the_lexicons(text, limit, words):
    model, lexicon, guesses = language_model_from_text(text, Lexicon(ENTRIES), vocabulary=limit)
    assert " ".join(model.words) == words and all(word in lexicon for word in model.words)
    assert guesses == ({} if limit == 3 else {"nat": ("N", "AE", "T")})
    assert_sound(model)


def test_order_and_pruning_take_effect(text):
    def size(**settings):
        model = language_model_from_text(text, Lexicon(ENTRIES), **settings).language_model
        assert_sound(model)
        return len(model.labels)

    assert size(order=1) == 9 < size(prune=20) <= 20 < size(prune=0) == size() > size(prune=0.01)
    with pytest.raises(InputError, match="whole numbers from 1 up"):
        size(vocabulary="all")


def test_ngrams_run_over_some_sentence_ends_but_over_no_line_of_a_list(text):
    def joins(separator):
        text.write_text(separator.join(["The cat sat.", "In mat."] * 50))
        model = language_model_from_text(text, Lexicon(ENTRIES)).language_model
        return model.score(["the", "cat", "sat", "in", "mat"])

    assert joins(" ") > math.log(0.02) > math.log(0.001) > joins("\n")


def test_a_model_is_made_once_for_a_content(text, monkeypatch, caplog):
    text.write_text(f"{TEXT} [note]")
    first = language_model_from_text(text, Lexicon(ENTRIES))
    monkeypatch.setattr(language_text, "estimate", None)
    monkeypatch.setattr(language_text, "guess_pronunciations", None)
    second = language_model_from_text(shutil.copy(text, text.with_name("copy.txt")), Lexicon(ENTRIES))
    assert (
        first.language_model.weights == second.language_model.weights
    ).all() and first.guesses == second.guesses
    assert caplog.text.count("text.txt: 1 note(s)") == caplog.text.count("copy.txt: 1 note(s)") == 1


def test_a_text_in_another_script_is_refused_or_spelled_by_its_letters(text, caplog):
    text.write_text("Кот сидел на окне. Кот спал.")
    with pytest.raises(InputError, match='most of its words, such as "кот", are not in the lexicon'):
        language_model_from_text(text, Lexicon(ENTRIES))
    with pytest.raises(InputError, match="has phones and no words"):
        language_model_from_text(text, Lexicon.of_phones("ab"))
    made = language_model_from_text(text)
    assert made.language_model.words == ("кот", "на", "окне", "сидел", "спал") and made.lexicon.is_graphemic
    assert "not read as English" in caplog.text


def test_the_transcripts_are_mixed_in_with_their_words_and_spelling(text):
    corpus = corpus_of(text, ["Mr cat sat", "the tam sat", "in the sam", "in the sam"])
    lexicon = choose_lexicon(corpus)
    models = LanguageModels(corpus, lexicon)
    whole, part = models.given(corpus.train), models.given(corpus.train[:1])
    assert {"mr", "nat", "sam"} <= set(whole.words) and all(word in lexicon for word in whole.words)
    assert whole.score(["in", "the", "sam"]) > part.score(["in", "the", "sam"])
    assert models.given([]).score(["mr", "cat"]) > models.given([]).score(["mister", "cat"])
    assert models.given(list(corpus.train)) is whole
    assert_sound(whole)


def test_nothing_is_guessed_if_unknown_words_are_skipped(text):
    assert "nat" not in choose_lexicon(corpus_of(text, ["the cat"], guesses_unknown_words=False))


def test_transcripts_weigh_more_the_less_the_text_is_like_them(text):
    general, alike = of_sentences(zipf_sentences(3000), 3), zipf_sentences(100, 1)
    utterances = corpus_of(text, [""] * 100).train
    weights = [
        transcripts_weight(general, dict(zip(utterances, sentences, strict=True)), 3)
        for sentences in (alike, [["w9", "w8", "w7"]] * 100)
    ]
    assert weights[0] < 0.2 and 0.9 < weights[1] < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"language_model": "trigram"}, "each choose the language model; set one of them to null"),
        ({"language_text": "missing.txt"}, "missing.txt: no such text"),
        ({"language_text": None, "language_order": 3}, "add data.language_text=FILE"),
    ],
)
def test_settings_that_do_not_fit_are_refused(text, options, message):
    with pytest.raises(InputError, match=message):
        read_corpus("demo", **{"language_text": text} | options)


def test_a_layouts_own_choice_of_model_gives_way(text, corpora):
    corpus = read_corpus("fsdd", corpora / "fsdd", language_model="isolated", language_text=text)
    assert corpus.choices.language_text == str(text)


def test_a_run_notes_the_texts_path_and_content(text, monkeypatch):
    monkeypatch.chdir(text.parent)
    config, corpus = (
        compose_config("train", ["data.language_text=text.txt"]),
        corpus_of(text, ["the cat"]),
    )
    assert with_absolute_paths(config)["data"]["language_text"] == str(text)
    digests = {inputs_digest(config, corpus), inputs_digest(config, replace(corpus, choices=TextChoices()))}
    text.write_text("The mat.")
    assert len({*digests, inputs_digest(config, corpus)}) == 3
    # A run that was begun without these keys resumes only if they are null.
    usual = flattened(compose_config("train", []))
    assert {value for key, value in usual.items() if key.startswith("data.language_")} == {None}


@pytest.mark.thorough
def test_a_run_recognises_with_the_texts_words(corpus, tmp_path):
    said = [
        path.read_text().strip()
        for path in sorted(corpus.rglob("*.txt"))
        if path.with_suffix(".wav").exists()
    ]
    (tmp_path / "a.txt").write_text(". ".join([*said, "unmute"]))
    quick = "em.iterations=2", "model.components=1", "final_passes=0", "report=false"
    data = "data=folder", f"data.root={corpus}", f"data.language_text={tmp_path / 'a.txt'}"
    artasr.train(
        *data, "data.language_vocabulary=text", "data.language_order=3", *quick, f"output={tmp_path / 'run'}"
    )
    model = artasr.load(tmp_path / "run")
    assert "unmute" in model.language_model.words and "unmute" in model.lexicon
    (tmp_path / "a.txt").unlink()
    assert artasr.evaluate(tmp_path / "run")["skipped"] == 0


def test_the_command_writes_a_model_and_measures_it(text, artasr_command, monkeypatch):
    monkeypatch.chdir(text.parent)
    making = "lm", text, "--lexicon", "words.dict", "--output", "a.arpa.gz", "--order", 3, "--test", text
    status, printed, _ = artasr_command(*making, "--guesses", "new.dict")
    assert status == 0 and "9 sentences, 63 words, 1 OOV (1.59%)" in printed
    assert list(read_lexicon("new.dict")) == ["nat"]
    assert artasr_command("lm", "--model", "a.arpa.gz", "--test", text)[:2] == (0, printed)
    assert artasr_command("lm", "--model", "a.arpa.gz", "--prune", 15, "--output", "b.arpa")[0] == 0
    assert len(read_arpa("b.arpa").labels) <= 15 < len(read_arpa("a.arpa.gz").labels)
    for arguments, message in [
        (making, "add --overwrite"),
        (("lm", text, "--output", text, "--overwrite"), "is one of the texts"),
        (("lm", text), "nothing to do"),
        (("lm", "--test", text), "give either TEXT"),
        (("lm", "--model", "b.arpa", "--order", 2, "--test", text), "--order applies only"),
        (("lm", text, "--prune", "much"), "expected a number"),
        (("lm", text, "--output", "a.arpa.bz2"), "only ARPA text is written"),
    ]:
        status, _, messages = artasr_command(*arguments)
        assert status == 2 and message in messages
