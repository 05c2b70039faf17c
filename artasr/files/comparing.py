"""Comparing a folder of alignments with a folder of references."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from artasr.errors import InputError
from artasr.evaluation.boundaries import boundary_metrics
from artasr.formats.files import list_files
from artasr.formats.notices import Notices
from artasr.formats.text import excerpt
from artasr.formats.tiers import folded
from artasr.formats.timed_labels import LABEL_SUFFIXES, TimedLabels, is_timit, read_timed_labels

logger = logging.getLogger(__name__)

_SHARED_SENTENCES = ("sa1", "sa2")  # everyone in TIMIT reads them, so by custom they do not count
_UNPAIRED = "reference(s) have no alignment of the same name, so they do not count"
_UNTIMED = (
    'file(s) have no tier of single words or phones, so they do not count; name those "words" and "phones"'
)

Key = tuple[str, ...]  # the folded folders and stem


def compare(reference: str | PathLike[str], aligned: str | PathLike[str]) -> dict[str, Any]:
    """Measure the boundary errors of alignments, as `artasr compare` does.

    Args:
        reference: a folder of TextGrids, ELAN files, TIMIT's .phn and .wrd, or timed .lab files; or one such file.
        aligned: the same for the alignments. Files are paired by their stems, and as many of their folders as it takes.

    Returns:
        For "phones" and "words", the "mean_ms" error, the percentage "within_20_ms", the median "bias_ms" and the
            number of "boundaries". "classes" has the same for each class of boundary. "recordings" counts the pairs,
            and "failed" the files that could not be read.
    """
    folders = Path(reference), Path(aligned)
    references, alignments = map(label_files, folders)
    if all(folder.is_file() for folder in folders):
        alignments = dict(zip(references, alignments.values(), strict=True))
    pairs, recordings, failed = list[tuple[TimedLabels, TimedLabels]](), 0, 0
    index = by_stem(alignments)
    with Notices(folders[0]) as notices:
        for key, files in references.items():
            other = counterpart(key, index, references)
            try:
                if not (expected := read_timed_labels(files)):
                    if other is not None:
                        notices.add(_UNTIMED, str(files[0]))
                elif key[-1] in _SHARED_SENTENCES and any(is_timit(own.phones) for own in expected.values()):
                    continue
                elif other is None:
                    notices.add(_UNPAIRED, str(files[0]))
                elif not (found := read_timed_labels(alignments[other])):
                    notices.add(_UNTIMED, str(alignments[other][0]))
                else:
                    pairs += _by_speaker(expected, found, alignments[other][0])
                    recordings += 1
            except InputError as error:
                logger.error("%s", error)
                failed += 1
    if not (metrics := boundary_metrics(pairs)):
        raise InputError(
            f"{folders[1]}: has no timed words or phones that {folders[0]} has too; "
            "give the reference's folder, and then the --output of `artasr align`"
        )
    return metrics | {"recordings": recordings, "failed": failed}


def label_files(folder: Path) -> dict[Key, list[Path]]:
    """Group the files by recording, with those of labels first. A recording with no labels is left out."""
    if not folder.exists():
        raise InputError(f"{folder}: no such file or folder; check the path")
    root, groups = folder if folder.is_dir() else folder.parent, defaultdict(list)
    for path in list_files(folder) if folder.is_dir() else [folder]:
        groups[tuple(map(folded, path.relative_to(root).with_suffix("").parts))].append(path)
    for files in groups.values():
        files.sort(key=lambda path: path.suffix.lower() not in LABEL_SUFFIXES)
    if not (
        found := {key: files for key, files in groups.items() if files[0].suffix.lower() in LABEL_SUFFIXES}
    ):
        raise InputError(f"{folder}: holds no TextGrid, .eaf, .phn, .wrd or .lab file; check the path")
    return found


def by_stem(groups: Mapping[Key, object]) -> dict[str, list[Key]]:
    index = defaultdict(list)
    for key in groups:
        index[key[-1]].append(key)
    return index


def counterpart(key: Key, index: Mapping[str, Sequence[Key]], rivals: Mapping[Key, object]) -> Key | None:
    """Find the one file whose path is this one, ends with it, or is its ending and no other's of the `rivals`."""
    candidates = index.get(key[-1], ())
    if key in candidates:
        return key

    def fits(own: Key, other: Key) -> bool:
        return all(left == right for left, right in zip(own[::-1], other[::-1], strict=False))

    fitting = [other for other in candidates if fits(key, other)]
    is_clear = (
        len(fitting) == 1 and sum(fits(rival, fitting[0]) for rival in rivals if rival[-1] == key[-1]) == 1
    )
    return fitting[0] if is_clear else None


def _by_speaker(
    expected: Mapping[str, TimedLabels], found: Mapping[str, TimedLabels], path: Path
) -> Iterator[tuple[TimedLabels, TimedLabels]]:
    if len(expected) == len(found) == 1:
        yield from zip(expected.values(), found.values(), strict=True)
        return
    named = {folded(speaker): own for speaker, own in found.items()}
    for speaker, own in expected.items():
        if folded(speaker) in named:
            yield own, named[folded(speaker)]
        else:
            logger.warning(
                "%s: has no tiers of speaker %s, who does not count; name them alike", path, excerpt(speaker)
            )
