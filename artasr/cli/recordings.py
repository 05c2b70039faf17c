"""The commands that apply a checkpoint to recordings."""

import logging
import re
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from tqdm import tqdm

from artasr.cli.batch import Job, for_each_recording, protect
from artasr.data.corpus import transcript_words
from artasr.decoding.hypothesis import Hypothesis
from artasr.errors import InputError
from artasr.features.pauses import LONGEST_WHOLE_SECONDS
from artasr.formats.annotations import WRITERS, Annotation
from artasr.formats.audio import Clip, read_audio, read_header
from artasr.formats.lexicons import read_lexicon, write_unknown_words
from artasr.formats.paths import write_path
from artasr.formats.text import excerpt
from artasr.formats.transcripts import Transcript, TranscriptFinder
from artasr.graphs.guessing import guess_pronunciations
from artasr.graphs.lexicon import fold
from artasr.recogniser import Recogniser, load
from artasr.recogniser.devices import choose_device
from artasr.recogniser.waveforms import naming

logger = logging.getLogger(__name__)


def transcribe(options: Namespace) -> int:
    recogniser = _open(options, "words")
    if options.lm is not None:
        recogniser.use_language_model(options.lm)
    if options.format and options.output is None:
        raise InputError("--format is for files; add --output DIR")

    def recognised(job: Job) -> Annotation:
        found = recogniser.transcribe(
            job.clip, nbest=options.nbest or 1, confidences=options.confidences, speaker=job.speaker
        )
        for one in found.nbest:
            scores = [f"{one.acoustic_score:.2f}", f"{one.language_score:.2f}"] if options.nbest else []
            if options.confidences:
                scores.append(" ".join(f"{value:.3f}" for value in one.confidences))
            tqdm.write("\t".join([re.sub(r"[\t\n\r]", " ", job.clip.path.stem), one.text, *scores]))
        return _annotation(job.clip, found)

    return _annotate(options, recogniser, recognised)


def align(options: Namespace) -> int:
    recogniser, finder, unknown = _open(options, "words"), TranscriptFinder(), Counter[str]()

    def aligned(job: Job) -> Annotation:
        read_header(job.clip.path)  # a file that is no recording needs no transcript
        found = _annotation(job.clip, _align(recogniser, job, finder.read(job.clip.path), unknown))
        scores = [
            word._replace(label=f"{fit:.2f}")
            for word, fit in zip(found.tiers["words"], found.scores, strict=True)
        ]
        return found._replace(tiers={**found.tiers, "scores": scores}) if options.scores else found

    status = _annotate(options, recogniser, aligned)
    if unknown:
        guesses = guess_pronunciations(recogniser.lexicon, unknown)
        listed = write_unknown_words(options.output, unknown, guesses, options.overwrite, options.lexicon)
        logger.warning(
            "%d word(s), such as %s, are not in the lexicon, so their sounds were guessed; %s lists them. "
            "To change a guess, correct it there and give that file with --lexicon",
            *(len(unknown), excerpt(unknown.most_common(1)[0][0]), listed),
        )
    return status


def tiers(options: Namespace) -> int:
    recogniser = _open(options, "tiers")

    def features(job: Job) -> Annotation:
        found = recogniser.tiers(job.clip, consistent=options.consistent, speaker=job.speaker)
        return Annotation(job.clip.path, found.intervals)

    return _annotate(options, recogniser, features)


def articulate(options: Namespace) -> int:
    recogniser = _open(options, "paths")

    def write(job: Job) -> None:
        found = recogniser.articulate(job.clip, raw=options.raw, speaker=job.speaker)
        write_path(job.targets[0], found.names, found.times.numpy(), found.values.cpu().numpy())

    return for_each_recording(options, recogniser, write, [".csv"])


