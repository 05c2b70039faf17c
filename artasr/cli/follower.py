"""A further rank of a training run. Its job comes pickled on standard input, and its argument is its starter's port.

No thread may wait on standard input: on Windows, that blocks the import of NumPy.
"""

import os
import pickle
import socket
import sys
import threading
import time
from contextlib import suppress

from artasr.cli.main import run_command, set_up_process
from artasr.errors import InputError, Stopped
from artasr.runtime.failures import RankFailed

_PATIENCE_SECONDS = 30  # for the alarm to say that the rank which started this one is lost

_is_orphan = threading.Event()


def _train() -> int:
    job = sys.stdin.buffer.read()
    threading.Thread(target=_end_with_starter, args=[int(sys.argv[1])], daemon=True).start()
    try:
        pickle.loads(job)()
    except (InputError, RankFailed, Stopped) as error:
        if _is_orphan.is_set() and os.environ["LOCAL_RANK"] == "1":  # or else its starter says so
            print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


def _end_with_starter(port: int) -> None:
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as lifeline:
        lifeline.recv(1)
    _is_orphan.set()
    time.sleep(_PATIENCE_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    set_up_process()
    os._exit(run_command(_train))
