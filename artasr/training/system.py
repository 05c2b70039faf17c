"""Training all that a checkpoint holds: a first pass, the models that rescore it, and their weights."""

import logging
import zlib
from dataclasses import replace

import torch
from omegaconf import DictConfig, OmegaConf

from artasr.errors import InputError
from artasr.recogniser.second_pass import Scorer
from artasr.training.recipes import RECIPES
from artasr.training.recipes.adaptation import adapt_to_speakers
from artasr.training.recipes.contexts import tie_contexts
from artasr.training.recipes.rescoring import add_second_pass, as_scorer, check_development, stored_scorers
from artasr.training.settings import plain, wants_second_pass
from artasr.training.workbench import Workbench

logger = logging.getLogger(__name__)


def train_system(bench: Workbench) -> None:
    """No model hears the development speakers until every weight has been chosen on them."""
    members = {name: own for name, own in bench.config.rescoring.members.items() if own is not None}
    for config in (bench.config, *members.values()):
        if config.recipe not in RECIPES:
            raise InputError(f'there is no recipe "{config.recipe}"; choose from {", ".join(RECIPES)}')
    if wants_second_pass(bench.config):
        check_development(bench)
    stored = stored_scorers(bench)
    benches = {name: _member_bench(bench, name, own) for name, own in members.items()}
    _train_model(bench)
    scorers = [*bench.scorers, *(_train_member(name, own) for name, own in benches.items()), *stored]
    if scorers:
        add_second_pass(bench, scorers)
    for name, own in {"": bench, **(benches if bench.config.final_passes else {})}.items():
        _seed(bench, f"{name} final")
        own.run_final_stages()


def _train_model(bench: Workbench) -> None:
    if bench.is_new and bench.config.adaptation.enabled:
        adapt_to_speakers(bench)
    if bench.is_new and bench.config.contexts.variants > 1:
        tie_contexts(bench)
    RECIPES[bench.config.recipe](bench)


def _member_bench(leader: Workbench, name: str, own: DictConfig) -> Workbench:
    """It is made before any training, so that a wrong setting shows at once."""
    config = OmegaConf.create(plain(leader.config) | plain(own) | {"init": None})
    config.features.sample_rate = config.features.sample_rate or leader.recogniser.front_end.sample_rate
    if config.recipe == "production":  # it reads the first pass's alignments
        config.features.shift_seconds = leader.recogniser.front_end.frame_seconds
    corpus = replace(leader.corpus, train=leader.everything, skipped=[])
    with torch.random.fork_rng([]):
        _seed(leader, name)
        return Workbench(config, corpus, leader.fitter.within(name), leader)


def _train_member(name: str, bench: Workbench) -> Scorer:
    logger.info("training %s, for the second pass", name)
    _seed(bench, f"{name} training")
    _train_model(bench)
    scorer = bench.scorers[0] if bench.scorers else as_scorer(name, bench.recogniser)
    scorer.name = name
    return scorer


def _seed(bench: Workbench, part: str) -> None:
    """Each part has its own random numbers, so that adding a member changes no other model."""
    torch.manual_seed(zlib.crc32(f"{bench.config.seed} {part}".encode()))
