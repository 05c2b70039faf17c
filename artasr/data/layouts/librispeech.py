"""LibriSpeech: PART/SPEAKER/CHAPTER/SPEAKER-CHAPTER-NUMBER.flac, with a .trans.txt for each chapter."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from artasr.data.corpus import Corpus, Utterance, hold_out
from artasr.errors import InputError
from artasr.formats.notices import Notices
from artasr.formats.recordings import find_recordings
from artasr.formats.text import numbered_lines
from artasr.values import Share

_TRANSCRIPTS = "*/*/[!.]*.trans.txt"


def read_librispeech(
    root: Path | None,
    train: str | Sequence[str] | None = None,
    test: str | Sequence[str] | None = None,
    test_share: Share = 0.1,
) -> Corpus:
    """`train` and `test` each name a part, or several. A lone part is split by speaker, unless it is the `test`."""
    if root is None:
        raise InputError(
            "LibriSpeech is not downloaded for you; get it from openslr.org, and add data.root=FOLDER"
        )
    parts = _find_parts(root)
    if train is None and test is None and len(parts) == 1:
        trained, tested = list(parts), []
    else:
        named = _choose(root, parts, "test", test) if test is not None else []
        trained = _choose(root, parts, "train", train, named)
        tested = _choose(root, parts, "test", test, trained)
    if shared := set(trained) & set(tested):
        raise InputError(f"{root}: data.train and data.test both name {min(shared)}; test on another part")
    if not trained and not tested:
        raise InputError(f"{root}: has no part named like train; choose data.train from {', '.join(parts)}")
    corpus = Corpus([], [], genders=_genders(next(iter(parts.values())).absolute().parent / "SPEAKERS.TXT"))
    corpus.train, corpus.test = (
        [utterance for name in names for utterance in _read_part(parts[name], corpus)]
        for names in (trained, tested)
    )
    if not tested:
        corpus.has_own_split = False
        corpus.train, corpus.test = hold_out(corpus.train, test_share)
    return corpus


def _find_parts(root: Path) -> dict[str, Path]:
    """The root may be the folder of the parts, the one that the archives were unpacked in, or a part itself."""
    for folders in (root.iterdir(), root.glob("LibriSpeech/*"), [root]):
        if parts := {
            folder.resolve().name if folder == root else folder.name: folder
            for folder in sorted(folders)
            if any(folder.glob(_TRANSCRIPTS))
        }:
            return parts
    raise InputError(
        f"{root}: holds no PART/SPEAKER/CHAPTER/*.trans.txt, so it is not LibriSpeech; "
        "set data.root to the folder above train-clean-5 or the like"
    )


def _choose(
    root: Path, parts: dict[str, Path], key: str, given: str | Sequence[str] | None, taken: Sequence[str] = ()
) -> list[str]:
    """List the parts that were named, or else the one whose name begins with `key` and has no other use."""
    if given is None:
        names = [name for name in parts if name.startswith(key) and name not in taken]
        if len(names) > 1:
            raise InputError(f"{root}: has several {key} parts; choose data.{key} from {', '.join(parts)}")
        return names
    names = [given] if isinstance(given, str) else list(dict.fromkeys(given))
    for name in names:
        if name not in parts:
            raise InputError(f'{root}: has no part "{name}"; choose data.{key} from {", ".join(parts)}')
    return names


def _read_part(folder: Path, corpus: Corpus) -> Iterator[Utterance]:
    texts: dict[tuple[Path, str], str] = {}
    for path in sorted(folder.glob(_TRANSCRIPTS)):
        try:
            lines = list(numbered_lines(path))
        except InputError as error:  # one damaged chapter should not stop hundreds of hours
            corpus.skip(error)
            continue
        with Notices(path) as notices:
            for number, line in lines:
                name, *words = line.split()
                if (path.parent, name) in texts:
                    notices.add("line(s) repeat an id, and the last of them counts; keep one", line, number)
                texts[path.parent, name] = " ".join(words)
    recordings = {(path.parent, path.stem): path for path in find_recordings(folder)}
    for chapter, name in sorted(texts.keys() | recordings.keys()):
        if (audio := recordings.get((chapter, name))) is None:
            corpus.skip(
                f"{chapter / name}.flac: is missing; restore it, or take its line out of the .trans.txt"
            )
        elif (chapter, name) not in texts:
            corpus.skip(f"{audio}: has no transcript; add a line for it to the .trans.txt beside it")
        else:
            yield Utterance(name, audio, chapter.parent.name, texts[chapter, name])


def _genders(path: Path) -> dict[str, str]:
    """Read the lines "ID | SEX | ...", if the table is there."""
    with suppress(InputError):
        rows = ([field.strip().lower() for field in line.split("|")] for _, line in numbered_lines(path))
        return {row[0]: row[1] for row in rows if len(row) > 1 and row[1] in ("f", "m")}
    return {}
