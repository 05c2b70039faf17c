"""TIMIT: PART/REGION/SPEAKER/SENTENCE.WAV with .PHN and .TXT beside it, in upper or lower case."""

from pathlib import Path

from artasr.data.corpus import Corpus, Utterance
from artasr.errors import InputError
from artasr.formats.notices import Notices
from artasr.formats.recordings import find_recordings
from artasr.formats.transcripts import TranscriptFinder
from artasr.values import Switch

# Two men and a woman from each dialect region, as the corpus's documentation lists them.
_CORE_SPEAKERS = (
    "mdab0 mwbt0 felc0 mtas1 mwew0 fpas0 mjmp0 mlnt0 fpkt0 mlll0 mtls0 fjlm0 "
    "mbpm0 mklt0 fnlp0 mcmj0 mjdh0 fmgd0 mgrt0 mnjm0 fdhc0 mjln0 mpam0 fmld0"
)


def read_timit(
    root: Path | None, test_set: str = "full", train_on_sa: Switch = True, task: str = "phones"
) -> Corpus:
    """Everyone reads the two SA sentences, so they are never tested."""
    if root is None:
        raise InputError("TIMIT is licensed, so it cannot be downloaded; add data.root=FOLDER")
    if test_set not in ("full", "core") or task not in ("phones", "words"):
        raise InputError("data.test_set must be full or core, and data.task phones or words")
    if not (recordings := _recordings(root)):
        raise InputError(
            f"{root}: holds no TRAIN/DR1/SPEAKER/SA1.WAV or the like, so it is not TIMIT; "
            "set data.root to the folder above TRAIN and TEST"
        )
    corpus, finder = Corpus([], []), TranscriptFinder()
    for (speaker, sentence), path in recordings.items():
        part = path.parts[-4].lower()
        if sentence.startswith("sa") and (part == "test" or not train_on_sa):
            continue
        if part == "test" and test_set == "core" and speaker not in _CORE_SPEAKERS.split():
            continue
        try:
            text, phones, _ = finder.read(path)
            if (phones if task == "phones" else text) is None:
                raise InputError(f"{path}: has no {task}; put its .PHN and .TXT files beside it")
        except InputError as error:
            corpus.skip(error)
            continue
        utterance = Utterance(
            f"{speaker}_{sentence}", path, speaker, text if task == "words" else None, phones
        )
        (corpus.train if part == "train" else corpus.test).append(utterance)
        corpus.genders[speaker] = speaker[0]
    return corpus


def _recordings(root: Path) -> dict[tuple[str, str], Path]:
    """Each speaker's recording of each sentence."""
    found: dict[tuple[str, str], Path] = {}
    others = []
    for path in find_recordings(root):
        parts = [part.lower() for part in path.relative_to(root).parts]
        is_placed = len(parts) >= 4 and parts[-4] in ("train", "test") and "." not in path.stem
        if not is_placed or found.setdefault((parts[-2], path.stem.lower()), path) != path:
            others.append(path)
    with Notices(root) as notices:
        for path in others if found else ():
            # Some copies hold each recording twice, with the second converted to SA1.WAV.wav.
            taken = found.get((path.parent.name.lower(), path.name.lower().partition(".")[0]))
            if taken is None or taken.parent != path.parent:
                notices.add(
                    "recording(s) are copies, or do not lie like TRAIN/DR1/SPEAKER/SA1.WAV, so they are left out",
                    str(path.relative_to(root)),
                )
    return found