def view(options: Namespace) -> int:
    from artasr.report.view import check_viewable, write_view

    recogniser, (path,) = _open(options, None), options.paths
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give one recording")
    is_page = options.output.suffix.lower() in (".html", ".htm")
    target = options.output if is_page else options.output / f"{path.stem}.html"

    def write(job: Job) -> None:
        protect([target], options)
        check_viewable(path, read_header(path).seconds)
        found, source = Annotation(path, {}), None
        if len(recogniser.lexicon):
            transcript = Transcript() if options.recognise else TranscriptFinder().read_if_any(path)
            if is_given := transcript.text is not None or (
                transcript.phones and recogniser.lexicon.is_phonetic
            ):
                words = _align(recogniser, job, transcript, Counter())
            else:
                words = recogniser.transcribe(job.clip, confidences=True, speaker=job.speaker)
            found, source = _annotation(job.clip, words), "aligned" if is_given else "recognised"
        if recogniser.tier_model is not None:
            found = found._replace(tiers={**found.tiers, **recogniser.tiers(job.clip).intervals})
        paths = recogniser.articulate(job.clip) if recogniser.model.path_dimensions else None
        write_view(target, *read_audio(*job.clip), found, source, paths)
        print(target)

    return for_each_recording(options, recogniser, write)


def _open(options: Namespace, output: str | None) -> Recogniser:
    recogniser = load(options.checkpoint, options.allow).to(choose_device(options.device))
    if output is not None:
        with naming(options.checkpoint):
            recogniser._require(output)
    if getattr(options, "lexicon", None) is not None:
        _add_words(recogniser, options.lexicon)
    return recogniser


def _add_words(recogniser: Recogniser, path: Path) -> None:
    if recogniser.lexicon.is_phonetic:
        raise InputError(f"{path}: this model aligns phones, not words; leave --lexicon out")
    given, phones = read_lexicon(path), set(recogniser.lexicon.phones)
    usable = [entry for entry in given.entries() if phones.issuperset(entry[1])]
    if lacking := sorted(set(given.phones) - phones):
        problem = f"{path}: the model has no phone {', '.join(lacking[:10])}"
        if not usable:
            raise InputError(f"{problem}; use only {' '.join(sorted(phones)[:80])}")
        logger.warning(
            "%s, so the words that need one are left out; use only %s", problem, " ".join(sorted(phones)[:80])
        )
    recogniser.lexicon = recogniser.lexicon.with_entries(usable)


def _align(recogniser: Recogniser, job: Job, transcript: Transcript, unknown: Counter[str]) -> Hypothesis:
    with naming(job.clip):
        words = transcript_words(transcript, recogniser.lexicon)
    if not words:
        logger.warning("%s: its transcript holds no words, so none is marked; type what is said", job.clip)
    is_timed = transcript.sentences and not recogniser.lexicon.is_phonetic
    sentences = transcript.sentences if is_timed and job.clip.seconds() > LONGEST_WHOLE_SECONDS else None
    found = recogniser.align(job.clip, sentences or words, speaker=job.speaker)
    unknown.update(fold(word) for word in words if word not in recogniser.lexicon)
    if lacking := [word for word, score in zip(found.words, found.word_scores, strict=True) if score == 0]:
        logger.warning(
            "%s: %d word(s) were not found in it, the first %s at %.2f s, so they score 0; check the transcript",
            *(job.clip, len(lacking), excerpt(lacking[0].label), lacking[0].start),
        )
    return found


def _annotation(clip: Clip, found: Hypothesis) -> Annotation:
    bands = {f"band {number}": states for number, states in enumerate(found.streams, 1)}
    own = {"words": found.words, "phones": found.phones, **bands}
    return Annotation(clip.path, own, found.word_scores or found.confidences, clip.channel)


def _annotate(options: Namespace, recogniser: Recogniser, find: Callable[[Job], Annotation]) -> int:
    formats = [] if options.output is None else dict.fromkeys(options.format or ["textgrid"])

    def write(job: Job) -> None:
        found = find(job)
        for name, target in zip(formats, job.targets, strict=True):
            WRITERS[name][1](target, found)

    return for_each_recording(options, recogniser, write, [WRITERS[name][0] for name in formats])
