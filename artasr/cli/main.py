"""The `artasr` command. Nothing heavy is imported until the arguments have been read."""

import ctypes
import gc
import io
import logging
import os
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import NoReturn

from artasr.cli.arguments import parse
from artasr.errors import InputError, Stopped
from artasr.runtime.messages import messages

logger = logging.getLogger("artasr")

_MALLOC_SETTINGS = {-1: 128 << 20, -3: 32 << 20}  # glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD


def program() -> NoReturn:
    """The whole process."""
    set_up_process()
    status = main()
    gc.freeze()  # or Python would spend a second at its exit, collecting all of torch's objects
    sys.exit(status)


def set_up_process() -> None:
    # By default torch's idle threads spin for milliseconds, which slows a run many times over on a busy machine.
    os.environ.setdefault("GOMP_SPINCOUNT", "10000")
    gc.set_threshold(100_000, 20, 20)  # lexicons and graphs are many objects, and few of them garbage
    # Each batch frees some megabytes that the next one needs, and the system is slow to hand them back.
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "mallopt"):
        for setting in _MALLOC_SETTINGS.items():
            library.mallopt(*setting)


def main(arguments: Sequence[str] | None = None) -> int:
    """Give the exit status: 0 if all went well, 1 if some inputs failed, 2 for a wrong call."""
    options = parse(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack the words' script
        sys.stdout.reconfigure(errors="backslashreplace")

    def command() -> int:
        from artasr.formats.text import legacy_encoding

        with legacy_encoding(getattr(options, "encoding", None)):
            return getattr(import_module(f"artasr.cli.{options.module}"), options.command)(options)

    return run_command(command)


def run_command(command: Callable[[], int]) -> int:
    with messages():
        try:
            status = command()
            sys.stdout.flush()
        except InputError as error:
            logger.error("%s", error)
            return 2
        except Stopped:
            logger.info("stopped; run the same command again to go on")
            return 143
        except KeyboardInterrupt:
            return 130
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
    return status
