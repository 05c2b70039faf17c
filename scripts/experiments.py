"""What the scripts that rebuild tables share: running artasr, and comparing two systems' errors."""

import json
import sys
from argparse import ArgumentParser, Namespace, RawTextHelpFormatter
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import torch

from artasr.cli.main import main
from artasr.decoding.rescoring import LIST_SCORES, fit_weights
from artasr.evaluation.error_rates import count_errors
from artasr.recipes.rescoring import free_weights

_RESAMPLES = 10_000


def run_once(output: Path, *arguments: object) -> Path:
    """Run an artasr command into `output`, unless it has finished there before."""
    if not (output / "metrics.json").exists():
        print(output, file=sys.stderr)
        with redirect_stdout(messages := StringIO()), redirect_stderr(messages):
            main([*map(str, arguments), f"output={output}", "overwrite=true"])
        if not (output / "metrics.json").exists():
            sys.exit(messages.getvalue())
    return output


def metrics(run: Path) -> dict:
    return json.loads((run / "metrics.json").read_text())


def table_parser(description: str, name: str, corpora: Iterable[str], jobs: bool = True) -> ArgumentParser:
    parser = ArgumentParser(description=description, formatter_class=RawTextHelpFormatter)
    for corpus in corpora:
        parser.add_argument(f"--{corpus}", type=Path, metavar="DIR")
    parser.add_argument("--output", type=Path, default=Path(f"runs/{name}-table"))
    if jobs:
        parser.add_argument("--jobs", type=int, default=2, help="runs at a time, of one thread each")
    return parser


def given_corpora(parser: ArgumentParser, options: Namespace, corpora: Iterable[str]) -> list[str]:
    if not (given := [corpus for corpus in corpora if getattr(options, corpus)]):
        parser.error(f"give at least one of {', '.join(f'--{corpus}' for corpus in corpora)}")
    return given


def run_jobs(work: Callable[..., Any], jobs: Sequence[tuple], options: Namespace) -> dict[tuple, Any]:
    """`work(options, *job)` for each job, each in a new process of one thread."""
    with ProcessPoolExecutor(
        options.jobs, get_context("spawn"), torch.set_num_threads, (1,), max_tasks_per_child=1
    ) as pool:
        futures = {job: pool.submit(work, options, *job) for job in jobs}
        return {job: future.result() for job, future in futures.items()}


def error_rate(groups: np.ndarray) -> str:
    return f"{100 * groups[:, 0].sum() / groups[:, 1].sum():.1f}"


def error_interval(groups: np.ndarray) -> str:
    """With a 95% interval from a bootstrap over the groups."""
    errors, words = groups[_draws(len(groups))].sum(1).T
    low, high = np.percentile(100 * errors / words, [2.5, 97.5])
    return f"{error_rate(groups)} ({low:.1f} to {high:.1f})"


def _draws(groups: int) -> np.ndarray:
    return np.random.default_rng(0).integers(groups, size=(_RESAMPLES, groups))


def errors_by_group(
    folders: Iterable[Path], group_of: Callable[[str], str], output: str = "hyp"
) -> np.ndarray:
    """(groups, 2) errors and words in the folders' .trn files, for each group of utterance ids in order."""
    totals: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
    for folder in folders:
        lines = ((folder / f"test.{kind}.trn").read_text().splitlines() for kind in ("ref", output))
        for reference, hypothesis in zip(*lines, strict=True):
            *words, name = reference.split()
            totals[group_of(name[1:-1])] += (
                count_errors([words], [hypothesis.split()[:-1]]).errors,
                len(words),
            )
    return np.array([totals[group] for group in sorted(totals)])


def relative_cut(system: np.ndarray, control: np.ndarray) -> str:
    """The share of the control's errors that the system saves, with a 95% interval from a paired bootstrap."""
    if not control[:, 0].any():
        return "none to save"
    draws = _draws(len(system))
    cuts = 1 - system[draws, 0].sum(1) / control[draws, 0].sum(1).clip(min=1)
    low, high = 100 * np.percentile(cuts, [2.5, 97.5])
    return f"{100 * (1 - system[:, 0].sum() / control[:, 0].sum()):z.0f}% ({low:z.0f} to {high:z.0f})"


def print_table(header: list[str], rows: Iterable[list[str]]) -> None:
    for row in [header, ["---"] * len(header), *rows]:
        print(f"| {' | '.join(row)} |")


def rescored(lists: dict, columns: Iterable[int], group_of: Callable[[str], str]) -> np.ndarray:
    """Give each group's test errors and words, with weights fitted on the development lists for these scorers alone.

    `lists` is a run's lists.pt, and `columns` are those of the scorers in it.
    """
    columns = [*range(len(LIST_SCORES)), *columns]
    scores = [one["scores"][:, columns] for one in lists["development"].values()]
    free = free_weights([lists["names"][place] for place in columns], scores)
    weights = fit_weights(scores, [one["errors"] for one in lists["development"].values()], free)
    totals: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
    for name, one in lists["test"].items():
        totals[group_of(name)] += (
            int(one["errors"][(one["scores"][:, columns] @ weights).argmax()]),
            one["words"],
        )
    return np.array([totals[group] for group in sorted(totals)])
