"""What the user is told about compiling: each thing once in a process, and by the first rank alone."""

import logging
import sys

from artasr import progress

logger = logging.getLogger(__name__)

said: set[str] = set()


def announce_compiling(processor: str = "CPU") -> None:
    message = (
        f"compiling the {processor} kernels that this needs, which can take a minute; later runs reuse them"
    )
    if not _is_news(processor):
        return
    if logger.hasHandlers():
        logger.info(message)
    elif sys.stderr is not None:  # a program that has not set up logging would be shown only warnings
        print(f"artasr: {message}", file=sys.stderr, flush=True)


def warn_not_kept(error: Exception) -> None:
    if _is_news("not kept"):
        logger.warning(
            "the compiled kernels cannot be kept (%s), so every run will compile them again; "
            "set ARTASR_CACHE to a folder that you can write",
            error,
        )


def _is_news(topic: str) -> bool:
    is_new = topic not in said
    said.add(topic)
    return is_new and not progress.is_follower()
