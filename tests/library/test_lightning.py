"""Runs from Python, with the loggers, callbacks and trainers of Lightning's users."""

import csv
import json
import logging
import pickle
import signal
import subprocess
import sys

import pytest
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.testing import assert_close

import artasr
from artasr import InputError, Recogniser
from artasr.data import choose_language_model, choose_lexicon, read_corpus
from artasr.errors import Stopped
from artasr.evaluation import count_errors
from artasr.features import MelCepstra, Normaliser
from artasr.models import GaussianHMM
from artasr.training import EMModule, GradientModule, SpeechDataModule
from tests.released import FOLDER, MODELS
from tests.tiny_runs import assert_same_results, results, tiny

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
QUIET = {"accelerator": "cpu", "logger": False, "enable_checkpointing": False, "enable_progress_bar": False}


@pytest.fixture
def train(corpus, tmp_path):
    def call(experiment, *overrides, output="out", **options):
        return artasr.train(
            *tiny(experiment, corpus)[1:], *overrides, f"output={tmp_path / output}", **options
        )

    return call


def passes(run, stage):
    with (run.folder / "logs" / stage / "metrics.csv").open() as file:
        return [float(row["log_likelihood"]) for row in csv.DictReader(file)]


def logged(path, name):
    with path.open() as file:
        return {int(row["step"]): float(row[name]) for row in csv.DictReader(file) if row[name]}


class Watcher(Callback):
    def __init__(self):
        self.stages, self.validated = [], []

    def on_train_start(self, trainer, module):
        self.stages.append(module.stage)

    def on_validation_end(self, trainer, module):
        self.validated.append(float(trainer.callback_metrics["val_loss"]))


def test_a_run_from_python_is_the_commands_and_logs_as_it_goes(
    train, artasr_command, corpus, tmp_path, capsys
):
    run = train("hmm", "em.iterations=10", callbacks=[watcher := Watcher()])
    assert capsys.readouterr().out == ""
    artasr_command(
        *tiny("hmm", corpus),
        "em.iterations=10",
        "logger=none",
        "+trainer.limit_val_batches=0",
        f"output={tmp_path}",
    )
    assert_same_results(run.folder, tmp_path)
    assert not (tmp_path / "lightning_logs").exists()
    assert run.folder == tmp_path / "out" and run.metrics == json.loads(
        (run.folder / "metrics.json").read_text()
    )
    assert_close(run.recogniser.state_dict(), results(run.folder)[0], rtol=0, atol=0)
    assert artasr.evaluate(run.folder)["wer"] == run.metrics["wer"] and not run.recogniser.training
    assert watcher.stages == ["em", "final"] and "pass 10" in (run.folder / "logs/train.log").read_text()
    table = run.folder / "lightning_logs/version_0/metrics.csv"
    assert [-value for value in logged(table, "em/train_loss").values()] == pytest.approx(passes(run, "em"))
    assert list(logged(table, "em/val_loss").values()) == pytest.approx(watcher.validated)
    errors = logged(table, "em/val_wer")
    assert list(errors) == [2, 4, 6, 8, 10] and errors[10] < errors[2]
    assert list(logged(table, "test_wer").values()) == [run.metrics["wer"]]


def test_tensorboard_has_each_stage_beside_a_second_logger(train, tmp_path):
    rates = [
        "+callbacks.rates._target_=lightning.pytorch.callbacks.LearningRateMonitor",
        "+trainer.log_every_n_steps=1",
    ]
    run = train("neural", "logger=[csv,tensorboard]", *rates)
    events = EventAccumulator(str(run.folder / "tensorboard/version_0")).Reload()
    assert {"aligner/aligner/train_loss", "network/val_wer", "final/train_loss", "lr-Muon/pg1"} < set(
        events.Tags()["scalars"]
    )
    assert [-event.value for event in events.Scalars("network/train_loss")] == pytest.approx(
        passes(run, "network")
    )
    assert logged(run.folder / "lightning_logs/version_0/metrics.csv", "network/val_loss")


def test_a_logger_may_be_given_to_the_trainer_or_from_python(train, tmp_path):
    logger = [
        "+trainer.logger._target_=lightning.pytorch.loggers.CSVLogger",
        f"+trainer.logger.save_dir={tmp_path}/a",
    ]
    runs = train("hmm", *logger), train("hmm", output="other", logger=CSVLogger(tmp_path / "b"))
    for run, name in zip(runs, "ab", strict=True):
        assert logged(tmp_path / name / "lightning_logs/version_0/metrics.csv", "em/train_loss")
        assert not (run.folder / "lightning_logs").exists()


def test_a_program_that_has_set_up_logging_keeps_its_levels(train, caplog):
    train("hmm")
    assert "training on" not in caplog.text
    with caplog.at_level(logging.INFO):
        train("hmm", output="heard")
    assert "training on 21 utterances" in caplog.text and "pass 1:" not in caplog.text


