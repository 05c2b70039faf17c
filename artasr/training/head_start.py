"""Computing features on the other cores, while this process imports Lightning."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import torch
from omegaconf import DictConfig

from artasr import progress
from artasr.data.corpus import Corpus
from artasr.data.feature_cache import FeatureCache
from artasr.data.parts import LONGEST_UTTERANCE_SECONDS, lasts_over
from artasr.errors import InputError
from artasr.training.preparation import choose_front_end

_RECORDINGS_PER_HELPER = 128


@contextmanager
def extracting_ahead(config: DictConfig, corpus: Corpus) -> Iterator[None]:
    """The helpers only fill the cache, so the run loses nothing if they fail. Only a new process is safe to fork."""
    is_new = sys.platform == "linux" and "lightning" not in sys.modules and config.init is None
    count = min(torch.get_num_threads() - 1, len(corpus.train) // _RECORDINGS_PER_HELPER) if is_new else 0
    helpers = [
        multiprocessing.get_context("fork").Process(
            target=_extract, args=(config, corpus, os.getpid()), daemon=True
        )
        for _ in range(count)
    ]
    for helper in helpers:
        helper.start()
    try:
        yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.join()


def _extract(config: DictConfig, corpus: Corpus, parent: int) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    torch.set_num_threads(1)
    progress.follow(True)
    with suppress(InputError):  # the run itself will meet it
        cache = FeatureCache(choose_front_end(config.features, corpus.train), corpus.noise)
        for part in (corpus.train, corpus.test):
            clips = [one.clip for one in part if not lasts_over(one.clip, LONGEST_UTTERANCE_SECONDS)]
            cache.entries(clips, goes_on=lambda: os.getppid() == parent)
