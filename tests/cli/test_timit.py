"""The demo's recordings, laid out and labelled as TIMIT's are."""

import json

import pytest
import soundfile

from artasr import InputError
from artasr.data.layouts import read_from_disk
from artasr.formats.textgrids import read_textgrid

SPEAKERS = {"f1": "train/dr1/fcjf0", "m1": "train/dr2/marc0", "f6": "test/dr1/felc0", "m6": "test/dr1/mjsw0"}


def write_timit(demo, root, case):
    for speaker, place in SPEAKERS.items():
        for number, source in enumerate(sorted(demo.glob(f"*/{speaker}/*.wav"))[:12], 1):
            stem = root / case(f"timit/{place}/{'sa' if number < 3 else 'sx'}{number}")
            stem.parent.mkdir(parents=True, exist_ok=True)
            samples, rate = soundfile.read(source)
            soundfile.write(stem.with_suffix(case(".wav")), samples, rate, "PCM_16", format="NIST")
            rows = [
                f"{round(start * rate)} {round(end * rate)} {'h#' if label == 'SIL' else label.lower()}\n"
                for start, end, label in read_textgrid(source.with_suffix(".TextGrid"))["phones"]
            ]
            stem.with_suffix(case(".phn")).write_text("".join(rows))
            stem.with_suffix(case(".txt")).write_text(
                f"0 {len(samples)} {source.with_suffix('.txt').read_text()}"
            )


@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_the_splits(demo, tmp_path, case):
    write_timit(demo, tmp_path, case)
    first = min(tmp_path.rglob(case("*.wav")))
    first.with_name(f"{first.name}.wav").write_bytes(first.read_bytes())
    full = read_from_disk("timit", tmp_path)
    assert (len(full.train), len(full.test), full.skipped) == (24, 20, [])
    assert full.genders == {"fcjf0": "f", "marc0": "m", "felc0": "f", "mjsw0": "m"}
    assert full.train[0].name == "fcjf0_sa1" and full.train[0].text is None
    true = read_textgrid(min(demo.glob("train/f1/*.TextGrid")))["phones"]
    assert [one.end for one in full.train[0].phones] == pytest.approx([one.end for one in true], abs=1e-4)

    core = read_from_disk("timit", tmp_path / case("timit"), test_set="core", train_on_sa=False, task="words")
    assert (len(core.train), {one.speaker for one in core.test}) == (20, {"felc0"})
    assert core.train[0].text == sorted(demo.glob("train/f1/*.txt"))[9].read_text()
    with pytest.raises(InputError, match="it is not TIMIT"):
        read_from_disk("timit", demo)


@pytest.mark.slow
def test_tiers_train_on_it_and_evaluate_finds_the_same_test_set(artasr_command, demo, tmp_path):
    write_timit(demo, tmp_path, str.upper)
    data = ["data=timit", f"data.root={tmp_path / 'TIMIT'}", "data.test_set=core"]
    quick = ["em.iterations=8", "tiers.components=2", "tiers.most_passes=4", f"output={tmp_path / 'run'}"]
    status, printed, _ = artasr_command("train", "experiment=tiers", *data, *quick)
    metrics = json.loads((tmp_path / "run/metrics.json").read_text())
    assert status == 0 and metrics["utterances"] == 10 and metrics["tiers"]["manner"]["accuracy"] > 50
    assert artasr_command("evaluate", tmp_path / "run")[1] in printed
