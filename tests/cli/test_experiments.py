import csv
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import torch

import artasr
from artasr.experiments.composing import CONFIGS, compose_config
from artasr.experiments.settings import Experiment
from artasr.formats.textgrids import read_textgrid
from tests.cli.conftest import QUICK
from tests.tiny_runs import EXPERIMENTS, tiny


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


@pytest.mark.parametrize(
    "path", sorted(CONFIGS.glob("*/*.yaml")), ids=lambda path: f"{path.parent.name}={path.stem}"
)
def test_every_config_composes(path):
    experiment = ["experiment=neural"] if path.parent.name == "encoder" else []
    if path.stem in ("huggingface", "torchaudio"):
        experiment.append(f"{'model.' * bool(experiment)}{path.parent.name}.name=some")
    assert Experiment.from_config(
        compose_config("train", [*experiment, f"{path.parent.name}={path.stem}"])
    ).plan.recipe


@pytest.mark.thorough
@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_every_experiment_trains_and_its_checkpoint_repeats_its_score(experiment, corpus, tmp_path):
    run = artasr.train(*tiny(experiment, corpus)[1:], f"output={tmp_path}")
    assert run.metrics["utterances"] == 4 and not any(
        own.isnan().any() for own in run.recogniser.parameters()
    )
    assert artasr.evaluate(tmp_path)["wer"] == run.metrics["wer"]


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "artasr", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "transcribe" in result.stdout and not any(
        name in result.stderr for name in ("torch", "numpy", "hydra")
    )


def test_the_default_run_learns_the_demo(run):
    assert {"model.ckpt", "config.yaml", "test.ref.trn", "test.hyp.trn", "logs"} < {
        one.name for one in run.iterdir()
    }
    assert (
        metrics(run)["wer"] < 8
        and metrics(run)["words"] == 240
        and metrics(run)["development"]["words"] > 100
    )


def test_evaluate_repeats_the_runs_score(artasr_command, run, tmp_path):
    status, output, _ = artasr_command("evaluate", run / "model.ckpt", f"output={tmp_path}")
    assert status == 0 and f"{metrics(run)['wer']:.2f}%" in output
    assert (tmp_path / "test.hyp.trn").read_text() == (run / "test.hyp.trn").read_text()


def test_evaluate_scores_what_the_model_has_not_heard(artasr_command, train, small_corpus, demo, tmp_path):
    assert train("normalisation.scope=speaker", output="déjà vu (1)")[0] == 0
    run = tmp_path / "déjà vu (1)"
    artasr_command(
        "evaluate", run, f"data.root={small_corpus.rename(tmp_path / 'moved')}", f"output={tmp_path / 'a'}"
    )
    assert (tmp_path / "a/test.ref.trn").read_text() == (run / "test.ref.trn").read_text()
    artasr_command("evaluate", run, "data=folder", f"data.root={demo / 'test'}", f"output={tmp_path / 'b'}")
    assert metrics(tmp_path / "b")["words"] == 240
    # A folder is a speaker to `transcribe` too.
    lines = artasr_command("transcribe", run, demo / "test")[1].splitlines()
    expected = (tmp_path / "b/test.hyp.trn").read_text().splitlines()
    assert sorted("{1} ({0})".format(*line.split("\t")).strip() for line in lines) == sorted(expected)


def test_bad_utterances_do_not_stop_a_run(train, small_corpus, tmp_path):
    broken, unknown, short, *_ = sorted(small_corpus.rglob("*.wav"))
    broken.write_bytes(broken.read_bytes()[:20])
    unknown.with_suffix(".txt").write_text("yes €")
    soundfile.write(short, np.zeros(800), 16_000)
    status, output, messages = train("data.test_share=0")
    assert status == 0 and len(output.splitlines()) == 1 and metrics(tmp_path / "out")["skipped"] == 3
    for cause in (
        f"{broken}: cannot be read",
        f'{unknown}: not in the lexicon: "€"',
        f"{short}: the audio is too short",
    ):
        assert cause in messages and cause in (tmp_path / "out/logs/skipped.txt").read_text()


def test_unknown_words_are_listed_trained_on_and_can_be_corrected(train, small_corpus, tmp_path):
    for path in sorted(small_corpus.rglob("*.txt"))[:2]:
        path.write_text(path.read_text() + " Nope")
    quick, listed = (
        ["data.test_share=0", "development_share=0", "em.iterations=2"],
        tmp_path / "out/unknown_words.txt",
    )
    status, _, messages = train(*quick)
    assert status == 0 and str(listed) in messages and metrics(tmp_path / "out")["skipped"] == 0
    assert listed.read_text().splitlines()[1].startswith("nope\t2\tN ")
    assert (
        train(*quick, "data.unknown_words=skip", output="less")[0] == 0
        and metrics(tmp_path / "less")["skipped"] == 2
    )
    listed.write_text(corrected := "word\tcount\tphones\nnope\t2\tN OW P\n")
    assert train(*quick, f"data.extra_lexicon={listed}", "overwrite=true")[0] == 0
    assert (
        artasr.load(tmp_path / "out").lexicon["nope"] == [("N", "OW", "P")]
        and listed.read_text() == corrected
    )


