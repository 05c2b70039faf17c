"""What ended a job, in a form that every rank can be told."""

import signal
import socket
import traceback
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from artasr.errors import InputError, Stopped

_GO_ON = "run the same command again to go on"


class RankFailed(RuntimeError):
    """A rank has raised an exception, or was killed. The message names the rank and the cause."""


@dataclass(frozen=True)
class Failure:
    """`kind` is "input" for bad input, "error" for any other exception, "lost" for a death, "stop" for a signal."""

    rank: int
    host: str
    kind: Literal["input", "error", "lost", "stop"]
    cause: str

    @classmethod
    def of(cls, error: BaseException, rank: int) -> "Failure":
        host = socket.gethostname()
        if isinstance(error, InputError):
            return cls(rank, host, "input", str(error))
        if not isinstance(error, Exception):
            return cls(rank, host, "stop", "was stopped")
        summary = f"{type(error).__name__}: {error}".strip().partition("\n")[0]
        trace = "".join(traceback.format_exception(error)).rstrip()
        return cls(rank, host, "error", f"failed with {summary}\n{trace}")

    @classmethod
    def of_exit(cls, status: int, rank: int) -> "Failure":
        """For a process of this node that ended without a word. A negative status is the signal that killed it."""
        cause = f"exited with status {status}" if status >= 0 else f"was killed by signal {-status}"
        with suppress(ValueError):
            cause = f"was killed by {signal.Signals(-status).name}"
        if cause.endswith("SIGKILL"):
            cause += ", as when the system runs out of memory"
        return cls(rank, socket.gethostname(), "lost", f"{cause}; {_GO_ON}")

    @classmethod
    def of_silence(cls, error: OSError | None, rank: int, host: str) -> "Failure":
        """For a rank whose connection has closed, or has timed out with `error`."""
        if error is None or isinstance(error, ConnectionError):
            cause = "was killed or has crashed, as when memory or the job's time runs out"
        else:
            cause = "no longer answers, so its node or the network is down"
        return cls(rank, host, "lost", f"{cause}; {_GO_ON}")

    @property
    def message(self) -> str:
        if self.kind != "input":
            return f"rank {self.rank} on {self.host} {self.cause}"
        return f"rank {self.rank} on {self.host}: {self.cause}" if self.rank else self.cause

    @property
    def status(self) -> int:
        """The exit status of a process that ends for it."""
        return {"input": 2, "stop": 143}.get(self.kind, 1)

    def as_error(self) -> BaseException:
        return {"input": InputError, "stop": Stopped}.get(self.kind, RankFailed)(self.message)
