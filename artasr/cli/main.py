"""The `artasr` command. Nothing heavy is imported until the arguments have been read."""

import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from artasr.cli.arguments import parse
from artasr.errors import InputError
from artasr.formats.text import legacy_encoding

logger = logging.getLogger("artasr")


def main(arguments: Sequence[str] | None = None) -> int:
    """Give the exit status: 0 if all went well, 1 if some inputs failed, 2 for a wrong call."""
    options = parse(sys.argv[1:] if arguments is None else arguments)
    # By default torch's idle threads spin for milliseconds, which slows a run many times over on a busy machine.
    os.environ.setdefault("GOMP_SPINCOUNT", "10000")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack the words' script
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = _Messages(logging.INFO)
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    logger.propagate = False
    try:
        with legacy_encoding(getattr(options, "encoding", None)):
            status = getattr(import_module(f"artasr.cli.{options.module}"), options.command)(options)
        sys.stdout.flush()
    except InputError as error:
        logger.error("%s", error)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    finally:
        logger.removeHandler(handler)
        logger.propagate = True
    return status


class _Messages(logging.Handler):
    """A file may be read more than once, and its warning is still given only once."""

    def __init__(self, level: int) -> None:
        super().__init__(level)
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        if record.levelno == logging.WARNING:
            if record.getMessage() in self._warned:
                return
            self._warned.add(record.getMessage())
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        tqdm.write(prefix + record.getMessage(), sys.stderr)  # keeps any progress bar whole
