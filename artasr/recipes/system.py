"""Training all that a checkpoint holds: a first pass, the models that rescore it, and their weights."""

import logging
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import torch

from artasr.errors import InputError
from artasr.evaluation.lists import ScoredList
from artasr.recipes.adaptation import train_adapting_normaliser
from artasr.recipes.contexts import with_contexts
from artasr.recipes.plans import ModelPlan
from artasr.recipes.pronunciations import learn_pronunciations
from artasr.recipes.recipe import Context, Leader, Trained
from artasr.recipes.rescoring import RescoringSettings, as_scorer, development_lists, fit_second_pass
from artasr.recogniser import Recogniser
from artasr.recogniser.second_pass import Scorer, SecondPass
from artasr.training import SpeechDataModule, StageTrainer

logger = logging.getLogger(__name__)


class _Member(NamedTuple):
    plan: ModelPlan
    recogniser: Recogniser
    data: SpeechDataModule


def train_system(
    plan: ModelPlan,
    recogniser: Recogniser,
    data: SpeechDataModule,
    trainer: StageTrainer,
    context: Context,
    rescoring: RescoringSettings,
    member_plans: Mapping[str, ModelPlan],
    stored: Sequence[Scorer],
    seed: int,
) -> tuple[Trained, dict[str, ScoredList]]:
    """Train the first pass and the members, and give the recogniser any second pass, with the `stored` scorers too.

    No model hears the development speakers until every weight has been tuned on them.

    Returns:
        What the first pass's recipe made, and the development lists on which any second pass was fitted.
    """
    if context.is_rescored:
        _check_development(data, context.init)
    # The members are made before any training, so that a wrong setting shows at once.
    members = {
        name: _new_member(name, member, recogniser, data, seed) for name, member in member_plans.items()
    }
    trained = _train_model(plan, recogniser, data, trainer, context)
    scorers, finishes = [trained.scorer] if trained.scorer else [], {}
    as_member = Context(context.alignments, leader=Leader(recogniser, data, context.init), is_rescored=True)
    for name, member in members.items():
        logger.info("training %s, for the second pass", name)
        _seed(seed, f"{name} training")
        member.recogniser.to(trainer.device)
        result = _train_model(*member, trainer.within(name), as_member)
        scorers.append(result.scorer or as_scorer(name, member.recogniser))
        scorers[-1].name, finishes[name] = name, result.finish
    lists = {}
    if scorers or stored:
        recogniser.second_pass = SecondPass([*scorers, *stored], rescoring.depth).to(trainer.device)
        lists = development_lists(data, trainer)
        trained = replace(
            trained, metrics=trained.metrics | fit_second_pass(rescoring, recogniser, lists, data)
        )
    _seed(seed, " final")
    trained = trained.finished()
    for name, finish in finishes.items() if plan.settings.final_passes else ():
        _seed(seed, f"{name} final")
        finish()
    return trained, lists


def _train_model(
    plan: ModelPlan, recogniser: Recogniser, data: SpeechDataModule, trainer: StageTrainer, context: Context
) -> Trained:
    settings, alignments = plan.settings, context.alignments
    if settings.learn_pronunciations and context.leader is None:
        learn_pronunciations(recogniser, alignments, data)
    if settings.adaptation.enabled and not context.init:
        recogniser.normaliser = train_adapting_normaliser(
            settings.adaptation, recogniser, data, trainer, alignments, settings.em.batch_frames
        )
    if settings.contexts.variants > 1 and not context.init:
        recogniser.model = with_contexts(settings.contexts, recogniser.model, data, trainer, alignments)
    return plan.recipe.train(recogniser, data, trainer, context) or Trained()


def _check_development(data: SpeechDataModule, init: str | None) -> None:
    if not data.development:
        raise InputError("rescoring needs development utterances for its weights; raise development_share")
    if init:
        logger.warning(
            "%s: if it was trained on the development set, its lists there are too clean to fit the weights on; "
            "train it with final_passes=0 and the same seed",
            init,
        )


def _new_member(
    name: str, plan: ModelPlan, first: Recogniser, first_data: SpeechDataModule, seed: int
) -> _Member:
    """A member has the first pass's lexicon and development set, and by default its sample rate."""
    features = plan.settings.features
    if features.arguments.get("sample_rate", 0) is None:
        features = features.having(sample_rate=first.front_end.sample_rate)
    if plan.recipe.rescores:
        features = features.having(shift_seconds=first.front_end.frame_seconds)
    corpus = replace(first_data.corpus, train=first_data.utterances, skipped=[])
    with torch.random.fork_rng([]):
        _seed(seed, name)
        recogniser = replace(plan.settings, features=features).build(
            corpus.train, first.lexicon, first.language_model
        )
    recogniser.front_end.to(first.front_end.window.device)  # a pretrained one fills the cache from there
    data = first_data.like(corpus, recogniser, uses_transcripts=plan.settings.transcripts != "ignored")
    return _Member(plan, recogniser, data)


def _seed(seed: int, part: str) -> None:
    """Each part has its own random numbers, so that adding a member changes no other model."""
    torch.manual_seed(zlib.crc32(f"{seed} {part}".encode()))
