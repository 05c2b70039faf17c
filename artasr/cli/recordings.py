"""The commands that apply a checkpoint to recordings. Each returns the exit status."""

import re
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from artasr.errors import InputError
from artasr.files.aligning import TranscriptOptions, align_files, annotate
from artasr.files.jobs import FileOptions, Job, for_each_recording
from artasr.files.outputs import protect, suffixes_of, write_annotation, write_beside_inputs
from artasr.formats.annotations import Annotation
from artasr.formats.conversations import UNNAMED
from artasr.formats.paths import write_path
from artasr.formats.phone_notation import ARPABET, ARPABET_TO_IPA, IPA, PLAIN, in_notation
from artasr.recogniser import Recogniser, load
from artasr.recogniser.added_words import add_words, takes_ipa
from artasr.recogniser.checkpoint import load_for_aligning
from artasr.recogniser.devices import choose_device
from artasr.recogniser.waveforms import naming


def transcribe(options: Namespace) -> int:
    recogniser = _open(options, Recogniser.require_words)
    if options.lm is not None:
        recogniser.use_language_model(options.lm)
    if options.format and options.output is None:
        raise InputError("--format is for files; add --output DIR")
    notation = _notation(options, recogniser)

    def recognised(job: Job) -> Annotation:
        best = recogniser.transcribe(
            job.clip, nbest=options.nbest or 1, confidences=options.confidences, speaker=job.speaker
        )
        for found in best.nbest:
            scores = [f"{found.acoustic_score:.2f}", f"{found.language_score:.2f}"] if options.nbest else []
            if options.confidences:
                scores.append(" ".join(f"{value:.3f}" for value in found.confidences))
            tqdm.write("\t".join([re.sub(r"[\t\n\r]", " ", job.clip.path.stem), found.text, *scores]))
        best = replace(best, phones=in_notation(best.words, best.phones, notation))
        return annotate(job.clip, {UNNAMED: best}, {})

    return _annotate(options, recogniser, recognised)


def align(options: Namespace) -> int:
    recogniser = _open(options, Recogniser.require_words, load_for_aligning)
    transcripts = _transcript_options(options, recogniser)
    return (
        0
        if align_files(recogniser, _file_options(options), transcripts, _formats(options), options.scores)
        else 1
    )


def measure(options: Namespace) -> int:
    from artasr.files.measuring import MeasureOptions, measure_files

    recogniser = _open(options, Recogniser.require_words, load_for_aligning)
    settings = MeasureOptions(options.aligned, options.realign, options.formant_ceiling)
    transcripts = _transcript_options(options, recogniser)
    return 0 if measure_files(recogniser, _file_options(options), transcripts, settings) else 1


def tiers(options: Namespace) -> int:
    recogniser = _open(options, Recogniser.require_tiers)

    def features(job: Job) -> Annotation:
        found = recogniser.tiers(job.clip, consistent=options.consistent, speaker=job.speaker)
        return Annotation(job.clip.path, found.intervals)

    return _annotate(options, recogniser, features)


def articulate(options: Namespace) -> int:
    recogniser = _open(options, Recogniser.require_paths)

    def write(job: Job) -> None:
        found = recogniser.articulate(job.clip, raw=options.raw, speaker=job.speaker)
        table = found.names, found.times.numpy(), found.values.cpu().numpy()
        write_beside_inputs(job.targets[0], job.clip.path, lambda path: write_path(path, *table))

    return _for_each(options, recogniser, write, [".csv"])


def view(options: Namespace) -> int:
    from artasr.files.viewing import view_recording  # matplotlib is slow to import

    recogniser, (path,) = _open(options), options.paths
    transcripts = _transcript_options(options, recogniser)
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give one recording")
    is_page = options.output.suffix.lower() in (".html", ".htm")
    target = options.output if is_page else options.output / f"{path.stem}.html"

    def write(job: Job) -> None:
        protect([target], options.overwrite)
        view_recording(recogniser, job.clip, target, transcripts, options.recognise)
        print(target)

    return _for_each(options, recogniser, write)


def _open(
    options: Namespace,
    require: Callable[[Recogniser], object] | None = None,
    loader: Callable[[Path, Sequence[str]], Recogniser] = load,
) -> Recogniser:
    """Load the checkpoint onto its device. `require` refuses one that cannot serve the command."""
    recogniser = loader(options.checkpoint, options.allow).to(choose_device(options.device))
    if require is not None:
        with naming(options.checkpoint):
            require(recogniser)
    return recogniser


def _transcript_options(options: Namespace, recogniser: Recogniser) -> TranscriptOptions:
    """This also gives the recogniser the words of any --lexicon."""
    if options.lexicon is not None:
        if options.phones:
            raise InputError(
                f"{options.lexicon}: a transcript of phones needs no lexicon; leave --lexicon out"
            )
        add_words(recogniser, options.lexicon)
    return TranscriptOptions(
        options.tier or (), options.phones, options.lexicon, _notation(options, recogniser)
    )


def _notation(options: Namespace, recogniser: Recogniser) -> str:
    """A transcript of phones has no words whose stress could be looked up."""
    asked, are_phones = getattr(options, "notation", None), getattr(options, "phones", False)
    if asked in (None, PLAIN):
        return PLAIN if asked or are_phones else recogniser.notation
    if asked == IPA and takes_ipa(recogniser):
        return PLAIN
    if not any(phone in ARPABET_TO_IPA for phone in recogniser.model.topology.phones if len(phone) > 1):
        raise InputError(f"{options.checkpoint}: its phones are not ARPAbet's; leave --notation out")
    if asked == ARPABET and (are_phones or recogniser.lexicon.is_phonetic):
        raise InputError("a transcript of phones has no words to take the stress from; leave --notation out")
    return asked


def _file_options(options: Namespace) -> FileOptions:
    return FileOptions(
        options.paths, options.output or Path(), options.overwrite, options.channel, options.alone
    )


def _formats(options: Namespace) -> list[str]:
    return [] if options.output is None else list(dict.fromkeys(options.format or ["textgrid"]))


def _for_each(
    options: Namespace, recogniser: Recogniser, process: Callable[[Job], None], suffixes: Sequence[str] = ()
) -> int:
    return 0 if for_each_recording(_file_options(options), recogniser, process, suffixes) else 1


def _annotate(options: Namespace, recogniser: Recogniser, find: Callable[[Job], Annotation]) -> int:
    formats = _formats(options)
    return _for_each(
        options,
        recogniser,
        lambda job: write_annotation(find(job), formats, job.targets),
        suffixes_of(formats),
    )
