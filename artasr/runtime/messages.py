"""Where the messages of the logger `artasr` go."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from tqdm import tqdm

from artasr.progress import is_heard

FOR_LOG_ONLY = "is_for_log_only"  # marks the record of an exception, which the user is shown as it comes out

_logger = logging.getLogger("artasr")


@contextmanager
def messages(handler: logging.Handler | None = None) -> Iterator[None]:
    """Send them to standard error, or to `handler`. All levels are logged, for the sake of a run's train.log."""
    handler, level = handler or _Console(logging.INFO), _logger.level
    _logger.addHandler(handler)
    _logger.setLevel(logging.DEBUG)
    _logger.propagate = False
    try:
        yield
    finally:
        _logger.removeHandler(handler)
        _logger.setLevel(level)
        _logger.propagate = True


@contextmanager
def library_messages() -> Iterator[None]:
    """Show them as the command line does, unless the program has set up logging. Its set-up is then followed."""
    root = logging.getLogger()
    is_set_up = _logger.level != logging.NOTSET or _logger.handlers
    with nullcontext() if is_set_up else messages(_ToRoot(root.level) if root.handlers else None):
        yield


class _ToRoot(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if not hasattr(record, FOR_LOG_ONLY):
            logging.getLogger().handle(record)


class _Console(logging.Handler):
    """A file may be read more than once, and its warning is still given only once."""

    def __init__(self, level: int) -> None:
        super().__init__(level)
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, FOR_LOG_ONLY) or (record.levelno < logging.ERROR and not is_heard()):
            return
        if record.levelno == logging.WARNING:
            if record.getMessage() in self._warned:
                return
            self._warned.add(record.getMessage())
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        tqdm.write(prefix + record.getMessage(), sys.stderr)  # keeps any progress bar whole
