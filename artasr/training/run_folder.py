"""A run's folder: whether a run may start or resume there, and the log that it keeps."""

import hashlib
import json
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from omegaconf import DictConfig, OmegaConf

from artasr import ranks
from artasr.data.corpus import Corpus
from artasr.errors import InputError
from artasr.formats.files import reason, write_text
from artasr.training.settings import PATH_KEYS, plain

logger = logging.getLogger(__name__)

UNFINISHED = "unfinished"
_JOURNAL_VERSION = 2  # raise it when a recipe's steps, or what they save, change
_FREE_KEYS = ("output", "overwrite", "report", "save_seconds")  # they change no result
# The first release lacked these keys, or had other defaults. A run that it began goes on with its own values.
_FIRST_RELEASE = {"cut_untyped": False, "data.language_model": "bigram"}
_RESULTS = (
    *("model.ckpt", "metrics.json", "config.yaml", "report.html", "analyses.json", "lists.pt"),
    *("test.ref.trn", "test.hyp.trn", "test.first_pass.trn"),
)
_STEP_FILES = "[0-9][0-9][0-9]*-*.*pt"
_AFRESH = "choose another output=, or add overwrite=true"


def protect(output: Path, overwrite: bool) -> None:
    for name in () if overwrite else (*_RESULTS, f"{UNFINISHED}/run.json"):
        if (output / name).exists():
            raise InputError(f"{output}: already holds a {name}; {_AFRESH}")


def saved_config(config: DictConfig) -> DictConfig:
    """With absolute paths, so that it means the same from any folder."""
    resolved = OmegaConf.create(plain(config))
    for key in PATH_KEYS:
        value = OmegaConf.select(resolved, key)
        if key != "output" and value is not None and (path := Path(value).expanduser()).exists():
            OmegaConf.update(resolved, key, str(path.absolute()))
    return resolved


def finished_metrics(config: DictConfig) -> dict[str, Any] | None:
    """Those of the run in `output`, if that is finished, has this config, and is not to be overwritten."""
    output = Path(config.output).expanduser()
    with suppress(OSError, ValueError):
        found = _settings(OmegaConf.load(output / "config.yaml"))
        is_same = _are_same(found, _settings(saved_config(config)))
        if is_same and not config.overwrite and not (output / UNFINISHED / "run.json").exists():
            return json.loads((output / "metrics.json").read_text())
    return None


class RunFolder:
    """A run is unfinished for as long as its folder holds unfinished/run.json, which says what it was given."""

    def __init__(self, config: DictConfig, corpus: Corpus, is_named: bool = True) -> None:
        """A folder that the user did not name has the time in its name, so an earlier one is looked for."""
        self.path, self._overwrite = Path(config.output).expanduser(), config.overwrite
        given = {
            "version": _JOURNAL_VERSION,
            "settings": _settings(saved_config(config)),
            "inputs": _inputs(config, corpus),
        }
        self._given = json.loads(json.dumps(given))
        earlier = [] if is_named else sorted(self.path.parent.glob(f"*/{UNFINISHED}/run.json"))
        for folder in (one.parents[1] for one in earlier):
            if self._matches(_found_in(folder)) and not _is_in_use(folder):
                self.path = folder
        if self._matches(found := _found_in(self.path)) and found and "cut_untyped" not in found["settings"]:
            for key, value in _FIRST_RELEASE.items():
                OmegaConf.update(config, key, found["settings"].get(key, value))

    @property
    def journal(self) -> Path:
        return self.path / UNFINISHED

    def check(self) -> bool:
        """Whether there is a run to resume. Refuses a folder whose contents would be lost."""
        found = _found_in(self.path)
        if found is None:
            protect(self.path, self._overwrite)
        elif not self._matches(found) and not self._overwrite:
            raise InputError(
                f"{self.path}: holds an unfinished run, {_difference(found, self._given)} {_AFRESH}"
            )
        return self._matches(found)

    def _matches(self, found: dict[str, Any] | None) -> bool:
        """Whether this is the same run, with the same inputs."""
        if not found or any(found.get(key) != self._given[key] for key in ("version", "inputs")):
            return False
        return _are_same(found.get("settings", {}), self._given["settings"])

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """The run is finished if the block ends without an error. All ranks enter, and the first does the work."""
        with ExitStack() as held:
            self.path = ranks.by_first(lambda: self._claim(held))
            try:
                yield
            except InputError:
                if ranks.rank() == 0 and not any(
                    self.journal.glob("*.ckpt")
                ):  # so that a wrong setting can be mended
                    self._clear(held)
                raise
            ranks.by_first(lambda: self._clear(held))

    def _claim(self, held: ExitStack) -> Path:
        try:
            for folder in (self.journal, self.path / "logs"):
                folder.mkdir(parents=True, exist_ok=True)
            with suppress(NotImplementedError):  # some file systems have no locks
                held.enter_context(FileLock(self.journal / "lock", timeout=0))
            resumes = self.check()
            stale = [] if resumes else [*self.journal.glob("run.json"), *self.journal.glob(_STEP_FILES)]
            for path in [*stale, *self.path.glob(f".{'?' * 32}.tmp"), *self.journal.glob(".*.tmp")]:
                path.unlink()
            log = _Log(
                self.path / "logs" / "train.log", "a" if resumes else "w", "utf-8", errors="backslashreplace"
            )
        except Timeout as error:
            raise InputError(
                f"{self.path}: another job is training there; stop it, or choose another output="
            ) from error
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be written ({reason(error)}); choose another output="
            ) from error
        held.enter_context(log.attached())
        if resumes:
            logger.info("%s: resuming the unfinished run", self.path)
        else:
            write_text(self.journal / "run.json", json.dumps(self._given, indent=1) + "\n")
        return self.path

    def _clear(self, held: ExitStack) -> None:
        (self.journal / "run.json").unlink(missing_ok=True)
        for path in self.journal.glob(_STEP_FILES):
            path.unlink()
        held.close()
        with suppress(OSError):
            (self.journal / "lock").unlink(missing_ok=True)
            self.journal.rmdir()


