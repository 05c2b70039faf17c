"""What the corpora share in which every speaker reads the same prompts, and no split is given."""

from collections.abc import Sequence
from dataclasses import replace

from artasr.data.corpus import Corpus, Utterance, hold_out_sentences
from artasr.errors import InputError


def check_task(task: str) -> None:
    if task not in ("words", "phones"):
        raise InputError(f'data.task must be words or phones, got "{task}"')


def add_readings(corpus: Corpus, readings: Sequence[tuple[str, Utterance]], share: float, task: str) -> None:
    """Split the utterances, each given with its prompt's id, between the corpus's parts."""
    unique: dict[str, tuple[str, Utterance]] = {}
    for prompt, one in readings:
        if one.name in unique:
            corpus.skip(f"{one.audio}: has the name of {unique[one.name][1].audio}; keep one of the two")
        else:
            unique[one.name] = prompt, one if task == "words" else replace(one, text=None)
    prompts, utterances = [pair[0] for pair in unique.values()], [pair[1] for pair in unique.values()]
    corpus.train, corpus.test = hold_out_sentences(utterances, prompts, share)
    corpus.has_own_split = False


def genders_by_initial(corpus: Corpus) -> dict[str, str]:
    initials = {one.speaker: one.speaker[0].lower() for one in corpus.train + corpus.test}
    return {speaker: initial for speaker, initial in initials.items() if initial in "fm"}
