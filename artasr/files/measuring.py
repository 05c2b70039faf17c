"""A table with a row for each phone of some recordings."""

import csv
import io
import logging
import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from artasr.errors import InputError
from artasr.features import acoustics
from artasr.files.aligning import FileAligner, TranscriptOptions, warn_of_doubts
from artasr.files.comparing import by_stem, counterpart, label_files
from artasr.files.finding import find_given
from artasr.files.jobs import FileOptions, run_each
from artasr.files.outputs import protect
from artasr.formats.audio import Clip, read_audio
from artasr.formats.conversations import UNNAMED
from artasr.formats.files import write_text
from artasr.formats.fit_tables import as_text
from artasr.formats.labels import Interval
from artasr.formats.sound_classes import features_of
from artasr.formats.tiers import folded
from artasr.formats.timed_labels import TimedLabels, is_spoken, read_timed_labels
from artasr.formats.transcripts import TranscriptFinder
from artasr.recogniser import Recogniser

logger = logging.getLogger(__name__)

TABLE = "measurements.csv"
_TIERS = ("manner", "place", "voicing", "vowel_type", "vowel_height", "rounding")
_COLUMNS = (
    *("recording", "speaker", "word", "phone", "previous", "next", "start", "end", "duration"),
    *("start_uncertainty", "end_uncertainty", "boundaries", *_TIERS),
)
_WITH_FORMANTS = ("vowel", "approximant", "nasal")
_SAME_SECONDS = 0.001  # a boundary that lies so near the model's has not been corrected
_LEAST_PAUSE_SECONDS = 0.001


class MeasureOptions(NamedTuple):
    aligned: Path | None = None  # a folder of alignments, in place of any beside the recordings
    realign: bool = False  # whether timed phones are passed over
    formant_ceiling: float | None = None


class _Speech(NamedTuple):
    labels: TimedLabels
    spreads: Sequence[tuple[float, float]]  # the model's boundaries, each with its standard deviation
    source: str
    channel: int | None


def measure_files(
    recogniser: Recogniser,
    options: FileOptions,
    transcript_options: TranscriptOptions,
    settings: MeasureOptions,
) -> bool:
    """Write one table for all the recordings. Return whether all went well."""
    is_file = options.output.suffix.lower() in (".csv", ".tsv")
    target = options.output if is_file else options.output / TABLE
    protect([target], options.overwrite)
    recordings, all_found = find_given(options.paths)
    timed = _TimedFiles(recordings, settings)
    aligner, rows = (
        FileAligner(recogniser, transcript_options, options, list(recordings)),
        list[list[object]](),
    )
    if not (has_praat := acoustics.has_praat()):
        logger.warning("pitch and formants are left out; for them, run pip install praat-parselmouth")

    def process(clip: Clip, _: Sequence[Path]) -> None:
        for name, speech in _speech(clip, aligner, timed.of(clip.path)).items():
            own = list(_rows(str(recordings[clip.path]), name or clip.path.absolute().parent.name, speech))
            if has_praat:
                _add_acoustics(own, clip._replace(channel=speech.channel or clip.channel), speech, settings)
            rows.extend(own)

    all_done = run_each(options, recordings, process, [])
    if rows or (all_done and all_found):
        delimiter = "\t" if target.suffix.lower() == ".tsv" else ","
        writer = csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator="\n")
        writer.writerows([_COLUMNS + acoustics.COLUMNS * has_praat, *rows])
        write_text(target, "\ufeff" + text.getvalue())  # the mark tells Excel that it is UTF-8
        logger.info("%s: %d phones", target, len(rows))
    return all_found and all_done


