import json

import pytest
import torch

import artasr
from artasr.errors import InputError
from artasr.evaluation.error_rates import count_errors
from artasr.experiments.composing import compose_config
from artasr.experiments.configs import flattened
from artasr.experiments.settings import Experiment
from artasr.experiments.sizing import sized
from artasr.formats.labels import Interval
from artasr.graphs import Lexicon
from artasr.recipes.pronunciations import pause_probability, with_counted_pronunciations
from tests.tiny_runs import EXPERIMENTS, tiny, tiny_corpus


def at(hours, *overrides):
    return flattened(sized(compose_config("train", overrides), hours)[0])


def test_models_grow_with_the_corpus():
    for experiment, key in (("adapted", "contexts.variants"), ("neural", "model.encoder.width")):
        sizes = [at(hours, f"experiment={experiment}")[key] for hours in (0.7, 5, 300)]
        assert sizes == sorted(set(sizes))
    assert at(5, "experiment=best")["rescoring.members.adapted.contexts.variants"] > 3
    assert [at(hours, "experiment=best")["rescoring.members.adapted.mmi.epochs"] for hours in (1, 5)] == [
        2,
        0,
    ]


def test_a_pretrained_encoders_channels_are_never_warped():
    encoder = "encoder=huggingface", "model.encoder.name=any"
    own, pretrained = (at(5, "experiment=neural", *more) for more in ((), encoder))
    assert own["neural.masking.band_warp"] > pretrained["neural.masking.band_warp"] == 0
    assert own["neural.epochs"] > pretrained["neural.epochs"]


@pytest.mark.parametrize(("experiment", "strides"), [("continuity_neural", [2, 3]), ("tiers_neural", [2, 2])])
def test_the_fine_encoder_takes_the_searchs_steps_once_those_are_longer(experiment, strides):
    assert [at(hours, f"experiment={experiment}")["model.encoder.stride"] for hours in (0.7, 5)] == strides


@pytest.mark.parametrize("key", ["decoding.max_active", "decoding.max_word_ends"])
def test_only_the_plain_network_has_the_narrow_search(key):
    pretrained = at(5, "experiment=neural", "encoder=huggingface", "model.encoder.name=any")
    assert at(5, "experiment=neural")[key] < at(5, "experiment=best")[key] == pretrained[key]


def test_what_was_chosen_stays_even_if_it_is_the_usual_value(tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/own.yaml").write_text(
        "# @package _global_\ndefaults: [adapted, _self_]\ncontexts: {variants: 4}"
    )
    assert sized(compose_config("train", ["experiment=own"], tmp_path), 5)[0]["contexts"]["variants"] == 4
    for override in ("contexts.variants=3", "by_hours=null", "by_hours.contexts.variants=null"):
        assert at(5, "experiment=adapted", override)["contexts.variants"] == 3
    key = "rescoring.members.adapted.contexts.variants"
    assert at(5, "experiment=best", f"+{key}=3")[key] == 3
    with pytest.raises(InputError, match=r"by_hours\.contexts\.variants must list pairs"):
        Experiment.from_config(
            compose_config("train", ["experiment=adapted", "by_hours.contexts.variants=7"])
        )


@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_every_experiment_has_valid_settings_at_every_size(experiment):
    config = compose_config("train", [f"experiment={experiment}"])
    assert sized(config, 1) == (config, {})
    for hours in (0.05, 5, 500):
        plan = Experiment.from_config(sized(config, hours)[0]).plan
        assert plan.settings.model.build(phones=["SIL", "A"], dimensions=[40, 40]).topology.phones


@pytest.mark.parametrize("experiment", ["adapted_mmi", "neural"])
def test_the_settings_for_five_hours_train_and_recognise(experiment, demo, tmp_path):
    corpus = tiny_corpus(demo, tmp_path / "corpus")
    arguments = tiny(experiment, corpus)[1:]
    small = {argument.partition("=")[0] for argument in arguments}
    large = sized(compose_config("train", [f"experiment={experiment}"]), 5)[1]
    changes = [f"{key}={json.dumps(value)}" for key, value in large.items() if key not in small]
    if experiment == "neural":  # enough steps to learn its training set
        changes += ["neural.epochs=40", "model.encoder.width=64", "neural.masking.time_masks_per_second=0"]
    run = artasr.train(*arguments, *changes, f"output={tmp_path / 'run'}")
    loaded = artasr.load(run.folder)
    assert loaded.silence_probability != 0.5
    heard = sorted(corpus.glob("train/*/*.wav"))
    found = loaded.transcribe_all(heard, speakers=[path.parent.name for path in heard])
    said = [path.with_suffix(".txt").read_text().split() for path in heard]
    assert count_errors(said, [hypothesis.text.split() for hypothesis in found]).rate < 45
    assert artasr.evaluate(run.folder)["wer"] == run.metrics["wer"]
    if experiment == "neural":
        assert loaded.model.reduced_rate.topology.num_columns > 2 * len(loaded.lexicon.phones)
        (evidence,) = loaded.model.evidence(torch.zeros(30, loaded.front_end.dimensions))
        assert len(evidence.scores) == 3 * len(evidence.reduced)
    else:
        assert loaded.normaliser.projection.any() and loaded.model.topology.has_word_positions


def test_a_run_for_alignment_trains_on_everything_and_recognises_nothing(demo, tmp_path, monkeypatch):
    monkeypatch.setattr(artasr.decoding.Decoder, "search", None)
    corpus = tiny_corpus(demo, tmp_path / "corpus")
    (tmp_path / "text.txt").write_text("The zebra runs. The zebra stands.")
    arguments = [
        *tiny("best", corpus)[1:],
        f"data.root={corpus / 'train'}",
        "recognition=false",
        f"data.language_text={tmp_path / 'text.txt'}",
        "report=true",
    ]
    run = artasr.train(*arguments, f"output={tmp_path / 'run'}")
    assert "wer" not in run.metrics and len(run.recogniser.training_fingerprints) == 21
    assert "zebra" not in map(str.lower, run.recogniser.language_model.words)
    audio = next((corpus / "test").rglob("*.wav"))
    text = audio.with_suffix(".txt").read_text()
    assert run.recogniser.align(audio, text).text.split() == text.split()


def test_pronunciations_and_pauses_are_counted():
    def timed(*labels):
        return [Interval(start, start + 1, label) for start, label in enumerate(labels)]

    lexicon = Lexicon([("a", "X"), ("a", "Y"), ("b", "X"), ("b", "Y")], [1, 0.5, 1, 0.25])
    words, phones = timed("A", "", "a", "a"), timed("Y", "SIL", "Y", "X")
    utterances = [([word for word in words if word.label], phones)] * 10
    learned = with_counted_pronunciations(lexicon, utterances)
    assert list(learned.probabilities()) == pytest.approx([11, 20.5, 1, 0.25])
    assert pause_probability(utterances, 0.1) == pytest.approx((10 + 2) / (20 + 20))