def test_a_run_repeats_exactly_and_is_not_overwritten_unasked(train, tmp_path):
    train()
    first = (tmp_path / "out/model.ckpt").read_bytes()
    status, _, messages = train("model.components=1")
    assert status == 2 and "overwrite=true" in messages
    assert train("overwrite=true")[0] == 0 and (tmp_path / "out/model.ckpt").read_bytes() == first


def test_training_by_gradient_from_a_flat_start(train, tmp_path):
    assert (
        train(
            "em.iterations=0",
            "gradient.epochs=15",
            "gradient.learning_rate=0.05",
            "gradient.batch_frames=2000",
        )[0]
        == 0
    )
    with (tmp_path / "out/logs/gradient/metrics.csv").open() as file:
        history = [float(row["log_likelihood"]) for row in csv.DictReader(file)]
    assert len(history) == 15 and history[-1] > history[0] + 5


def test_init_takes_the_place_of_em(train, run, tmp_path):
    train(f"init={run / 'model.ckpt'}", output="same")
    train(f"init={run / 'model.ckpt'}", "gradient.epochs=1", "trainer.precision=bf16-mixed", output="tuned")
    given, same, tuned = (
        artasr.load(one).model.mixtures.means for one in (run, tmp_path / "same", tmp_path / "tuned")
    )
    assert torch.equal(same, given) and 0 < (tuned - given).abs().max() < 0.1


def test_timed_phones_without_words_give_a_phone_recogniser(artasr_command, demo, tmp_path):
    for path in sorted(demo.rglob("*.wav"))[::2]:
        shutil.copy(path, tmp_path)
        phones = read_textgrid(path.with_suffix(".TextGrid"))["phones"]
        (tmp_path / f"{path.stem}.lab").write_text("".join("{} {} {}\n".format(*phone) for phone in phones))
    assert (
        artasr_command("train", "data=folder", f"data.root={tmp_path}", *QUICK, f"output={tmp_path / 'out'}")[
            0
        ]
        == 0
    )
    assert metrics(tmp_path / "out")["per"] < 25 and "wer" not in metrics(tmp_path / "out")
    assert artasr.load(tmp_path / "out").align(path, "S  IY").text == "S IY"


def test_a_sweep_passes_on_a_jobs_error(train):
    status, output, messages = train("--multirun", "data.root=/no/such/corpus")
    assert (status, output) == (2, "") and "no such corpus folder" in messages


def test_a_sweep_with_a_config_of_ones_own(train, tmp_path):
    (tmp_path / "mine/features").mkdir(parents=True)
    (tmp_path / "mine/features/coarse.yaml").write_text("defaults: [log_mel, _self_]\nbands: 10\n")
    assert (
        train("--multirun", "features=coarse", "model.states=1,2", "--config-dir", tmp_path / "mine")[0] == 0
    )
    shapes = [artasr.load(tmp_path / "out" / job).model.mixtures.means.shape for job in "01"]
    assert shapes == [(34, 2, 10), (68, 2, 10)]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["data.root=/no/such/corpus"], "/no/such/corpus: no such corpus folder"),
        (["data.root=null"], "data.root=FOLDER"),
        (["data.lexicon=missing.dic"], "missing.dic: no such lexicon"),
        (["data.language_model=bigarm"], "bigram"),
        (["experiment=hnn"], "choose from"),
        (["model.componets=3"], "model.componets"),
        (["model.components=many"], "model.components must be a whole number"),
        (["+model.depth=3"], "depth"),
        (["normalisation.scope=word"], "utterance, speaker, corpus"),
        (["init=missing.ckpt"], "missing.ckpt: cannot read the checkpoint"),
        (["trainer.accelerator=abacus"], "trainer=cpu"),
        (["nonsense"], "KEY=VALUE"),
        (["--multirun", "model.states=0,1,"], "KEY=VALUE"),
    ],
)
def test_a_wrong_call_gets_one_line(train, overrides, message):
    status, output, messages = train(*overrides)
    (line,) = (line for line in messages.splitlines() if not line.startswith("running on"))
    assert (status, output) == (2, "") and message in line
