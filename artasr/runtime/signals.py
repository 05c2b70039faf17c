"""Signals that ask a run to stop. During a stage they wait until it has been saved."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from artasr.errors import Stopped

# submitit sends SIGUSR2 before it requeues a job.
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR2") if hasattr(signal, name)]


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Make SIGTERM raise `Stopped`, unless the program or its launcher has a handler of its own."""
    is_ours = _can_handle() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if is_ours:
        signal.signal(signal.SIGTERM, _stop)
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


class HeldSignals:
    """Notes a signal in `pending`, for `deliver` to hand to its usual handler. A second Ctrl-C is not held."""

    def __init__(self) -> None:
        handlers = {number: signal.getsignal(number) for number in _SIGNALS if _can_handle()}
        self._usual = {number: handler for number, handler in handlers.items() if callable(handler)}
        self.pending = 0

    def __enter__(self) -> "HeldSignals":
        self.hold()
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._usual.items():
            signal.signal(number, handler)

    def hold(self) -> None:
        for number in self._usual:
            signal.signal(number, self._note)

    def deliver(self, number: int) -> None:
        """Pass a signal to its usual handler. Another rank may have been the one to receive it."""
        self.pending = 0
        if number:
            self._usual.get(number, _stop)(number, None)

    def _note(self, number: int, _: Any) -> None:
        if number == self.pending == signal.SIGINT:
            raise KeyboardInterrupt
        if self.pending != getattr(signal, "SIGUSR2", None):  # a requeue is not to be forgotten
            self.pending = number


def _stop(*_: object) -> None:
    raise Stopped


def _can_handle() -> bool:
    return threading.current_thread() is threading.main_thread()
