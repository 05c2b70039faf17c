import csv
import json
import re
import subprocess

import numpy as np
import pytest
import soundfile
import torch
from torch import nn

import artasr
from artasr.cli.main import main
from artasr.decoding.rescoring import fit_weights
from artasr.evaluation.error_rates import count_errors
from artasr.formats.textgrids import read_textgrid
from artasr.recipes.rescoring import free_weights
from tests.conftest import joined

SMALL = ["model.encoder.width=48", "model.encoder.channels=4", "model.encoder.dilations=[1,2]"]
QUICK = [
    "neural.batch_frames=1500",
    "neural.speeds=[1]",
    "aligner.em.iterations=4",
    "aligner.model.components=1",
]
OWN = "tests.cli.test_neural_runs.Samples"


class Samples(nn.Module):
    """Has the interface of torchaudio's pretrained encoders."""

    def __init__(self, width):
        super().__init__()
        self.filters = nn.Conv1d(1, width, 400, 320)

    def forward(self, waveforms, lengths=None):
        return self.filters(waveforms[:, None]).square().log1p().mT, lengths


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


@pytest.fixture(scope="module")
def best_run(demo, tmp_path_factory):
    """A small `best`, whose network has both articulatory options."""
    output = tmp_path_factory.mktemp("best")
    member = [
        "em.iterations=5",
        "model.components=1",
        "mmi.epochs=1",
        "adaptation.rounds=1",
        "adaptation.passes=1",
        "adaptation.components=1",
        "final_passes=0",
    ]
    overrides = ["experiment=best", *SMALL, *QUICK, "neural.epochs=5", "final_passes=1", "rescoring.depth=8"]
    overrides += ["model.bottleneck=12", "neural.tiers.enabled=true"]
    overrides += [f"++rescoring.members.adapted.{one}" for one in member]
    assert main(["train", *overrides, f"output={output}"]) == 0
    return output


def test_the_second_pass_helps_and_its_weights_follow_from_the_development_lists(best_run):
    found, lists = metrics(best_run), torch.load(best_run / "lists.pt", weights_only=True)
    assert found["oracle"]["wer"] <= found["wer"] < found["first_pass"]["wer"] < 30
    assert not lists["development"].keys() & lists["test"].keys()
    scores, errors = ([one[key] for one in lists["development"].values()] for key in ("scores", "errors"))
    weights = fit_weights(scores, errors, free_weights(lists["names"], scores))
    assert dict(zip(lists["names"], weights.tolist(), strict=True)) == pytest.approx(
        dict(found["rescoring_weights"])
    )
    chosen = sum(one["errors"][(one["scores"] @ weights).argmax()] for one in lists["test"].values())
    assert 100 * chosen / found["words"] == pytest.approx(found["wer"])


def test_transcribe_repeats_the_run_and_sclite_agrees_on_its_confidences(
    best_run, artasr_command, demo, tmp_path, program
):
    rows = [
        line.split("\t")
        for line in artasr_command("transcribe", best_run, demo / "test", "--confidences")[1].splitlines()
    ]
    expected = (best_run / "test.hyp.trn").read_text().splitlines()
    assert sorted(f"{text} ({name})".strip() for name, text, _ in rows) == sorted(expected)

    references = sorted(
        re.findall(r"(.*) \((.*)\)", (best_run / "test.ref.trn").read_text()), key=lambda one: one[1]
    )
    (tmp_path / "ref").write_text("".join(f"{name} A all 0 99 {text}\n" for text, name in references))
    words = [
        f"{name} A {place} 1 {word} {value}\n"
        for name, text, values in sorted(rows)
        for place, (word, value) in enumerate(zip(text.split(), values.split(), strict=True))
    ]
    (tmp_path / "hyp").write_text("".join(words))
    files = ["-r", tmp_path / "ref", "stm", "-h", tmp_path / "hyp", "ctm"]
    report = subprocess.check_output([program("sctk"), "sclite", *files, "-o", "sum", "stdout"], text=True)
    theirs = float(re.search(r"Sum/Avg.*\| *(\S+) *\|", report)[1])
    assert metrics(best_run)["confidence_nce"] == pytest.approx(theirs, abs=0.01)


def test_one_checkpoint_aligns_and_gives_tiers_and_paths(best_run, artasr_command, demo, tmp_path):
    path, found = min((demo / "test").rglob("*.wav")), metrics(best_run)
    for command in ("align", "tiers", "articulate"):
        assert artasr_command(command, best_run, path, "--output", tmp_path / command, "--alone")[0] == 0
    ours, true = (
        read_textgrid(one)["words"]
        for one in (tmp_path / "align" / f"{path.stem}.TextGrid", path.with_suffix(".TextGrid"))
    )
    assert np.mean([abs(one.start - other.start) for one, other in zip(ours, true, strict=True)]) < 0.04
    assert len(read_textgrid(tmp_path / "tiers" / f"{path.stem}.TextGrid")) == 6
    assert all(tier["accuracy"] > 60 for tier in found["tiers"].values())
    with (tmp_path / "articulate" / f"{path.stem}.csv").open() as file:
        assert next(csv.reader(file))[1:] == list(artasr.load(best_run).articulator_map.names)
    assert np.mean([one["paths"] for one in found["articulators"].values()]) > 0.5


