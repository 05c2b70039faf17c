"""Adding a file's pronunciations to a trained recogniser."""

import logging
from pathlib import Path

from artasr.errors import InputError
from artasr.formats.ipa_transcripts import as_ipa_lexicon
from artasr.formats.lexicons import read_lexicon
from artasr.recogniser.first_pass import FirstPass

logger = logging.getLogger(__name__)


def takes_ipa(recogniser: FirstPass) -> bool:
    """Whether its phones are IPA, and its model scores those that it never heard."""
    phones = recogniser.model.topology.phones
    return bool(recogniser.model.table_phones) and 2 * sum(map(str.isupper, phones)) < len(phones)


def add_words(recogniser: FirstPass, path: Path) -> None:
    """Pronunciations with a phone that the model lacks are left out, with a warning.

    A model that reads its transcripts as IPA reads them as this lexicon's words from now on.
    """
    if recogniser.lexicon.is_phonetic:
        raise InputError(f"{path}: this model aligns phones, not words; leave --lexicon out")
    if takes_ipa(recogniser):
        given = as_ipa_lexicon(read_lexicon(path, needs_spaces=False), path, recogniser.model.table_phones)
        recogniser.lexicon = given if recogniser.lexicon.is_ipa else recogniser.lexicon.with_lexicon(given)
        return
    given, phones = read_lexicon(path), set(recogniser.model.topology.plain_names.values())
    if lacking := sorted(set(given.phones) - phones):
        problem, listed = (
            f"{path}: the model has no phone {', '.join(lacking[:10])}",
            " ".join(sorted(phones)[:80]),
        )
        unusable = [word for word, sounds in given.entries() if not phones.issuperset(sounds)]
        if len(unusable) == sum(1 for _ in given.entries()):
            raise InputError(f"{problem}; use only {listed}")
        logger.warning(
            '%s, so %d pronunciation(s) are left out (the first is of "%s"); use only %s',
            *(problem, len(unusable), unusable[0], listed),
        )
    recogniser.lexicon = recogniser.lexicon.with_lexicon(given, phones)
