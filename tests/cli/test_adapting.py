import shutil

import numpy as np
import pytest
import torch

import artasr
from artasr.data import read_corpus
from artasr.formats import read_textgrid, write_textgrid
from scripts.reference_boundaries import copy_as_corrected, copy_without_times
from tests.conftest import labels, times
from tests.released import FOLDER, MODELS

QUICK = ("adapt.epochs=1", "neural.speeds=[1]")


@pytest.fixture
def speaker(demo, tmp_path):
    """A new speaker of the demo, with transcripts and no times."""
    return shutil.copytree(
        demo / "test/f6", tmp_path / "f6", ignore=shutil.ignore_patterns("*.csv", "*.TextGrid")
    )


def spoken(folder):
    paths = sorted(folder.glob("*.wav"))
    return paths, [path.with_suffix(".txt").read_text() for path in paths]


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_model_fits_a_new_speaker_better_and_keeps_its_parts(
    artasr_command, name, speaker, tmp_path
):
    source, (paths, texts) = FOLDER / f"format-1/{name}.ckpt", spoken(speaker)
    arguments = *paths[:8], "adapt.epochs=3", "neural.speeds=[1]", "--output", tmp_path / "new.ckpt"
    status, _, messages = artasr_command("adapt", source, *arguments)
    assert status == 0, messages
    before, after = artasr.load(source), artasr.load(tmp_path / "new.ckpt")
    assert before.state_dict().keys() == after.state_dict().keys() and before.search == after.search
    assert set(before.language_model.words) <= set(after.language_model.words)
    for model in (before, after):
        model.second_pass = model.tier_model = None
    with torch.no_grad():
        assert after.loss(paths[:8], texts[:8]) < before.loss(paths[:8], texts[:8])


def test_it_learns_where_a_user_puts_boundaries(run, model, speaker, tmp_path):
    """This user starts every vowel 15 ms late."""
    paths, texts = spoken(speaker)

    def late(found):
        moved = {phone.start: phone.start + 0.015 for phone in found.phones if phone.label[0] in "AEIOU"}
        return {
            name: [
                one._replace(start=moved.get(one.start, one.start), end=moved.get(one.end, one.end))
                for one in tier
            ]
            for name, tier in (("words", found.words), ("phones", found.phones))
        }

    for path, found in zip(paths[2:], model.align_all(paths[2:], texts[2:]), strict=True):
        write_textgrid(path.with_suffix(".TextGrid"), late(found), found.phones[-1].end)
    artasr.adapt(run, paths[2:], "adapt.epochs=0", output=tmp_path / "new.ckpt")
    before, after = (one.align(paths[0], texts[0]) for one in (model, artasr.load(tmp_path / "new.ckpt")))
    errors = [np.abs(times(found.phones) - times(late(before)["phones"])).mean() for found in (before, after)]
    assert errors[1] < errors[0] / 2


@pytest.mark.parametrize("name", ["hmm", "adapted", "neural_articulatory", "tiers_neural", "asynchronous"])
def test_a_lexicon_with_other_phones_makes_a_model_of_those(artasr_command, name, demo, speaker, tmp_path):
    from artasr.formats.phone_notation import as_ipa

    rows = map(str.split, (demo / "lexicon.txt").read_text().splitlines())
    (tmp_path / "ipa.txt").write_text(
        "".join(f"{word} {' '.join(map(as_ipa, own))}\n" for word, *own in rows), "utf-8"
    )
    source, (paths, texts) = FOLDER / f"format-1/{name}.ckpt", spoken(speaker)
    status, _, messages = artasr_command(
        "adapt",
        source,
        *paths[:4],
        *QUICK,
        "--lexicon",
        tmp_path / "ipa.txt",
        "--output",
        tmp_path / "new.ckpt",
    )
    assert status == 0 and "i as IY" in messages, messages
    before, after = (artasr.load(path).align(paths[5], texts[5]) for path in (source, tmp_path / "new.ckpt"))
    assert (
        labels(after.phones).replace("SIL", "").isupper()
        == ("can get no new phones" in messages)
        == (name == "asynchronous")
    )
    assert np.median(np.abs(times(after.words) - times(before.words))) < 0.03


def test_nothing_is_written_over_or_trained_in_vain(artasr_command, run, speaker, tmp_path):
    (tmp_path / "taken.ckpt").write_text("mine")
    for path, output, problem in (
        (speaker, tmp_path / "taken.ckpt", "already exists"),
        (speaker, run / "model.ckpt", "is the model that is to be adapted"),
        (speaker, tmp_path, "is a folder"),
        (tmp_path / "missing", tmp_path / "new.ckpt", "no such file or folder"),
    ):
        status, _, messages = artasr_command("adapt", run, path, "--output", output)
        assert status == 2 and problem in messages
    assert (tmp_path / "taken.ckpt").read_text() == "mine" and not (tmp_path / "new.ckpt").exists()


def test_a_test_folder_is_left_out(corpus):
    found = read_corpus("recordings", paths=[str(corpus)])
    assert len(found.train) == 21 and not found.test


def test_init_adapts_ipa_to_a_language_whose_words_it_then_knows(artasr_command, corpora, tmp_path):
    folder = copy_without_times(corpora / "voxangeles", tmp_path / "words", ["eus"])
    data = "data=folder", f"data.root={folder}", "data.test_share=0"
    run = artasr.train("init=ipa", *data, *QUICK, f"output={tmp_path / 'run'}", "report=false")
    assert {"s̪", "ɾ"} <= set(run.recogniser.model.topology.phones)
    assert min(folder.rglob("*.txt")).read_text("utf-8") in run.recogniser.language_model.words
    assert artasr_command("align", run.folder, folder, "--output", tmp_path / "out")[0] == 0
    assert artasr.compare(corpora / "voxangeles/eus", tmp_path / "out/eus")["phones"]["mean_ms"] < 15
    assert read_textgrid(min((tmp_path / "out").rglob("*.TextGrid")))["phones"]


@pytest.mark.thorough
def test_four_speakers_boundaries_cut_the_errors_of_four_others(artasr_command, corpora, tmp_path):
    timit, errors = corpora / "timit-sample", []
    artasr.adapt(
        "english", copy_as_corrected(timit, tmp_path / "taught", ["dr[13]-*"]), output=tmp_path / "new.ckpt"
    )
    folder = copy_without_times(timit, tmp_path / "tested", ["dr[57]-*"])
    for number, model in enumerate(("english", tmp_path / "new.ckpt")):
        assert artasr_command("align", model, folder, "--output", tmp_path / str(number))[0] == 0
        errors.append(artasr.compare(timit, tmp_path / str(number))["phones"]["mean_ms"])
    assert errors[1] < 0.9 * errors[0]
