"""Every problem in a corpus that can be seen before training."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import median_high
from typing import Any

import numpy as np

from artasr.data.corpus import Corpus, Utterance
from artasr.data.language_models import LanguageModels
from artasr.data.tracks import tracks_at_frames
from artasr.data.vocabulary import Vocabulary, choose_vocabulary
from artasr.decoding.alignment import check_room
from artasr.errors import InputError
from artasr.experiments.settings import Experiment
from artasr.features import FrontEnd
from artasr.features.bandwidth import bandwidth, narrow_band_problem
from artasr.features.front_end import POWER_FLOOR
from artasr.features.pauses import MARGIN_SECONDS
from artasr.formats.audio import AUDIO_SUFFIXES, read_audio
from artasr.formats.files import find_files
from artasr.formats.notices import Notices
from artasr.formats.prose.reading import text_files
from artasr.formats.text import excerpt
from artasr.formats.transcripts import TRANSCRIPT_SUFFIXES, TranscriptFinder
from artasr.graphs import Topology
from artasr.graphs.lexicon import fold
from artasr.progress import progress
from artasr.recipes.settings import front_end_for

_CLIPPED_SHARE = 0.01
_LABEL_SLACK_SECONDS = 0.1
_NOT_TRANSCRIPTS = ("readme", "licen", "copying", "notes", "lexicon", "unknown_words")


def find_problems(experiment: Experiment, corpus: Corpus) -> Iterator[str]:
    """Yield the corpus's problems, apart from the recordings that were skipped when it was opened."""
    utterances, vocabulary, errors = corpus.train + corpus.test, None, list[InputError]()
    run, settings = experiment.run, experiment.plan.settings
    if not corpus.train:
        yield f"{run.label}: holds nothing to train on; check data.root"
    try:
        continued = experiment.load_init()[1]
        vocabulary = choose_vocabulary(
            corpus, continued.lexicon if continued else None, run.events, errors.append
        )
        LanguageModels(corpus, vocabulary.lexicon)
    except InputError as error:
        errors.append(error)
    yield from map(str, errors)

    front_end, states = (
        front_end_for(settings.features, corpus.train),
        settings.model.arguments.get("states", 1),
    )
    topology = vocabulary and Topology.left_to_right(vocabulary.lexicon.phones, states)
    bandwidths: dict[Utterance, float] = {}
    for utterance in progress(utterances, "checking"):
        try:
            waveform, rate = read_audio(*utterance.clip)
        except InputError as error:
            yield str(error)
            seconds = None
        else:
            seconds, bandwidths[utterance] = (
                len(waveform) / rate,
                min(bandwidth(waveform, rate), front_end.sample_rate / 2),
            )
            yield from (
                f"{utterance.clip}: {problem}" for problem in _of_sound(utterance, waveform.numpy(), seconds)
            )
        if settings.transcripts == "required" or utterance.is_transcribed:
            yield from (
                f"{utterance.clip}: {problem}"
                for problem in _of_words(utterance, seconds, vocabulary, topology, front_end)
            )
        if utterance.tracks is not None and seconds is not None:
            try:
                tracks_at_frames(
                    corpus, utterance, round(seconds / front_end.frame_seconds), front_end.frame_seconds
                )
            except InputError as error:
                yield str(error)
    usual_hz = median_high(bandwidths.values() or [0])
    for utterance, bandwidth_hz in bandwidths.items():
        if narrow := narrow_band_problem(bandwidth_hz, usual_hz):
            yield f"{utterance.clip}: {narrow}"
    if vocabulary is not None:
        yield from _of_unknown_words(utterances, vocabulary)
    if run.data["name"] == "folder":
        yield from _of_stray_transcripts(Path(run.data["root"]).expanduser(), run.data)


def _of_sound(utterance: Utterance, samples: np.ndarray, seconds: float) -> Iterator[str]:
    lowest, highest = samples.min(), samples.max()
    if (highest - lowest) ** 2 <= 4 * POWER_FLOOR:
        yield "is silent; check the recording, and data.channel"
    elif (
        clipped := np.mean((samples == lowest) | (samples == highest))
    ) > _CLIPPED_SHARE and highest - lowest > 1:
        yield f"{clipped:.0%} of its samples are clipped; it is used as it is, but a quieter recording would do better"
    timed = [*(utterance.phones or ()), *(utterance.sentences or ())]
    end = (
        max((interval.end for interval in timed), default=0)
        if utterance.end is None
        else utterance.end - utterance.start - MARGIN_SECONDS
    )
    if end > seconds + _LABEL_SLACK_SECONDS:
        yield f"its times run {end - seconds:.2f} s or more past its end; check that the labels belong to it"


def _of_words(
    utterance: Utterance,
    seconds: float | None,
    vocabulary: Vocabulary | None,
    topology: Topology | None,
    front_end: FrontEnd,
) -> Iterator[str]:
    if not utterance.is_transcribed:
        yield f"has no transcript; put its words in {utterance.audio.stem}.txt beside it, or in its corpus's list"
    elif vocabulary is not None and topology is not None:
        try:
            with Notices(utterance.audio) as notices:
                tokens = utterance.tokens(lexicon := vocabulary.lexicon, notices)
            if not tokens:
                yield "its transcript holds no words; type what is said, or remove the recording"
            elif seconds is not None:
                known = [
                    token for token in tokens if all(word[1] or word.label in lexicon for word in token[0])
                ]
                frames = round(seconds / front_end.frame_seconds)
                check_room(known, frames, front_end.frame_seconds, lexicon, topology)
        except InputError as error:
            yield str(error)


def _of_unknown_words(utterances: Sequence[Utterance], vocabulary: Vocabulary) -> Iterator[str]:
    first: dict[str, Utterance] = {}
    for utterance in utterances if vocabulary.unknown else ():
        try:
            for word in utterance.words(vocabulary.lexicon):
                first.setdefault(fold(word), utterance)
        except InputError:  # it has been reported
            continue
    for word, count in vocabulary.unknown.most_common():
        guess = vocabulary.guesses.get(word)
        effect = (
            f"is guessed to be {' '.join(guess)}" if guess else "cannot be guessed, so it is not trained on"
        )
        yield (
            f"{first[word].clip if word in first else 'the corpus'}: {excerpt(word)} ({count} in all) is not in the "
            f"lexicon and {effect}; correct the spelling, or add it with data.extra_lexicon=FILE"
        )


def _of_stray_transcripts(root: Path, data: Mapping[str, Any]) -> Iterator[str]:
    finder = TranscriptFinder()
    used = {path for recording in find_files(root, AUDIO_SUFFIXES) for path in finder.files_of(recording)}
    named = {
        Path(str(data.get(key))).expanduser().resolve()
        for key in ("lexicon", "extra_lexicon", "language_model", "speakers")
    }
    if text := data.get("language_text"):
        named.update(path.resolve() for path in text_files(text))
    for path in find_files(root, TRANSCRIPT_SUFFIXES):
        if (
            path not in used
            and path.resolve() not in named
            and not path.name.lower().startswith(_NOT_TRANSCRIPTS)
        ):
            yield f"{path}: has no recording of the same name; rename one of the two, or remove it"
