"""A further rank of a training run. Its job comes pickled on standard input, and it ends with that input."""

import os
import pickle
import sys
import threading
import time

from artasr.cli.main import run_command, set_up_process
from artasr.errors import InputError, Stopped

_PATIENCE_SECONDS = 5  # the rank that started it usually has the same error, and is the one to report it


def _train() -> int:
    job = sys.stdin.buffer.read(int(sys.stdin.buffer.readline()))
    threading.Thread(target=_end_with_input, daemon=True).start()
    try:
        pickle.loads(job)()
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
