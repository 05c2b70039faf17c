"""What a rank holds, exchanges and saves does not grow with the corpus's frames."""

import gc
import multiprocessing
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
import soundfile
import torch
from lightning.pytorch import Callback

import artasr
from artasr.cli.main import main
from artasr.evaluation import aligning
from artasr.formats.cache import scratch
from artasr.formats.labels import Interval
from artasr.graphs import Segmentation
from artasr.graphs.phone_graph import PhoneGraph
from artasr.recipes.production import confusions
from artasr.runtime import journal, ranks, rounds
from artasr.runtime.parcels import to_bytes
from artasr.training import saved_notes
from artasr.training.batches import Step
from artasr.training.loaders import StepOrder
from tests.tiny_runs import assert_same_results, tiny

TIMES = 4
SETTINGS = {
    "neural": ["recognition=false", "neural.epochs=1", "neural.speeds=[1]", "save_seconds=0"],
    "tiers": ["recognition=false", "tiers.threshold=1000"],  # or more tokens would make a larger model
    "production_neural": ["datamodule.tuning_seconds=1", "datamodule.validation_seconds=1"],
}


@pytest.fixture
def small_parts(monkeypatch):
    """Lower the bounds, which a tiny corpus would never reach."""
    monkeypatch.setattr(scratch, "HELD_BYTES", 0)
    monkeypatch.setattr(rounds, "ITEMS_IN_A_ROUND", 1)
    monkeypatch.setattr(aligning, "_UTTERANCES_AT_ONCE", 1)
    monkeypatch.setattr(confusions, "INFERENCE_FRAMES", 900)
    monkeypatch.setattr(saved_notes, "PART_BYTES", 1)


def lengthened(corpus, root, every):
    """Say the longest utterance several times over, or every one. Their number and the longest are the same."""
    paths = sorted(shutil.copytree(corpus, root).glob("train/*/*.wav"), key=lambda path: -path.stat().st_size)
    for path in paths if every else paths[:1]:
        samples, rate = soundfile.read(path)
        soundfile.write(path, np.tile(samples, TIMES), rate)
        text = path.with_suffix(".txt")
        text.write_text(" ".join([text.read_text().strip()] * TIMES))
    return root


def labels_in_memory():
    """Count the values of integer tensors, and the phones of alignments and transcripts' graphs."""
    gc.collect()
    sizes, phones = {}, 0
    for one in gc.get_objects():
        if type(one) is torch.Tensor and not one.is_floating_point() and one.layout == torch.strided:
            sizes[one.data_ptr()] = one.numel()
        elif type(one) in (Interval, Segmentation, PhoneGraph):
            phones += 1 if type(one) is Interval else len(one.phones)
    return Counter(values=sum(sizes.values()), phones=phones)


def largest_sizes(arguments):
    """Train, and give the most that was held after any stage, and the largest message or file of each kind."""
    largest, before = Counter(), labels_in_memory()

    def note(kind, size):
        largest[kind] = max(largest[kind], size)

    def noting(function, kind, sent):
        def noted(*given, **named):
            result = function(*given, **named)
            note(re.sub(r"notes-\w+|[\d/ -]", "", kind(*given)), len(to_bytes(sent(result, *given))))
            return result

        return noted

    class Holdings(Callback):
        def teardown(self, trainer, module, stage):
            for kind, size in (labels_in_memory() - before).items():
                note(kind, size)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ranks, "each", noting(ranks.each, lambda *given: given[2], lambda result, *_: result))
        patch.setattr(ranks, "to_first", noting(ranks.to_first, lambda _: "to_first", lambda _, own: own))
        written = noting(journal.write_tensors, lambda path, _: path.name, lambda *given: given[2])
        patch.setattr(journal, "write_tensors", written)
        artasr.train(*arguments[1:], "cut_untyped=false", callbacks=Holdings())
    return largest


@pytest.mark.parametrize(
    ("experiment", "expected"),
    [
        ("neural", {"aligning", "alignments..pt", "aligneraligner..pt"}),
        pytest.param("trajectory", {"segmenting", "segments..pt"}, marks=pytest.mark.slow),
        pytest.param("tiers", {"aligning"}, marks=pytest.mark.slow),
        pytest.param("production_neural", {"confusions", "confusions..pt"}, marks=pytest.mark.slow),
        pytest.param("continuity", {"aligning"}, marks=pytest.mark.slow),
    ],
)
def test_longer_utterances_add_nothing(corpus, tmp_path, small_parts, experiment, expected):
    short, long = (
        largest_sizes(
            [
                *tiny(experiment, lengthened(corpus, tmp_path / name, name == "long")),
                *("final_passes=0", f"output={tmp_path / name / 'run'}"),
                *SETTINGS.get(experiment, ["recognition=false"]),
            ]
        )
        for name in ("short", "long")
    )
    del long[
        "decoding"
    ]  # of the development sample, which is bounded in seconds but holds at least one utterance
    assert expected <= long.keys()
    assert {kind: (short[kind], size) for kind, size in long.items() if size > 1.5 * short[kind] + 300} == {}


