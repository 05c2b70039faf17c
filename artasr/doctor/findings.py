"""What a check finds, and the running of a check so that its failure hides no other."""

from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple

from artasr.errors import InputError

REINSTALL = "install artasr into a new virtual environment; if that does not help, report this output"


class Finding(NamedTuple):
    """One fact about the machine.

    Attributes:
        topic: what it is about, such as "versions" or "kernels on cuda:0".
        text: what was found.
        verdict: "ok"; "warning" if work would go on, but worse; or "fault" if it would fail or be wrong.
        fix: what to do about a warning or a fault.
    """

    topic: str
    text: str
    verdict: Literal["ok", "warning", "fault"] = "ok"
    fix: str = ""


def guarded(
    topic: str, name: str, check: Callable[[], Iterable[Finding]], fix: str = REINSTALL
) -> Iterator[Finding]:
    """Give the findings of `check`, and then any error that it raises as a fault."""
    try:
        yield from check()
    except InputError as error:  # whose message ends with its fix
        cause, _, own_fix = str(error).rpartition("; ")
        yield Finding(topic, f"{name}: {cause or own_fix}", "fault", own_fix if cause else fix)
    except Exception as error:
        is_full = isinstance(error, MemoryError) or "out of memory" in str(error).lower()
        fix = "free some of the device's memory, or lower --utterances" if is_full else fix
        yield Finding(topic, f"{name}: {summary(error)}", "fault", fix)


def summary(error: BaseException) -> str:
    words = " ".join(str(error).split())[:400]
    return words if isinstance(error, AssertionError) and words else f"{type(error).__name__}: {words}"
