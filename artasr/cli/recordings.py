"""The commands that apply a checkpoint to recordings."""

import re
from argparse import Namespace
from collections.abc import Callable

from tqdm import tqdm

from artasr.cli.aligning import Transcripts, align, annotate, warn_of_doubts
from artasr.cli.batch import Job, for_each_recording
from artasr.cli.models import open_recogniser
from artasr.cli.outputs import chosen_formats, protect, write_annotation, write_beside_inputs
from artasr.errors import InputError
from artasr.formats.annotations import Annotation
from artasr.formats.audio import Clip, read_audio, read_header
from artasr.formats.conversations import UNNAMED, Conversation
from artasr.formats.paths import write_path
from artasr.recogniser import Recogniser

__all__ = ["align", "articulate", "tiers", "transcribe", "view"]


def transcribe(options: Namespace) -> int:
    recogniser = open_recogniser(options, Recogniser.require_words)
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
        return annotate(job.clip, {UNNAMED: found}, {})

    return _annotate(options, recogniser, recognised)


def tiers(options: Namespace) -> int:
    recogniser = open_recogniser(options, Recogniser.require_tiers)

    def features(job: Job) -> Annotation:
        found = recogniser.tiers(job.clip, consistent=options.consistent, speaker=job.speaker)
        return Annotation(job.clip.path, found.intervals)

    return _annotate(options, recogniser, features)


def articulate(options: Namespace) -> int:
    recogniser = open_recogniser(options, Recogniser.require_paths)

    def write(job: Job) -> None:
        found = recogniser.articulate(job.clip, raw=options.raw, speaker=job.speaker)
        table = found.names, found.times.numpy(), found.values.cpu().numpy()
        write_beside_inputs(job.targets[0], job.clip.path, lambda path: write_path(path, *table))

    return for_each_recording(options, recogniser, write, [".csv"])


def view(options: Namespace) -> int:
    from artasr.report.view import check_viewable, write_view

    recogniser, (path,) = open_recogniser(options, None), options.paths
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give one recording")
    is_page = options.output.suffix.lower() in (".html", ".htm")
    target = options.output if is_page else options.output / f"{path.stem}.html"

    def write(job: Job) -> None:
        protect([target], options)
        check_viewable(path, read_header(path).seconds)
        found, source = Annotation(path, {}), None
        if len(recogniser.lexicon):
            found, source = _words(recogniser, job.clip, options)
        if recogniser.tier_model is not None:
            found = found._replace(tiers={**found.tiers, **recogniser.tiers(job.clip).intervals})
        paths = recogniser.articulate(job.clip) if recogniser.model.path_dimensions else None
        write_view(target, *read_audio(*job.clip), found, source, paths)
        print(target)

    return for_each_recording(options, recogniser, write)


def _words(recogniser: Recogniser, clip: Clip, options: Namespace) -> tuple[Annotation, str]:
    """The transcript's words if there is one, or else those that are recognised; and which of the two they are."""
    transcripts = Transcripts(recogniser, options)
    given = Conversation() if options.recognise else transcripts.conversation(clip.path)
    if not (given.turns or (given.phones and (options.phones or recogniser.lexicon.is_phonetic))):
        return annotate(clip, {UNNAMED: recogniser.transcribe(clip, confidences=True)}, {}), "recognised"
    _, aligner = transcripts.take(clip.path)
    found = aligner.align({})
    for speaker, one in found.items():
        warn_of_doubts(clip, speaker if len(found) > 1 else UNNAMED, one)
    return annotate(clip, found, aligner.channels), "aligned"


def _annotate(options: Namespace, recogniser: Recogniser, find: Callable[[Job], Annotation]) -> int:
    formats = chosen_formats(options)

    def write(job: Job) -> None:
        write_annotation(find(job), list(formats), job.targets)

    return for_each_recording(options, recogniser, write, list(formats.values()))