def test_a_run_that_stops_among_the_parts_ends_as_if_never_stopped(
    corpus, tmp_path, small_parts, monkeypatch
):
    """First among EM's corridors, then among the alignments. A loader's worker reads those from the rank's file."""
    arguments = [*tiny("neural", corpus), "neural.epochs=1", "neural.speeds=[1]", "recognition=false"]
    arguments += ["final_passes=0", "cut_untyped=false"]
    assert main([*arguments, f"output={tmp_path / 'whole'}"]) == 0
    arguments += [f"output={tmp_path / 'out'}", "save_seconds=0"]
    write, written, stops = journal.write_tensors, [], {"notes": 9, "alignments": 5}

    def stopping(path, content):
        write(path, content)
        written.append(path.name)
        for name, count in stops.items():
            if name in path.name and sum(name in one for one in written) == count:
                signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(journal, "write_tensors", stopping)
    assert main(arguments) == 143
    (checkpoint,) = (tmp_path / "out/unfinished").glob("*.ckpt")
    kept = sorted(path.name for path in checkpoint.parent.glob("*.notes-*"))
    assert len(kept) > 1 and kept == sorted(torch.load(checkpoint)["notes"])
    assert main(arguments) == 143
    assert main([*arguments, "datamodule.num_workers=1"]) == 0
    parts = [name for name in written if "alignments" in name]
    assert len(parts) == len(set(parts)) == 21
    assert_same_results(tmp_path / "whole", tmp_path / "out")
    assert not (tmp_path / "out/unfinished").exists()


@pytest.mark.skipif(not hasattr(signal, "sigwaitinfo"), reason="needs to know who sent a signal")
def test_a_loaders_worker_outlives_a_signal_to_the_whole_job():
    others = set(multiprocessing.active_children())
    steps = iter(StepOrder([Step(index=number) for number in range(20)]).loader(1))
    next(steps)
    (worker,) = set(multiprocessing.active_children()) - others
    subprocess.run(["sh", "-c", f"kill -TERM {worker.pid}"], check=True)
    assert [step.index for step in steps] == list(range(1, 20))
    worker.terminate()
    worker.join(30)
    assert worker.exitcode == 0


@pytest.mark.slow
def test_nodes_that_share_no_folder_resume_among_the_parts(corpus, tmp_path):
    """Each node has its own cache and working folder. The first is stopped among the corridors, then the alignments."""
    program = """
import signal, sys
from artasr.cli.main import main
from artasr.formats.cache import scratch
from artasr.runtime import journal, rounds
from artasr.training import saved_notes

scratch.HELD_BYTES, rounds.ITEMS_IN_A_ROUND, saved_notes.PART_BYTES, write = 0, 2, 1, journal.write_tensors

def stopping(path, content):
    write(path, content)
    if sys.argv[1] in path.name:
        signal.raise_signal(signal.SIGTERM)

journal.write_tensors = stopping
sys.exit(main(sys.argv[2:]))
"""
    arguments = [*tiny("hmm", corpus), "contexts.variants=2", "recognition=false", "cut_untyped=false"]
    arguments += ["trainer=cpu", "trainer.num_nodes=2", "save_seconds=0"]

    def statuses(output, stop):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free.getsockname()[1])}
        nodes = []
        for node in "01":
            (folder := tmp_path / node).mkdir(exist_ok=True)
            environment = os.environ | meeting | {"NODE_RANK": node, "ARTASR_CACHE": str(folder / "cache")}
            command = [sys.executable, "-c", program, stop, *arguments, f"output={output}"]
            nodes.append(subprocess.Popen(command, cwd=folder, env=environment))
        return [node.wait() for node in nodes]

    assert statuses("whole", "never") == [0, 0]
    assert all(statuses("out", "notes")) and list(tmp_path.glob("0/out/unfinished/*.notes-*"))
    assert (
        all(statuses("out", "alignments")) and len(list(tmp_path.glob("0/out/unfinished/*alignments*"))) == 1
    )
    assert statuses("out", "never") == [0, 0]
    assert_same_results(tmp_path / "0/whole", tmp_path / "0/out")
    assert [path.name for path in (tmp_path / "1").iterdir()] == ["cache"]
    assert (tmp_path / "1/cache/scratch").is_dir()