def test_max_epochs_and_monitors_apply_to_the_main_stage_alone(train):
    saver = ModelCheckpoint(monitor="val_wer", save_top_k=-1)
    run = train("neural", "+trainer.max_epochs=3", callbacks=[saver, LearningRateMonitor()])
    assert [len(passes(run, stage)) for stage in ("aligner/aligner", "network", "final")] == [4, 3, 1]
    assert len(saver.best_k_models) == len(list(run.folder.rglob("checkpoints/*.ckpt"))) == 3
    shorter = train(
        "hmm", "em.iterations=40", "trainer.max_epochs=4", "callbacks=model_checkpoint", output="shorter"
    )
    assert_same_results(shorter.folder, train("hmm", output="usual").folder)
    assert len(list(shorter.folder.glob("checkpoints/*.ckpt"))) == 1


def test_early_stopping_ends_the_stage_at_the_same_pass_after_a_restart(train):
    class Interrupter(Callback):
        def on_train_epoch_start(self, trainer, module):
            if module.epoch == 2:
                signal.raise_signal(signal.SIGTERM)

    settings = ["em.iterations=20", "callbacks=early_stopping", "callbacks.early_stopping.min_delta=100"]
    whole = train("hmm", *settings)
    assert len(passes(whole, "em")) == 4 and len(passes(whole, "final")) == 1
    with pytest.raises(Stopped):
        train("hmm", *settings, output="stopped", callbacks=[Interrupter()])
    resumed = train("hmm", *settings, output="stopped", logger=False)
    assert "em: resuming in pass 3" in (resumed.folder / "logs/train.log").read_text()
    assert_same_results(whole.folder, resumed.folder)


def test_early_stopping_holds_a_development_set_out_of_fine_tuning(train, run):
    stopper = EarlyStopping("val_wer", min_delta=100, patience=1)
    assert len(passes(train("hmm", f"init={run}", "mmi.epochs=5", callbacks=stopper), "mmi")) == 2


@pytest.mark.parametrize("override", ["logger=null", "+trainer.barebones=true"])
def test_a_run_may_have_no_logger(train, override):
    assert not (train("hmm", override).folder / "lightning_logs").exists()
    assert (train("hmm", output="logged").folder / "lightning_logs").exists()


def test_overfitting_repeats_the_same_batches(train):
    class Batches(Callback):
        def on_train_batch_start(self, trainer, module, batch, index):
            seen.setdefault(module.stage, []).append(batch.index)

    seen = {}
    train("neural", "+trainer.overfit_batches=2", "trainer.max_epochs=3", callbacks=[Batches()])
    assert len(set(seen["network"])) == 2 and seen["network"] == seen["network"][:2] * 3


def test_workers_change_no_result(train):
    assert_same_results(
        train("neural", "datamodule.num_workers=2").folder, train("neural", output="alone").folder
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["callbacks=early_stopping", "development_share=0"], "monitors val_loss"),
        (["callbacks=early_stopping", "callbacks.early_stopping.monitor=val_per"], "val_loss, val_wer"),
        (["callbacks=early_stopping", "callbacks.early_stopping.monitor=val/loss"], "val_loss, val_wer"),
        (["callbacks=early_stopping", "+callbacks.early_stopping.patiense=1"], "patiense"),
        (["+callbacks.mine._target_=torch.nn.ReLU"], "is no Callback"),
        (["+callbacks.mine=EarlyStopping"], "_target_"),
        (["logger.csv._target_=no.such.Logger"], "no.such.Logger cannot be made"),
        (["+callbacks=[{_target_:my.Callback}]"], "callbacks.NAME._target_"),
        (["+trainer.precision=64"], "use 32-true"),
        (["datamodule.num_workers=-1"], "datamodule.num_workers must be"),
    ],
)
def test_a_wrong_logger_or_callback_gets_one_error(train, overrides, message):
    with pytest.raises(InputError, match=message):
        train("hmm", *overrides)


def new_hmm(root):
    corpus, front_end = read_corpus("folder", root), MelCepstra()
    lexicon = choose_lexicon(corpus)
    parts = (
        front_end,
        Normaliser(front_end.dimensions),
        GaussianHMM(lexicon.phones, front_end.dimensions, components=2),
    )
    recogniser = Recogniser(*parts, lexicon, choose_language_model(corpus, lexicon))
    data = SpeechDataModule(corpus, recogniser, batch_frames=900)
    recogniser.model.flat_start(*data.mean_and_variance())
    return recogniser, data


