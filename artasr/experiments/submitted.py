"""The failure of a job that submitit runs, as Slurm and the submitting command must see it.

Hydra would keep the exception as the job's result, so that the job counted as completed, and would hand on the first
task's alone. A task that is killed leaves no result, and the submitter then waits for Slurm's accounting, if any.
"""

import logging
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FrameType

from hydra.core.utils import JobReturn, JobStatus

from artasr.errors import InputError, Stopped
from artasr.runtime.alarm import before_forced_exit
from artasr.runtime.failures import Failure, RankFailed
from artasr.runtime.messages import messages

logger = logging.getLogger(__name__)


def is_submitted() -> bool:
    return "SUBMITIT_FOLDER" in os.environ


@contextmanager
def failing_as_a_task(overrides: Sequence[str]) -> Iterator[None]:
    """Turn an error into a failed result for the submitter, and a failing exit status for the scheduler."""
    from submitit import JobEnvironment

    task = JobEnvironment().global_rank

    def hand_back(error: BaseException) -> None:
        # Once Slurm is ending the job, it kills one rank before another. The submitter must wait for any requeue.
        if not isinstance(error, Stopped) and not (is_ending.is_set() and isinstance(error, RankFailed)):
            _write_results(error, overrides)

    with (
        messages(),
        _noting_sigterm() as is_ending,
        before_forced_exit(lambda failure: hand_back(failure.as_error())),
    ):
        try:
            yield
        except Stopped:
            logger.info("stopped")
            raise SystemExit(143) from None
        except Exception as error:
            is_told = isinstance(error, InputError | RankFailed)
            cause = error if is_told else Failure.of(error, task).as_error()
            logger.error("%s", cause)
            hand_back(cause)
            raise SystemExit(2 if isinstance(error, InputError) else 1) from None


@contextmanager
def _noting_sigterm() -> Iterator[threading.Event]:
    """submitit lets a task go on after it, until Slurm kills that."""
    has_come, usual = threading.Event(), signal.getsignal(signal.SIGTERM)

    def note(number: int, frame: FrameType | None) -> None:
        has_come.set()
        if callable(usual):
            usual(number, frame)

    signal.signal(signal.SIGTERM, note)
    try:
        yield has_come
    finally:
        signal.signal(signal.SIGTERM, usual)


def _write_results(error: BaseException, overrides: Sequence[str]) -> None:
    """Write what Hydra would have returned, for this task and for those that have not written theirs."""
    from submitit import JobEnvironment
    from submitit.core.utils import JobPaths, cloudpickle_dump

    job, result = JobEnvironment(), JobReturn(overrides=list(overrides), status=JobStatus.FAILED)
    result.return_value = (InputError if isinstance(error, InputError) else RankFailed)(str(error))
    for task in range(job.num_tasks):
        path = JobPaths(job.paths.folder, job.job_id, task).result_pickle
        if task == job.global_rank or not path.exists():
            cloudpickle_dump(("success", result), temporary := path.with_suffix(f".{job.global_rank}"))
            temporary.replace(path)
