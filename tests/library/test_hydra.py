"""Configs as Hydra's users write them."""

import json
import re
import sys

import pytest
from hydra import compose, initialize_config_dir
from hydra.utils import instantiate
from omegaconf import OmegaConf

import artasr
from artasr import InputError, registry
from artasr.experiments.composing import CONFIGS, compose_config
from artasr.experiments.settings import Experiment
from tests.tiny_runs import tiny

OWN_MODULE = """
from artasr.data import read_corpus
from artasr.features import LogMel
from artasr.models import GaussianHMM

class OwnHMM(GaussianHMM):
    pass

class OwnBands(LogMel):
    pass

def read_own(root, most: int):
    corpus = read_corpus("folder", root)
    del corpus.train[most:]
    return corpus
"""


def write(folder, **files):
    for name, text in files.items():
        (path := folder / f"{name.replace('__', '/')}.yaml").parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return folder


def test_hydra_itself_instantiates_the_groups_and_a_run_leaves_it_as_it_was(corpus):
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        config = compose("train", ["experiment=neural", "data=folder", f"data.root={corpus}"])
        front_end = instantiate(config.features, sample_rate=16_000)
        model = instantiate(config.model, phones=["SIL", "AA"], dimensions=front_end.dimensions)
        assert (type(front_end), type(model)) == (artasr.features.LogMel, artasr.models.NeuralModel)
        assert json.dumps(model.describe()) and len(instantiate(config.data).train) == 21
        assert compose_config("train", [])["recipe"] == compose("train").recipe == "hmm"


def test_configs_that_name_kinds_as_the_first_release_did_still_train(corpus, tmp_path):
    own = write(
        tmp_path / "mine",
        model__old="kind: hmm\nstates: 1\ncomponents: 2\n",
        features__old="defaults: [log_mel, _self_]\nkind: cepstra\ncepstra: 8\n",
        data__old=f"name: folder\nroot: {corpus}\nlexicon: null\nlanguage_model: null\n",
        experiment__old="""# @package _global_
defaults:
  - hmm
  - override /model: old
  - override /features: old
  - _self_
recipe: environments
note: ${model.kind}-${features.kind}
report: false
em: {iterations: 4}
normalisation: {keep_mean: 4}
model: {kind: environments, member: hmm, environments: 2}
""",
    )
    run = artasr.train("experiment=old", "data=old", f"output={tmp_path / 'out'}", config_dir=own)
    assert (run.recogniser.model.environments, run.recogniser.front_end.dimensions) == (2, 9)
    assert OmegaConf.load(run.folder / "config.yaml").note == "environments-cepstra"
    assert artasr.evaluate(run.folder)["wer"] == run.metrics["wer"]
    member = [
        "experiment=best",
        "+rescoring.members.adapted.model.kind=asynchronous",
        "aligner.features.kind=log_mel",
    ]
    experiment = Experiment.from_config(compose_config("train", member))
    assert experiment.members["adapted"].settings.model.target is artasr.models.AsynchronousHMM
    assert experiment.plan.settings.aligner.features.target is artasr.features.LogMel


def test_targets_of_ones_own_train_and_are_not_imported_unasked(corpus, tmp_path, monkeypatch):
    (tmp_path / "own_parts.py").write_text(OWN_MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    known = dict(registry._KINDS)
    monkeypatch.setattr(registry, "_KINDS", dict(known))
    own = write(tmp_path / "mine", data__own=f"_target_: own_parts.read_own\nroot: {corpus}\nmost: 12\n")
    targets = ["model._target_=own_parts.OwnHMM", "features=log_mel", "features._target_=own_parts.OwnBands"]
    run = artasr.train(
        "data=own", *targets, "em.iterations=3", "report=false", f"output={tmp_path}/out", config_dir=own
    )
    assert "training on 12 utterances" in (run.folder / "logs/train.log").read_text()
    with pytest.raises(InputError, match=r"data\.most must be a valid integer"):
        artasr.train("data=own", "data.most=many", config_dir=own)
    del sys.modules["own_parts"]
    monkeypatch.setattr(registry, "_KINDS", known)
    with pytest.raises(InputError, match="--allow"):
        artasr.load(run.folder)
    with pytest.raises(InputError, match="not imported unasked"):
        artasr.evaluate(run.folder)
    assert "own_parts" not in sys.modules
    assert type(artasr.load(run.folder, allow=["own_parts.OwnHMM"]).model).__name__ == "OwnHMM"
    assert artasr.evaluate(run.folder, "data=own", config_dir=own)["wer"] == run.metrics["wer"]
    del sys.modules["own_parts"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("em.iterations=1.5", "em.iterations must be a whole number from 0 up, got 1.5"),
        ("em=3", "em"),
        ("~em.iterations", "the config has no em.iterations"),
        ("overwrite=no", "overwrite must be true or false"),
        ("features.bands=0", "features.bands must be a whole number from 1 up"),
        ("aligner.model.states=true", "aligner.model.states must be"),
        ("data=folder data.test_share=2", "data.test_share must be at least 0 and below 1"),
        ("experiment=trajectory model.points=0", "model.points must be"),
        ("experiment=neural neural.masking.band_share=1", "neural.masking.band_share must be"),
        ("experiment=production production.model.smoothing=-1", "production.model.smoothing must be"),
        (
            "experiment=best +rescoring.members.adapted.mmi.order=1",
            "rescoring.members.adapted.mmi.order must be",
        ),
        ("recipe=neural", "the config has no neural"),
        ("recipe=hnn", "choose from adapt, asynchronous"),
        ("model._target_=torch.nn.Linear", "is no AcousticModel"),
        ("model._target_=no.such.Model", "PYTHONPATH"),
        ("model.kind=hnn", "choose from asynchronous"),
    ],
)
def test_a_wrong_setting_is_named_before_any_work(overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Experiment.from_config(compose_config("train", overrides.split()))


def test_optuna_minimises_the_development_error(artasr_command, corpus, tmp_path):
    space = ["em.iterations=range(1,12)", "model.variance_floor=tag(log,interval(0.001,0.5))"]
    fixed = [override for override in tiny("hmm", corpus) if not override.startswith("em.iterations")]
    status, output, messages = artasr_command(
        *fixed, "sweep=optuna", "hydra.sweeper.n_trials=3", *space, f"output={tmp_path}"
    )
    assert status == 0, messages
    errors = [
        json.loads((tmp_path / job / "metrics.json").read_text())["development"]["wer"] for job in "012"
    ]
    best, found = errors.index(min(errors)), OmegaConf.load(tmp_path / "optimization_results.yaml")
    assert len(set(errors)) > 1 and found.best_value == pytest.approx(errors[best])
    assert (
        found.best_params["em.iterations"] == OmegaConf.load(tmp_path / f"{best}/config.yaml").em.iterations
    )
    assert output.splitlines()[-1].startswith(
        f"lowest development error, {errors[best]:.2f}%: {tmp_path / str(best)}"
    )
    assert (tmp_path / f"{best}/lightning_logs/version_0/metrics.csv").is_file()