class _TimedFiles:
    """Finds the phones that a file has timed already, which a user may have corrected."""

    def __init__(self, recordings: Mapping[Path, Path], settings: MeasureOptions) -> None:
        self._settings, self._finder = settings, TranscriptFinder()
        self._keys = {
            path: tuple(map(folded, name.with_suffix("").parts)) for path, name in recordings.items()
        }
        self._files = {} if settings.aligned is None else label_files(settings.aligned)
        self._index, self._rivals = by_stem(self._files), dict.fromkeys(self._keys.values())

    def of(self, recording: Path) -> dict[str, TimedLabels]:
        if self._settings.realign:
            return {}
        if self._settings.aligned is None:
            files = list(self._finder.siblings(recording).values())
        else:
            key = counterpart(self._keys[recording], self._index, self._rivals)
            files = [] if key is None else [*self._files[key], recording]
        found = {name: own for name, own in read_timed_labels(files).items() if own.phones}
        if not found and self._settings.aligned is not None:
            raise InputError(
                f"{recording}: has no timed phones in {self._settings.aligned}; align it, or leave it out"
            )
        return found


def _speech(clip: Clip, aligner: FileAligner, timed: Mapping[str, TimedLabels]) -> dict[str, _Speech]:
    if not timed:
        _, turns, found = aligner.align(clip.path)
        for name, own in found.items():
            warn_of_doubts(clip, name if len(found) > 1 else UNNAMED, own)
        return {
            name: _Speech(
                TimedLabels(own.words, own.phones), own.boundary_spreads, "model", turns.channels.get(name)
            )
            for name, own in aligner.written(found).items()
        }
    spreads, channels = {}, {}
    with suppress(InputError):  # the file's phones can be measured without a transcript
        _, turns, found = aligner.align(clip.path)
        names = dict(zip(found, timed if len(found) == len(timed) == 1 else found, strict=True))
        spreads = {names[name]: own.boundary_spreads for name, own in found.items()}
        channels = {names[name]: channel for name, channel in turns.channels.items() if name in names}
    return {
        name: _Speech(own, spreads.get(name, ()), "file", channels.get(name)) for name, own in timed.items()
    }


def _spoken(speech: _Speech) -> list[Interval]:
    return [phone for phone in speech.labels.phones if is_spoken(phone.label)]


def _rows(recording: str, speaker: str, speech: _Speech) -> Iterator[list[object]]:
    phones, words, spreads = _spoken(speech), speech.labels.words, sorted(speech.spreads)

    def uncertainty(time: float) -> object:
        place = bisect_right(spreads, (time + _SAME_SECONDS,)) - 1
        return spreads[place][1] if place >= 0 and abs(spreads[place][0] - time) < _SAME_SECONDS else ""

    def neighbour(first: int, wanted: int) -> str:
        is_next = (
            0 <= first < len(phones) - 1
            and phones[first + 1].start - phones[first].end < _LEAST_PAUSE_SECONDS
        )
        return phones[wanted].label if is_next else ""

    for place, (start, end, label) in enumerate(phones):
        at = bisect_right(words, (start + end) / 2, key=lambda word: word.start) - 1
        word = words[at].label if at >= 0 and (start + end) / 2 <= words[at].end else ""
        texts = recording, speaker, word, label, neighbour(place - 1, place - 1), neighbour(place, place + 1)
        features = features_of(label) or {}
        yield [
            *map(as_text, texts),
            *(round(seconds, 4) for seconds in (start, end, end - start)),
            *(uncertainty(start), uncertainty(end), speech.source),
            *(features.get(tier, "") for tier in _TIERS),
        ]


def _add_acoustics(
    rows: Sequence[list[object]], clip: Clip, speech: _Speech, settings: MeasureOptions
) -> None:
    waveform, rate = read_audio(*clip)
    values = acoustics.measure_acoustics(waveform.numpy(), rate, _spoken(speech), settings.formant_ceiling)
    for row, own in zip(rows, values, strict=True):
        if row[_COLUMNS.index("manner")] not in (*_WITH_FORMANTS, ""):
            own[2:] = math.nan
        row += [round(value, 1) if math.isfinite(value) else "" for value in own.tolist()]
