"""Ending a job on all its ranks when one fails, with that one's cause.

A collective cannot do it: NCCL waits for a dead rank until its timeout, and a busy rank is in no collective. So each
rank keeps a connection of its own to the first, with a thread that reads it. The first failure that the first rank
hears of is the job's. It logs that and tells all, and they are interrupted or, if that does not help, made to exit.
"""

import logging
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch

from artasr.runtime.failures import Failure
from artasr.runtime.messages import FOR_LOG_ONLY
from artasr.runtime.network import Link
from artasr.runtime.signals import HeldSignals

logger = logging.getLogger(__name__)

_MOMENT_SECONDS = 2  # for a better account to arrive, or for a rank to fail by itself
_ANSWER_SECONDS = 5  # for the first rank to say what has happened
_GRACE_SECONDS = 15  # for a rank to leave in good order
_INTERRUPT = getattr(signal, "SIGURG", None) or signal.Signals["SIGBREAK"]  # nothing else uses it
_OF_TRANSPORT = re.compile("gloo|nccl|by peer", re.IGNORECASE)

_alarms: list["Alarm"] = []  # the running job's
_last_words: list[Callable[[Failure], None]] = []


class _Interrupted(BaseException):
    """Another rank has failed. No `except Exception` holds this up."""


class Alarm:
    """One rank's end of the connections.

    Attributes:
        failure: the job's, once it is known.
        log: the run's log, if it has one yet.
    """

    def __init__(self, rank: int, size: int) -> None:
        self.rank, self.size = rank, size
        self.failure: Failure | None = None
        self.log: Path | None = None
        self._links: dict[int, Link] = {}
        self._finished: set[int] = set()
        self._missing: Failure | None = None
        self._explanation: BaseException | None = None
        self._is_leaving, self._can_interrupt = False, threading.current_thread() is threading.main_thread()
        self._deciding, self._settled, self._left = threading.RLock(), threading.Event(), threading.Event()

    @contextmanager
    def armed(self) -> Iterator[None]:
        """Once the job has failed, this block ends within the grace, or else the process does."""
        usual = signal.signal(_INTERRUPT, self._interrupt) if self._can_interrupt else None
        _alarms.append(self)
        try:
            yield
        finally:
            _alarms.remove(self)
            with self._deciding:
                self._left.set()
            for link in list(self._links.values()):
                link.close()
            if self._can_interrupt:
                signal.signal(_INTERRUPT, usual or signal.SIG_DFL)

    def watch(self, link: Link, rank: int, host: str) -> None:
        with self._deciding:
            self._links[rank] = link
            if self.failure is not None and self.rank == 0:
                link.send(failure=asdict(self.failure))
        threading.Thread(target=self._read, args=(link, rank, host), daemon=True).start()

    def finish(self) -> None:
        """Wait until every rank has come this far, since the job has succeeded only then."""
        if self.rank == 0:
            self._note_finished(0)
        else:
            self._links[0].send(finished=True)
        self._settled.wait()
        if self.failure is not None:
            raise _Interrupted

    def report(self, failure: Failure) -> None:
        """Make this the job's failure, unless it has one. Any thread may call it."""
        if self.rank > 0 and 0 in self._links and not self._settled.is_set():
            self._links[0].send(failure=asdict(failure))
            self._settled.wait(_ANSWER_SECONDS)
        self._decide(failure)

    def report_after(self, seconds: float, failure: Failure) -> threading.Timer:
        timer = threading.Timer(seconds, self.report, [failure])
        timer.daemon = True
        timer.start()
        return timer

    def explain(self, error: BaseException) -> BaseException:
        """Report this rank's exception, and return the one that says what ended the job."""
        self._is_leaving = True
        if self._explanation is None:
            with HeldSignals():  # a launcher sends SIGTERM to the other ranks when one has failed
                self._explanation = self._explain(error)
        return self._explanation

    def _explain(self, error: BaseException) -> BaseException:
        if isinstance(error, RuntimeError) and (
            isinstance(error, torch.distributed.DistError) or _OF_TRANSPORT.search(str(error))
        ):
            self._settled.wait(_ANSWER_SECONDS)  # it is more often the sign of a failure than its cause
        self.report(own := Failure.of(error, self.rank))
        failure = self.failure or own
        if isinstance(error, _Interrupted):
            return failure.as_error()
        is_alike = (own.kind, own.cause) == (failure.kind, failure.cause)
        if isinstance(error, KeyboardInterrupt) or (is_alike and (self.rank == 0 or own.kind == "stop")):
            return error
        return failure.as_error()

    def _read(self, link: Link, rank: int, host: str) -> None:
        fault = None
        try:
            while (message := link.receive()) is not None:
                if "failure" in message:
                    self._decide(Failure(**message["failure"]))
                elif self.rank == 0:
                    self._note_finished(rank)
                else:
                    self._settled.set()
        except OSError as error:
            fault = error
        self._missing = self._missing or Failure.of_silence(fault, rank, host)
        if not self._settled.wait(_MOMENT_SECONDS):  # the process that started it knows how it died
            self._decide(self._missing)

    def _note_finished(self, rank: int) -> None:
        with self._deciding:
            self._finished.add(rank)
            if len(self._finished) == self.size and not self._settled.is_set():
                for link in self._links.values():
                    link.send(finished=True)
                self._settled.set()

    def _decide(self, failure: Failure) -> None:
        with self._deciding:
            if self._settled.is_set() or self._left.is_set():
                return
            if failure.kind == "stop" and self._missing is not None:  # torchrun stops the rest when one dies
                failure = self._missing
            self.failure = failure
            if self.rank == 0:  # the log comes first, since a launcher may kill all as soon as one has exited
                _log(failure)
                for link in self._links.values():
                    link.send(failure=asdict(failure))
            elif self.rank == 1 and (failure.rank, failure.kind) == (0, "lost"):
                self._log_for_first(failure)
            self._settled.set()
        threading.Thread(target=self._enforce, args=(failure,), daemon=True).start()

    def _log_for_first(self, failure: Failure) -> None:
        with suppress(OSError):
            if self.log is not None and self.log.exists():
                with self.log.open("a", encoding="utf-8") as file:
                    file.write(f"{time.strftime('%Y-%m-%d %H:%M:%S,000')} ERROR {failure.message}\n")

    def _enforce(self, failure: Failure) -> None:
        if not self._left.wait(_MOMENT_SECONDS) and self._can_interrupt:
            if sys.platform == "win32":
                signal.raise_signal(_INTERRUPT)
            else:
                signal.pthread_kill(threading.main_thread().ident or 0, _INTERRUPT)
        if not self._left.wait(_GRACE_SECONDS):
            try:
                print(f"error: {failure.message}", file=sys.stderr, flush=True)
                for say in _last_words:
                    say(failure)
            finally:
                os._exit(failure.status)

    def _interrupt(self, *_: Any) -> None:
        if self.failure is not None and not self._is_leaving:
            raise _Interrupted


def _log(failure: Failure) -> None:
    level = logging.INFO if failure.kind == "stop" else logging.ERROR
    logger.log(level, "%s", failure.message, extra={FOR_LOG_ONLY: True})


@contextmanager
def explained(log: Path | None = None) -> Iterator[None]:
    """Log whatever ends this block, on any rank, and raise that on all. `log` is the file of the run's log."""
    alarm = _alarms[-1] if _alarms else None
    if alarm is not None and log is not None:
        alarm.log = log.absolute()
    try:
        yield
    except BaseException as error:
        if alarm is None:
            _log(Failure.of(error, 0))
        elif (cause := alarm.explain(error)) is not error:
            raise cause from None
        raise


def expect_failure(error: BaseException) -> None:
    """Report this exception if it has not come out soon: the cleaning up on its way may wait for a blocked GPU."""
    if _alarms:
        _alarms[-1].report_after(_GRACE_SECONDS, Failure.of(error, _alarms[-1].rank))


@contextmanager
def before_forced_exit(say: Callable[[Failure], None]) -> Iterator[None]:
    """Have `say` called, from another thread, if this process is made to exit within the block."""
    _last_words.append(say)
    try:
        yield
    finally:
        _last_words.remove(say)
