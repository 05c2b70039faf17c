"""The failure of a job that submitit runs, as Slurm and the submitting command must see it.

Hydra would keep the exception as the job's result, so that the job counted as completed, and would hand on the first
task's alone. A task that is killed leaves no result, and the submitter then waits for Slurm's accounting, if any.
"""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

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

    def hand_back(failure: Failure) -> None:
        if failure.kind != "stop":  # the job may be requeued, and the submitter must wait for that
            _write_results(failure.as_error(), overrides)

    with messages(), before_forced_exit(hand_back):
        try:
            yield
        except Stopped:
            logger.info("stopped")
            raise SystemExit(143) from None
        except Exception as error:
            is_told = isinstance(error, InputError | RankFailed)
            cause = error if is_told else Failure.of(error, task).as_error()
            logger.error("%s", cause)
            _write_results(cause, overrides)
            raise SystemExit(2 if isinstance(error, InputError) else 1) from None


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
