"""A further rank of a training run. Its config is the first line of standard input, and it ends with that input."""

import json
import os
import sys
import threading
import time

from artasr.cli.main import run_command, set_up_process
from artasr.errors import InputError, Stopped

_PATIENCE_SECONDS = 5  # the rank that started it usually has the same error, and is the one to report it


def _train() -> int:
    settings = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_input, daemon=True).start()
    from omegaconf import OmegaConf

    from artasr.training import runs

    try:
        runs.train(OmegaConf.create(settings))
    except (InputError, Stopped):
        time.sleep(_PATIENCE_SECONDS)
        raise
    return 0


def _end_with_input() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    set_up_process()
    os._exit(run_command(_train))