def test_ones_own_trainer_runs_em_as_a_recipe_does_and_resumes(train, corpus, tmp_path):
    recogniser, data = new_hmm(corpus)
    saver = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1)
    trainer = Trainer(**QUIET | {"enable_checkpointing": True}, max_epochs=8, callbacks=[saver])
    trainer.fit(module := EMModule(recogniser), data)
    assert module.history == pytest.approx(passes(train("hmm", "em.iterations=8"), "em"), rel=1e-5)
    found = recogniser.transcribe_all([utterance.audio for utterance in data.development])
    errors = count_errors([utterance.text for utterance in data.development], [one.text for one in found])
    assert float(trainer.callback_metrics["val_wer"]) == pytest.approx(errors.rate)
    assert trainer.validate(module, data, verbose=False)[0]["val_wer"] == pytest.approx(errors.rate)
    other, data = new_hmm(corpus)
    Trainer(**QUIET, max_epochs=8).fit(resumed := EMModule(other), data, ckpt_path=tmp_path / "epoch=3.ckpt")
    assert resumed.history == pytest.approx(module.history, rel=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_ones_own_trainer_fine_tunes_any_checkpoint(name, corpus):
    recogniser = artasr.load(FOLDER / f"format-1/{name}.ckpt")
    data = SpeechDataModule(
        read_corpus("folder", corpus / "test", test_share=0), recogniser, development=0.25
    )
    batch = [utterance.audio for utterance in data.train], [utterance.text for utterance in data.train]
    before, trainer = (
        recogniser.loss(*batch, speakers=["f6"] * len(data.train)),
        Trainer(**QUIET, max_epochs=2),
    )
    trainer.fit(GradientModule(recogniser, schedule=lambda done: 1 - done), data)
    assert recogniser.loss(*batch, speakers=["f6"] * len(data.train)) < before
    assert (
        set(trainer.callback_metrics) == {"train_loss", "val_loss", "val_wer"}
        and not recogniser.model.training
    )
    # Where workers are spawned, as on macOS, they get their dataset in this way.
    dataset = data.train_dataloader().dataset
    assert_close(pickle.loads(pickle.dumps(dataset))[0].features, dataset[0].features)


def test_utterances_with_no_path_are_named_in_one_warning(corpus, caplog):
    recogniser = artasr.load(FOLDER / "format-1/hmm.ckpt")
    data = SpeechDataModule(read_corpus("folder", corpus / "test", test_share=0), recogniser, development=0)
    lengths = sorted(map(data.features.length, data.train))

    def with_two_cut_short(features, graphs, own):
        return recogniser.model.log_likelihood(features, graphs, torch.where(own <= lengths[1], 2, own))

    with caplog.at_level(logging.WARNING, "artasr"):
        Trainer(**QUIET, max_epochs=2).fit(GradientModule(recogniser, objective=with_two_cut_short), data)
    short = ", ".join(sorted(one.name for one in data.train if data.features.length(one) <= lengths[1]))
    assert lengths[1] < lengths[2] and caplog.text.count(f"2 utterance(s), such as {short}, taught") == 1


def test_a_network_is_refused_by_em():
    with pytest.raises(InputError, match="GradientModule"):
        EMModule(artasr.load(FOLDER / "format-1/best.ckpt"))


OWN_DDP = """
import sys, torch
from lightning.pytorch import Trainer
from artasr.training import EMModule
from tests.library.test_lightning import QUIET, new_hmm

recogniser, data = new_hmm(sys.argv[1])
trainer = Trainer(**QUIET, max_epochs=4, devices=2, strategy="ddp")
trainer.fit(module := EMModule(recogniser), data)
torch.save((module.history, module.state_dict()), f"{sys.argv[2]}/{trainer.global_rank}.pt")
trainer.strategy.barrier()
"""


@pytest.mark.thorough
def test_ones_own_ranks_share_the_statistics_of_em(corpus, tmp_path, monkeypatch, request):
    (tmp_path / "own.py").write_text(OWN_DDP)
    monkeypatch.setenv("PYTHONPATH", str(request.config.rootpath))
    subprocess.run([sys.executable, tmp_path / "own.py", corpus, tmp_path], check=True)
    recogniser, data = new_hmm(corpus)
    Trainer(**QUIET, max_epochs=4).fit(alone := EMModule(recogniser), data)
    first, second = (torch.load(tmp_path / f"{rank}.pt") for rank in (0, 1))
    assert_close(first, second, rtol=0, atol=0)
    assert first[0] == pytest.approx(alone.history, rel=0.02)  # Lightning's sampler may repeat a batch


@pytest.mark.thorough
def test_a_scripts_own_callback_stops_both_ranks(train):
    class Stopper(EarlyStopping):
        """A local class, which plain pickle could not send."""

    run = train(
        "hmm", "em.iterations=20", "trainer=cpu_ranks", callbacks=[Stopper("val_loss", min_delta=100)]
    )
    assert len(passes(run, "em")) == 4
    assert len(logged(run.folder / "lightning_logs/version_0/metrics.csv", "em/val_wer")) == 4
