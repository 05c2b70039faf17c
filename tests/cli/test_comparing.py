import json

import pytest

import artasr
from artasr.formats.labels import Interval
from artasr.formats.textgrids import write_textgrid


def tier(labels, *edges):
    return [Interval(*row) for row in zip(edges, edges[1:], labels.split(), strict=False)]


def grid(path, **tiers):
    path.parent.mkdir(parents=True, exist_ok=True)
    write_textgrid(path, {name.replace("_", " - "): own for name, own in tiers.items()}, 1)


@pytest.fixture
def folders(tmp_path):
    grid(
        tmp_path / "ref/s/a.TextGrid",
        words=tier("Cats", 0.1, 0.6),
        phones=tier("k ae t s", 0.1, 0.2, 0.4, 0.5, 0.6),
    )
    grid(
        tmp_path / "out/s/a.TextGrid",
        words=tier("cats", 0.11, 0.6),
        phones=tier("SIL K AE1 S", 0, 0.11, 0.2, 0.45, 0.6),
    )
    return tmp_path / "ref", tmp_path / "out"


def test_the_errors_are_those_of_the_paired_starts_and_ends(artasr_command, folders):
    status, printed, _ = artasr_command("compare", *folders)
    # 10, 0, 0, 50, 50 and 0 ms. The t has no pair.
    assert status == 0 and printed.splitlines() == [
        "phones: mean error 18.3 ms, 66.7% within 20 ms, on 6 boundaries",
        "words: mean error 5.0 ms, 100.0% within 20 ms, on 2 boundaries",
    ]
    assert json.loads(artasr_command("compare", *folders, "--json")[1]) == artasr.compare(*folders)


def test_ipa_is_paired_with_arpabet(folders):
    expected = artasr.compare(*folders)["phones"]
    grid(folders[1] / "s/a.TextGrid", phones=tier("k æ s", 0.11, 0.2, 0.45, 0.6))
    assert artasr.compare(*folders)["phones"] == expected


def test_timit_is_folded_and_its_shared_sentences_do_not_count(tmp_path):
    for name in ("sx1", "sa1"):
        (tmp_path / f"{name}.PHN").write_text(
            "0 1600 h#\n1600 2400 kcl\n2400 3200 k\n3200 4000 q\n4000 6400 ix\n"
        )
        grid(tmp_path / f"out/{name}.TextGrid", phones=tier("K IH0", 0.1, 0.2, 0.4 if name == "sx1" else 0.9))
    (tmp_path / "ref").mkdir()
    for path in tmp_path.glob("*.PHN"):
        path.rename(tmp_path / "ref" / path.name)
    found = artasr.compare(tmp_path / "ref", tmp_path / "out")
    assert (found["recordings"], found["phones"]["boundaries"], found["phones"]["mean_ms"]) == (1, 4, 0)


def test_speakers_are_paired_by_name(tmp_path):
    first, second = tier("a b", 0.1, 0.2, 0.3), tier("a b", 0.5, 0.6, 0.7)
    grid(tmp_path / "ref/a.TextGrid", Ana_words=first, Ben_words=second)
    grid(tmp_path / "out/a.TextGrid", ben_words=second, ana_words=first)
    assert artasr.compare(tmp_path / "ref", tmp_path / "out")["words"]["mean_ms"] == 0


def test_a_stem_that_several_references_share_is_not_guessed(artasr_command, folders):
    reference, aligned = folders
    (aligned / "s/a.TextGrid").rename(aligned / "a.TextGrid")
    assert artasr.compare(reference, aligned)["recordings"] == 1
    grid(reference / "t/a.TextGrid", words=tier("dogs", 0.1, 0.6))
    status, _, messages = artasr_command("compare", reference, aligned)
    assert status == 2 and "no alignment of the same name" in messages


def test_a_damaged_file_is_named_and_the_others_count(artasr_command, folders):
    for folder in folders:
        (folder / "b.TextGrid").write_text("File type")
    status, printed, messages = artasr_command("compare", *folders)
    assert status == 1 and "18.3 ms" in printed and "b.TextGrid" in messages


def test_a_run_reports_the_boundaries_of_a_timed_test_set(run):
    found = json.loads((run / "metrics.json").read_text())["boundaries"]
    assert found["phones"]["mean_ms"] < 25 and found["words"]["boundaries"] == 480
    assert f"{found['phones']['mean_ms']:.1f} ms" in (run / "report.html").read_text()
