import gc
import os
import re
import shutil
from pathlib import Path

os.environ.setdefault("GOMP_SPINCOUNT", "10000")  # as the command line does; tests run side by side

import numpy as np
import pytest
import torch
from hypothesis import settings

import artasr
from artasr.cli.main import main
from artasr.compiling import notices
from artasr.data.cache import cached_folder
from artasr.data.layouts.demo import demo_folder
from artasr.formats.audio import read_audio
from artasr.formats.textgrids import read_textgrid
from tests.tiny_runs import tiny_corpus

if not torch.cuda.is_available():
    os.environ.setdefault("TRITON_INTERPRET", "1")

notices.said.update(["CPU", "GPU"])  # or a test's messages would depend on what earlier runs have compiled

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or every full collection would walk all that torch and Lightning have imported


def pictures(run):
    """The names of those in a run's report."""
    return re.findall(
        r'<img src="data:image/svg[^"]{3000,}" alt="([^"]*)"', (run / "report.html").read_text()
    )


def joined(paths, pauses=(), noise=0):
    """Demo recordings as one, with its true words. `pauses` gives the seconds to put before some, by their place."""
    parts, words = [], []
    for place, path in enumerate(paths):
        waveform, rate = read_audio(path)
        parts.append(noise * torch.randn(rate * dict(pauses).get(place, 0)))
        start = sum(map(len, parts)) / rate
        own = read_textgrid(path.with_suffix(".TextGrid"))["words"]
        words += [word._replace(start=word.start + start, end=word.end + start) for word in own]
        parts.append(waveform)
    return (np.concatenate(parts), rate), words


def times(intervals):
    return np.array([one[:2] for one in intervals])


def labels(intervals):
    return " ".join(one.label for one in intervals)


def music(seconds, rate=16_000):
    """Chords that change twice a second."""
    clock = np.arange(round(seconds * rate)) / rate
    roots = 220 * 2 ** (np.array([0, 5, 7, 3])[(2 * clock).astype(int) % 4] / 12)
    tones = (np.sin(2 * np.pi * roots * ratio * clock) for ratio in (1, 1.25, 1.5, 2, 3))
    return (0.03 * sum(tones) * np.exp(-3 * (clock % 0.5))).astype(np.float32)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """The workers share it, so the demo and its run are made once."""
    own = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(
            "ARTASR_CACHE", str((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache")
        )
        yield


@pytest.fixture(autouse=True)
def threads(request):
    """Whole runs keep to one thread, since tests run side by side. The parts are tested on two."""
    usual = torch.get_num_threads()
    if request.path.parent.name in ("kernels", "decoding", "models"):
        torch.set_num_threads(2)
    yield
    torch.set_num_threads(usual)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def corpora():
    if "ARTASR_CORPORA" not in os.environ:
        pytest.skip("set ARTASR_CORPORA to the folder that holds an4 and fsdd")
    return Path(os.environ["ARTASR_CORPORA"])


@pytest.fixture(scope="session")
def formats():
    if "ARTASR_FORMATS" not in os.environ:
        pytest.skip("set ARTASR_FORMATS to the folder of real articulograph files")
    return Path(os.environ["ARTASR_FORMATS"])


@pytest.fixture(scope="session")
def demo(private_cache):
    return demo_folder()


@pytest.fixture(scope="session")
def run(demo):
    """The folder of a default run on the demo."""

    def train(output):
        assert main(["train", f"output={output}"]) == 0

    return cached_folder("run", train)


@pytest.fixture(scope="session")
def model(run):
    """That run's recogniser, which no test may change."""
    return artasr.load(run)


@pytest.fixture(scope="session")
def voices(demo):
    """Each of the demo's test speakers' recordings, with their texts."""
    return {
        folder.name: [(path, path.with_suffix(".txt").read_text()) for path in sorted(folder.glob("*.wav"))]
        for folder in sorted((demo / "test").iterdir())
    }


@pytest.fixture(scope="session")
def an4_run(corpora, private_cache):
    """The folder of a default run on AN4."""

    def train(output):
        assert main(["train", "data=an4", f"data.root={corpora / 'an4'}", f"output={output}"]) == 0

    return cached_folder("an4-run", train)


@pytest.fixture(scope="session")
def corpus(demo):
    """A few utterances, which no test may change."""
    return cached_folder("tiny", lambda root: tiny_corpus(demo, root))


@pytest.fixture
def small_corpus(demo, tmp_path):
    """Three of the demo's speakers as a folder with no split, which a test may damage."""
    for speaker in ("f1", "m1", "m2"):
        ignored = shutil.ignore_patterns("*.csv", "*.TextGrid")
        shutil.copytree(demo / "train" / speaker, tmp_path / "corpus" / speaker, ignore=ignored)
    return tmp_path / "corpus"


@pytest.fixture
def artasr_command(capsys):
    """Run the command line in this process, and give its exit status, output and messages."""

    def call(*arguments):
        capsys.readouterr()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


@pytest.fixture(scope="session")
def program():
    """Find a program that the tests compare with. CI must have it."""

    def find(name):
        if shutil.which(name) is None and not os.environ.get("CI"):
            pytest.skip(f"{name} is not installed")
        return name

    return find
