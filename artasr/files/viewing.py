"""Writing the page that shows all that a recogniser finds in one recording."""

from pathlib import Path

from artasr.files.aligning import TranscriptOptions, Transcripts, annotate, warn_of_doubts
from artasr.formats.annotations import Annotation
from artasr.formats.audio import Clip, read_audio, read_header
from artasr.formats.conversations import UNNAMED, Conversation
from artasr.recogniser import Recogniser
from artasr.report.view import check_viewable, write_view


def view_recording(
    recogniser: Recogniser, clip: Clip, target: Path, options: TranscriptOptions, recognise: bool = False
) -> None:
    """The words are those of the transcript beside the recording, unless there is none or `recognise` is set."""
    check_viewable(clip.path, read_header(clip.path).seconds)
    found, source = Annotation(clip.path, {}), None
    if len(recogniser.lexicon):
        found, source = _words(recogniser, clip, options, recognise)
    if recogniser.tier_model is not None:
        found = found._replace(tiers={**found.tiers, **recogniser.tiers(clip).intervals})
    paths = recogniser.articulate(clip) if recogniser.model.path_dimensions else None
    write_view(target, *read_audio(*clip), found, source, paths)


def _words(
    recogniser: Recogniser, clip: Clip, options: TranscriptOptions, recognise: bool
) -> tuple[Annotation, str]:
    """Give the timed words and phones, and whether they were aligned or recognised."""
    transcripts = Transcripts(recogniser, options, clip.channel)
    given = Conversation() if recognise else transcripts.conversation(clip.path)
    if not (given.turns or (given.phones and (options.are_phones or recogniser.lexicon.is_phonetic))):
        return annotate(clip, {UNNAMED: recogniser.transcribe(clip, confidences=True)}, {}), "recognised"
    _, aligner = transcripts.take(clip.path)
    found = aligner.align({})
    for speaker, alignment in found.items():
        warn_of_doubts(clip, speaker if len(found) > 1 else UNNAMED, alignment)
    return annotate(clip, found, aligner.channels), "aligned"