def test_a_long_recording_gets_words_tiers_paths_and_a_page(best_run, artasr_command, demo, tmp_path):
    paths, model = sorted((demo / "test/f6").glob("*.wav")), artasr.load(best_run)
    audio, truth = joined(paths, {1: 20})
    said = [word.label for word in truth]
    assert count_errors([said], [model.transcribe(audio).text.split()]).rate < 25
    tiers, path, pause = model.tiers(audio), model.articulate(audio), truth[0].start + 10
    assert len(path.values) == len(tiers.posteriors["manner"]) == round(len(audio[0]) / 160)
    assert all(
        one.label == "SIL" for own in tiers.intervals.values() for one in own if one.start < pause < one.end
    )
    alone = model.articulate(paths[0], speaker=model.speaker_statistics(paths)).values[30:-30]
    assert (
        path.values.isfinite().all()
        and np.corrcoef(path.values[30 : 30 + len(alone), 0], alone[:, 0])[0, 1] > 0.9
    )

    soundfile.write(tmp_path / "a.wav", *audio)
    assert artasr_command("view", best_run, tmp_path / "a.wav", "--output", tmp_path / "page.html")[0] == 0
    page = (tmp_path / "page.html").read_text()
    assert page.count('<div class="tier"') == 2 * 8 and page.count("<polyline") == len(path.names)


@pytest.mark.slow
def test_every_papers_model_can_be_a_member_and_changes_no_other(train, tmp_path):
    members = {
        "asynchronous": ["em.iterations=4", "model.components=1", "product.iterations=1"],
        "tiers": [
            "em.iterations=4",
            "model.components=1",
            "tiers.context=false",
            "tiers.components=1",
            "tiers.most_passes=3",
        ],
        "trajectory": [
            "em.iterations=2",
            "model.trajectories=2",
            "trajectory.rounds=0",
            "model.longest_frames=25",
        ],
        "continuity": ["em.iterations=1", "model.map_dimensions=8", "model.codes=16"],
        "production": ["production.epochs=2", "production.hidden=[2]", "production.map.codes=16"],
    }
    common = [
        *SMALL,
        *QUICK,
        "neural.epochs=6",
        "rescoring.depth=5",
        "final_passes=0",
        "rescoring.members.adapted=null",
    ]
    changes = [f"++rescoring.members.{name}.{one}" for name, own in members.items() for one in own]
    status, _, messages = train("experiment=best_with_papers", *common, *changes, output="all")
    assert status == 0, messages
    lists = torch.load(tmp_path / "all/lists.pt", weights_only=True)
    assert lists["names"][4:] == [*list(members)[:-1], "production.shape", "production.energy"]
    assert all(
        one["scores"].isfinite().all() and one["scores"][:, 4:].std(0).min() > 0
        for one in lists["test"].values()
    )
    artasr.load(tmp_path / "all").transcribe(min(tmp_path.rglob("*.wav")))

    assert train("experiment=neural", *common[:-1], output="alone")[0] == 0
    assert (tmp_path / "alone/test.hyp.trn").read_text() == (tmp_path / "all/test.first_pass.trn").read_text()


def test_a_pretrained_encoder_stays_frozen_and_is_imported_only_if_allowed(
    train, artasr_command, run, tmp_path
):
    torch.save((encoder := Samples(8)).state_dict(), tmp_path / "weights.pt")
    own = ["experiment=neural", "encoder=custom", f"model.encoder._target_={OWN}", "+model.encoder.width=8"]
    own += ["features=waveform", "model.takes_waveform=true", "normalisation.scope=none", f"init={run}"]
    own += [f"neural.encoder_weights={tmp_path / 'weights.pt'}", "neural.encoder_learning_rate=0"]
    status, _, messages = train(*own, "neural.epochs=1", "development_share=0", "data.test_share=0")
    assert status == 0, messages
    assert torch.equal(
        artasr.load(tmp_path / "out", allow=[OWN]).model.encoder.filters.weight, encoder.filters.weight
    )
    path = min(tmp_path.rglob("*.wav"))
    status, _, messages = artasr_command("transcribe", tmp_path / "out", path)
    assert status == 2 and f"--allow {OWN}" in messages
    assert artasr_command("transcribe", tmp_path / "out", path, "--allow", OWN)[0] == 0
    status, _, messages = train(*own, "model.encoder.width=9", output="other")
    assert status == 2 and "weights.pt: holds no weights for this encoder" in messages


def test_a_trained_network_goes_on_learning_in_mixed_precision(train, best_run, tmp_path):
    overrides = [
        "experiment=neural",
        f"init={best_run}",
        "neural.epochs=2",
        "neural.learning_rate=0.002",
        "neural.speeds=[1]",
    ]
    assert train(*overrides, "trainer.precision=bf16-mixed", "data.test_share=0")[0] == 0
    before, after = (artasr.load(one).model.output.weight for one in (best_run, tmp_path / "out"))
    assert after.dtype == torch.float32 and 0 < (after - before).abs().max() < 0.1


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["encoder=custom"], "model.encoder._target_="),
        (["model.encoder._target_=no.such.Thing"], "PYTHONPATH"),
        (["+model.encoder.depth=3"], "depth"),
        (["encoder=custom", "model.encoder._target_=torch.nn.Flatten"], "(batch, steps, width)"),
        (["neural.speeds=[9]"], "neural.speeds must be"),
        (["+rescoring.members.extra.seed=1"], "an experiment"),
        (["+rescoring.members.extra.experiment=hnn"], "choose from"),
        (["+rescoring.members.adapted.seed=1"], "shares seed with the run"),
        (["+rescoring.members.adapted.model.componets=1"], "componets"),
        (["+rescoring.members.adapted.mmi.order=1"], "mmi.order must be"),
    ],
)
def test_a_wrong_call_gets_one_line(train, overrides, message):
    status, output, messages = train("experiment=best", *overrides)
    (line,) = (line for line in messages.splitlines() if not line.startswith("running on"))
    assert (status, output) == (2, "") and message in line
