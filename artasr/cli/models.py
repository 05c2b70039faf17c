"""Opening the checkpoint that a command was given."""

import logging
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from artasr.errors import InputError
from artasr.formats.lexicons import read_lexicon
from artasr.recogniser import Recogniser, load
from artasr.recogniser.devices import choose_device
from artasr.recogniser.waveforms import naming

logger = logging.getLogger(__name__)


def open_recogniser(options: Namespace, require: Callable[[Recogniser], object] | None) -> Recogniser:
    """On its device and with any further words. `require` refuses one that cannot serve the command."""
    recogniser = load(options.checkpoint, options.allow).to(choose_device(options.device))
    if require is not None:
        with naming(options.checkpoint):
            require(recogniser)
    if getattr(options, "lexicon", None) is not None:
        if options.phones:
            raise InputError(
                f"{options.lexicon}: a transcript of phones needs no lexicon; leave --lexicon out"
            )
        _add_words(recogniser, options.lexicon)
    return recogniser


def _add_words(recogniser: Recogniser, path: Path) -> None:
    if recogniser.lexicon.is_phonetic:
        raise InputError(f"{path}: this model aligns phones, not words; leave --lexicon out")
    given, phones = read_lexicon(path), set(recogniser.model.topology.plain_names.values())
    if lacking := sorted(set(given.phones) - phones):
        problem, listed = (
            f"{path}: the model has no phone {', '.join(lacking[:10])}",
            " ".join(sorted(phones)[:80]),
        )
        unusable = [word for word, own in given.entries() if not phones.issuperset(own)]
        if len(unusable) == sum(1 for _ in given.entries()):
            raise InputError(f"{problem}; use only {listed}")
        logger.warning(
            '%s, so %d pronunciation(s) are left out (the first is of "%s"); use only %s',
            *(problem, len(unusable), unusable[0], listed),
        )
    recogniser.lexicon = recogniser.lexicon.with_lexicon(given, phones)
