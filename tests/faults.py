"""A callback that makes things go wrong on chosen ranks. Jobs import it by its `_target_`."""

import ctypes
import os
import signal
import time
from pathlib import Path

from lightning.pytorch import Callback

from artasr.errors import InputError

ROOT = str(Path(__file__).parents[1])


def refuse():
    raise InputError("x.wav: is not on this node")


def crash():
    raise ZeroDivisionError("the cause")


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def compute():
    while True:
        sum(range(10_000))


def block():
    """Wait in C for ever, deaf to signals, as a rank does whose GPU is in a collective with a dead one."""
    mutex, library = ctypes.create_string_buffer(128), ctypes.CDLL(None)
    for _ in range(2):
        library.pthread_mutex_lock(mutex)


def dawdle():
    """Make a step so slow that the job cannot end by itself soon, until the file that GATE names appears."""
    if not Path(os.environ["GATE"]).exists():
        time.sleep(3)


class Faults(Callback):
    """Before each step from the second pass on, each rank calls the function that is named for it, if any."""

    def __init__(self, by_rank):
        self.by_rank = by_rank

    def on_train_batch_start(self, trainer, module, *_):
        if module.epoch >= 1 and (name := self.by_rank[trainer.global_rank]):
            globals()[name]()


def faults(*by_rank):
    names = ",".join(name or "null" for name in by_rank)
    return f"+callbacks.faults={{_target_:tests.faults.Faults,by_rank:[{names}]}}"


class Stop(Callback):
    """SIGTERM comes to the first rank once it has taken so many steps of an epoch."""

    def __init__(self, epoch, steps):
        self.place = epoch, steps - 1

    def on_train_batch_end(self, trainer, module, outputs, batch, batch_idx):
        if (module.epoch, batch_idx) == self.place and trainer.is_global_zero:
            signal.raise_signal(signal.SIGTERM)
