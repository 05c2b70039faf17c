import ast
from pathlib import Path

import numba
import numpy as np
import pytest
import torch

from artasr.kernels.cpu import threads
from artasr.kernels.cpu.threads import done_by_team, next_task, share_tasks


@numba.njit(nogil=True)
def count_visits(counter, arrivals, visits, failing):
    if done_by_team(counter):
        return
    if next_task(arrivals) == failing:
        raise MemoryError("no room")
    task = next_task(counter)
    while task < len(visits):
        visits[task] += 1
        task = next_task(counter)


@pytest.fixture(params=["team", "pool"])
def three_threads(request, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    if request.param == "pool":
        monkeypatch.setattr(threads, "_team_process", -1)  # as after a fork


@pytest.mark.parametrize(("tasks", "workers"), [(1, 1), (1000, 3)])
def test_each_thread_comes_and_each_task_is_done_once(tasks, workers, three_threads):
    arrivals, visits = np.zeros(1, np.int64), np.zeros(tasks, np.int64)
    share_tasks(count_visits, tasks, arrivals, visits, -1)
    assert arrivals[0] == workers and (visits == 1).all()


@pytest.mark.parametrize("failing", [0, 2])
def test_any_threads_exception_reaches_the_caller(failing, three_threads):
    with pytest.raises(MemoryError, match="no room"):
        share_tasks(count_visits, 10, np.zeros(1, np.int64), np.zeros(10, np.int64), failing)


def test_every_worker_starts_the_team():
    """One that did not would give the right results, on a single thread."""
    first_steps = {
        node.name: ast.unparse(node.body[1])
        for path in Path(threads.__file__).parent.rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.FunctionDef) and path.name != "threads.py"
        if [argument.arg for argument in node.args.args[:1]] == ["counter"]
    }
    assert set(first_steps.values()) == {"if done_by_team(counter):\n    return"}, first_steps
