"""Cutting utterances where no model is needed: by their labels' times, or at their pauses."""

from collections.abc import Sequence

from artasr.data.corpus import Utterance
from artasr.errors import InputError
from artasr.features.pauses import LONGEST_WHOLE_SECONDS, MARGIN_SECONDS, find_pieces, frame_powers
from artasr.formats.audio import Clip, read_audio
from artasr.formats.labels import Interval
from artasr.formats.transcripts import as_sentences, is_silence

LONGEST_UTTERANCE_SECONDS = 90  # training's memory grows with the square of the length
_FRAME_SECONDS = 0.01
_UNTYPED_GAP_SECONDS = 0.75


def lasts_over(clip: Clip, seconds: float) -> bool:
    """Return whether a clip exceeds `seconds`. A MATLAB file is taken not to.

    It holds one sentence, and would have to be read whole to tell.
    """
    try:
        return clip.path.suffix.lower() != ".mat" and clip.seconds() > seconds
    except InputError:  # reported when it is read
        return False


def by_labels(utterance: Utterance) -> list[Utterance]:
    """Cut a recording into its timed sentences, each with a little of the pauses around it.

    A short recording is cut only where the text leaves room for untyped speech.
    """
    sentences = utterance.sentences
    if utterance.text is None and utterance.phones:
        sentences = as_sentences(phone for phone in utterance.phones if not is_silence(phone.label))
    if not sentences or utterance.turns:
        return [utterance]
    if not lasts_over(utterance.clip, LONGEST_WHOLE_SECONDS):
        sentences = _without_short_gaps(sentences)
        is_covered = len(sentences) == 1 and sentences[0].start < _UNTYPED_GAP_SECONDS
        if utterance.text is None or (
            is_covered and not lasts_over(utterance.clip, sentences[0].end + _UNTYPED_GAP_SECONDS)
        ):
            return [utterance]
    ends, starts = (
        [-sentences[0].start, *(sentence.end for sentence in sentences)],
        [*(sentence.start for sentence in sentences), float("inf")],
    )
    margins = [min(max(start - end, 0) / 2, MARGIN_SECONDS) for end, start in zip(ends, starts, strict=True)]
    return [
        utterance.part(at + 1, max(start - margins[at], 0), end + margins[at + 1], utterance.text and text)
        for at, (start, end, text) in enumerate(sentences)
    ]


def _without_short_gaps(sentences: Sequence[Interval]) -> tuple[Interval, ...]:
    joined = [sentences[0]]
    for sentence in sentences[1:]:
        if sentence.start - (last := joined[-1]).end < _UNTYPED_GAP_SECONDS:
            joined[-1] = Interval(last.start, max(last.end, sentence.end), f"{last.label} {sentence.label}")
        else:
            joined.append(sentence)
    return tuple(joined)


def by_pauses(utterance: Utterance) -> list[Utterance]:
    """Cut a recording at its pauses, into parts with no transcript."""
    waveform, rate = read_audio(*utterance.clip)
    powers = frame_powers(waveform, int(len(waveform) / rate / _FRAME_SECONDS), rate * _FRAME_SECONDS)
    return [
        utterance.part(number, piece.start * _FRAME_SECONDS, piece.stop * _FRAME_SECONDS, None)
        for number, piece in enumerate(find_pieces(powers, _FRAME_SECONDS), 1)
    ]