class _Log(logging.FileHandler):
    @contextmanager
    def attached(self) -> Iterator[None]:
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        logging.getLogger("artasr").addHandler(self)
        try:
            yield
        finally:
            logging.getLogger("artasr").removeHandler(self)
            with suppress(OSError):
                self.close()

    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported when the next checkpoint cannot be written."""


def _found_in(folder: Path) -> dict[str, Any] | None:
    try:
        return dict(json.loads((folder / UNFINISHED / "run.json").read_text()))
    except OSError:
        return None
    except (ValueError, TypeError):
        return {}


def _is_in_use(folder: Path) -> bool:
    try:
        with suppress(NotImplementedError), FileLock(folder / UNFINISHED / "lock", timeout=0):
            pass
    except OSError:
        return True
    return False


def _difference(found: dict[str, Any], given: dict[str, Any]) -> str:
    if found.get("version") != given["version"]:
        return "which this version of artasr cannot go on with; finish it with the version that began it, or else"
    before, now = _updated(found["settings"], given["settings"]), given["settings"]
    for key in now | before:
        if before.get(key) != now.get(key):
            return f"begun with {key}={before.get(key)} and not {now.get(key)}; set that back to resume it, or else"
    return "begun with other recordings, transcripts or input files; put those back to resume it, or else"


def _are_same(found: dict[str, Any], given: dict[str, Any]) -> bool:
    return _updated(found, given) == given


def _updated(found: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The settings that the first release saved, as the same command gives them today."""
    if "cut_untyped" in found:
        return found
    today = {"cut_untyped": given.get("cut_untyped")} | (
        {"data.tiers": None} if "data.tiers" in given else {}
    )
    if found.get("data.language_model") == "bigram" and given.get("data.language_model") is None:
        today["data.language_model"] = None
    return found | today


def _settings(config: Any) -> dict[str, Any]:
    def flattened(prefix: str, values: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        for key, value in values.items():
            yield from (
                flattened(f"{prefix}{key}.", value)
                if isinstance(value, dict)
                else [(f"{prefix}{key}", value)]
            )

    return {key: value for key, value in flattened("", plain(config)) if key not in _FREE_KEYS}


def _inputs(config: DictConfig, corpus: Corpus) -> str:
    """A digest of the transcripts, the recordings' sizes, and the other files that the run reads."""
    digest = hashlib.sha256()
    for one in (*corpus.train, *corpus.test):
        sizes = [path.stat().st_size for path in (one.audio, one.tracks) if path and path.is_file()]
        digest.update(ascii((one.name, one.speaker, one.text, one.phones, one.clip[1:], sizes)).encode())
    named = [OmegaConf.select(config, key) for key in PATH_KEYS if key not in ("output", "data.root")]
    for name in filter(None, [*named, *config.rescoring.models, corpus.lexicon, corpus.language_model]):
        path = Path(name).expanduser()
        with suppress(OSError), (path / "model.ckpt" if path.is_dir() else path).open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
