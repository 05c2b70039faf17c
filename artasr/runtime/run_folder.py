"""A run's folder: whether a run may start or resume there, and the log that it keeps."""

import json
import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from artasr.errors import InputError
from artasr.formats.files import reason, write_text
from artasr.formats.locks import Lock
from artasr.runtime import ranks

logger = logging.getLogger(__name__)

UNFINISHED = "unfinished"
_JOURNAL_VERSION = 2  # raise it when a recipe's steps, or what they save, change
# These change no result.
_FREE_KEYS = re.compile(
    r"(output|overwrite|report|save_seconds|(trainer\.)?logger|datamodule\.num_workers|data\.url"
    r"|trainer\.(accelerator|devices|num_nodes|strategy))($|\.)"
)
# The first release lacked these keys.
_ADDED_KEYS = re.compile(
    r"cut_untyped$|data\.(tiers|lexicon|language_model)$|datamodule\.|trainer\.(check_val_every_n_epoch|max_epochs)$"
    r"|(.*\.)?(model|features|data)\._(target|recursive)_$"
    r"|recognition$|rescoring\.language_model$|(.*\.)?(by_hours(\.|$)|(learn_pronunciations|lda_frames|refine|word_positions"
    r"|lattice_beam|max_word_ends|lexicon_weight|subsampling|gated_width|band_warp|variance_prior_frames|most_frames"
    r"|acoustic_lookahead|short_share|pause_share|fine_times|mmi_weight|stretch)$|(degradation|teacher)\.)"
    r"|noise\.(kind|band_share)$|(.*\.)?(model\.differences|masking\.band_(dropout|swap))$"
)
# And it had other defaults for these. A run that it began goes on with its own values.
_FIRST_RELEASE = {
    "cut_untyped": False,
    "data.language_model": "bigram",
    "by_hours": None,
    "aligner.most_frames": None,
}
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


def is_unfinished(folder: Path) -> bool:
    return (folder / UNFINISHED / "run.json").exists()


def are_same_settings(saved: Mapping[str, Any], given: Mapping[str, Any]) -> bool:
    """Whether two runs' settings, by their dotted keys, lead to the same result."""
    return not _differences(saved, given)


class RunFolder:
    """A run is unfinished for as long as its folder holds unfinished/run.json, which says what it was given.

    Args:
        settings: the config's values, by their dotted keys.
        inputs: a digest of all that the run reads.
        is_named: false if the folder's name holds the time. The same run is then looked for beside it.

    Attributes:
        earlier_defaults: the values that a run must go on with, since an earlier release began it.
    """

    def __init__(
        self, path: Path, settings: Mapping[str, Any], inputs: str, overwrite: bool, is_named: bool = True
    ) -> None:
        self.path, self._overwrite, self.earlier_defaults = path, overwrite, dict[str, Any]()
        self._given = json.loads(
            json.dumps({"version": _JOURNAL_VERSION, "settings": settings, "inputs": inputs})
        )
        self._is_named = is_named
        self._lock: Lock | None = None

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
        return are_same_settings(found.get("settings", {}), self._given["settings"])

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """The run is finished if the block ends without an error. All ranks enter, and the first does the work."""
        with ExitStack() as held:
            self.path, self.earlier_defaults = ranks.by_first(lambda: self._claim(held))
            try:
                yield
            except InputError:
                # With no training to lose, the folder is cleared, so that a wrong setting can be mended.
                if ranks.rank() == 0 and not any(self.journal.glob("*.ckpt")):
                    self._clear(held)
                raise
            ranks.by_first(lambda: self._clear(held))

    def _claim(self, held: ExitStack) -> tuple[Path, dict[str, Any]]:
        try:
            self._lock = self._take_earlier_folder() or self._take_own_folder()
            held.callback(self._lock.release)
            (self.path / "logs").mkdir(exist_ok=True)
            resumes = self.check()
            stale = [] if resumes else [*self.journal.glob("run.json"), *self.journal.glob(_STEP_FILES)]
            for path in [*stale, *self.path.glob(f".{'?' * 32}.tmp"), *self.journal.glob(".*.tmp")]:
                path.unlink()
            log = _Log(
                self.path / "logs" / "train.log", "a" if resumes else "w", "utf-8", errors="backslashreplace"
            )
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be written ({reason(error)}); choose another output="
            ) from error
        held.enter_context(log.attached())
        if resumes:
            logger.info("%s: resuming the unfinished run", self.path)
        else:
            write_text(self.journal / "run.json", json.dumps(self._given, indent=1) + "\n")
        saved = (_found_in(self.path) or self._given)["settings"]
        is_earlier = "cut_untyped" not in saved
        return self.path, {key: saved.get(key, value) for key, value in _FIRST_RELEASE.items() if is_earlier}

    def _take_earlier_folder(self) -> Lock | None:
        """Move to the newest folder in which this run was begun and no job is at work, if there is one."""
        earlier = [] if self._is_named else sorted(self.path.parent.glob(f"*/{UNFINISHED}/run.json"))
        for folder in (found.parents[1] for found in reversed(earlier)):
            with suppress(OSError):
                if self._matches(_found_in(folder)) and (lock := _taken(folder)):
                    self.path = folder
                    return lock
        return None

    def _take_own_folder(self) -> Lock:
        self.journal.mkdir(parents=True, exist_ok=True)
        if (lock := _taken(self.path)) is None:
            raise InputError(
                f"{self.path}: another job is training there; stop it, or choose another output="
            )
        return lock

    def check_held(self) -> None:
        """Refuse to go on in a folder that another job has taken over."""
        if self._lock is not None and self._lock.is_lost:
            raise InputError(
                f"{self.path}: this job stood still for so long that it lost the folder's lock; "
                "unless another job has gone on with the run, give the same command again"
            )

    def _clear(self, held: ExitStack) -> None:
        self.check_held()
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


def _taken(folder: Path) -> Lock | None:
    lock = Lock(folder / UNFINISHED / "lock")
    if lock.take():
        return lock
    if lock.kind == "lease":
        logger.info("%s: is locked; waiting up to a minute to see whether that job still runs", folder)
    return lock if lock.take_unless_alive() else None


def _difference(found: dict[str, Any], given: dict[str, Any]) -> str:
    if found.get("version") != given["version"]:
        return "which this version of artasr cannot go on with; finish it with the version that began it, or else"
    for key, (before, now) in _differences(found["settings"], given["settings"]).items():
        return f"begun with {key}={before} and not {now}; set that back to resume it, or else"
    return "begun with other recordings, transcripts or input files; put those back to resume it, or else"


def _differences(saved: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """Give both values of each setting that differs. The first release's count as the same command gives them today."""
    if "cut_untyped" not in saved:
        saved = {key: value for key, value in given.items() if _ADDED_KEYS.match(key)} | dict(saved)
        if saved.get("data.language_model") == "bigram" and given.get("data.language_model") is None:
            saved["data.language_model"] = None
    keys = [key for key in {**given, **saved} if not _FREE_KEYS.match(key)]
    return {key: (saved.get(key), given.get(key)) for key in keys if saved.get(key) != given.get(key)}
