"""The store of compiled code, on a small package of kernels in processes of its own.

Permissions do not bind root, so a folder is made unwritable by putting a file in its place.
"""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from artasr.compiling import sources

FILES = {
    "__init__": "",
    "constants": "from numba import config\nSTEP = 2 if config.CPU_NAME else 1\n",
    "unrelated": "NOTHING = 0\n",
    "pairs": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    left: int\n    right: int\n",
    "helpers": "from numba.extending import register_jitable\n@register_jitable\ndef scaled(x):\n    return 10 * x\n",
    "kernels": """
from artasr.compiling import kernel, plain_kernel
from toy import helpers, unrelated
from toy.constants import STEP

@plain_kernel
def inner(x):
    return helpers.scaled(x) + STEP

@kernel
def outer(pair):
    return inner(pair.left)
""",
}
PROGRAM = """
import json
from toy.kernels import outer
from toy.pairs import Pair
{before}
print(json.dumps([outer(Pair(left={left}, right=7)), sum(outer.stats.cache_misses.values())]))
"""
NOTICE = "compiling the CPU kernels"


class Toy:
    def __init__(self, root):
        self.root, self.package, self.cache = root, root / "toy", root / "cache"
        self.beside = self.package / "__pycache__/compiled"
        self.package.mkdir()
        for name, source in FILES.items():
            (self.package / f"{name}.py").write_text(source)

    def edit(self, name, old, new):
        (self.package / f"{name}.py").write_text(FILES[name].replace(old, new))

    def start(self, before="", left=2, **settings):
        inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        paths = os.pathsep.join([str(self.root), str(Path(__file__).parents[1])])
        own = {"PYTHONPATH": paths, "PYTHONDONTWRITEBYTECODE": "1", "ARTASR_CACHE": str(self.cache)}
        return subprocess.Popen(
            [sys.executable, "-c", PROGRAM.format(before=before, left=left)],
            env=inherited | own | settings,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, *arguments, **settings):
        """The kernel's result, whether it was compiled, and the lines on standard error."""
        return finished(self.start(*arguments, **settings))


def finished(process):
    printed, messages = process.communicate()
    assert process.returncode == 0, messages
    result, misses = json.loads(printed)
    return result, bool(misses), messages.splitlines()


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path)


def test_compiling_is_announced_once_and_an_unrelated_edit_does_not_repeat_it(toy):
    result, was_compiled, (message,) = toy.run()
    assert (result, was_compiled) == (21, True) and NOTICE in message
    toy.edit("unrelated", "0", "100")
    assert toy.run() == (21, False, [])


def test_a_follower_says_nothing_even_in_its_own_work(toy):
    following = (
        "from artasr import progress; progress.follow(True); (work := progress.own_work()).__enter__()"
    )
    assert toy.run(following) == (21, True, [])


def test_an_edit_to_anything_that_a_kernel_uses_is_noticed(toy):
    toy.run()
    toy.edit("helpers", "10", "20")
    assert toy.run()[0] == 41
    assert len(list(toy.beside.iterdir())) == 2  # the older code has gone
    toy.edit("constants", "1", "5")
    assert toy.run()[0] == 45
    toy.edit("pairs", "left: int\n    right", "right: int\n    left")
    assert toy.run()[0] == 45


def test_a_job_that_runs_through_an_upgrade_leaves_no_stale_code(toy):
    upgrade = (
        f"open({str(toy.package / 'helpers.py')!r}, 'w').write({FILES['helpers'].replace('10', '20')!r})"
    )
    assert toy.run(upgrade)[0] == 21
    assert toy.run()[0] == 41


def test_a_read_only_install_with_no_home_uses_the_cache_or_else_warns_once(toy):
    (toy.package / "__pycache__").touch()
    (blocked := toy.root / "blocked").touch()
    homeless = {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    assert toy.run(**homeless)[:2] == (21, True)
    assert len(list(toy.cache.glob("compiled/*.zip"))) == 2
    assert toy.run(**homeless) == (21, False, [])
    no_temporary_folder = f"import tempfile; tempfile.tempdir = {str(blocked)!r}"
    assert toy.run(no_temporary_folder, **homeless) == (21, False, [])
    for before in ("", no_temporary_folder):
        result, was_compiled, messages = toy.run(before, **homeless, ARTASR_CACHE="")
        assert (result, was_compiled, len(messages)) == (21, True, 2)
        assert sum("cannot be kept" in line and "set ARTASR_CACHE" in line for line in messages) == 1


def test_a_damaged_file_is_compiled_again(toy):
    toy.run()
    (inner,), (outer,) = (list(toy.beside.glob(f"*.{name}-*")) for name in ("inner", "outer"))
    inner.write_bytes(inner.read_bytes()[:100])
    content = bytearray(outer.read_bytes())
    content[len(content) // 2] ^= 1
    outer.write_bytes(content)
    assert toy.run()[:2] == (21, True)
    assert all(zipfile.ZipFile(path).testzip() is None for path in (inner, outer))


def test_jobs_that_compile_at_once_for_other_types_and_processors_each_keep_their_code(toy):
    jobs = [{}, {}, {"left": 0.25}, {"NUMBA_CPU_NAME": "generic"}]
    assert [finished(job)[0] for job in [toy.start(**job) for job in jobs]] == [21, 21, 3.5, 22]
    assert len(list(toy.beside.glob("*.outer-*"))) == 3
    assert [toy.run(**job) for job in jobs[1:]] == [(21, False, []), (3.5, False, []), (22, False, [])]


def test_the_users_own_functions_are_cached_as_numba_would(toy):
    (toy.package / "own.py").write_text("import numba\n@numba.njit(cache=True)\ndef own(x):\n    return x\n")
    toy.run()
    assert toy.run("outer(Pair(2, 7)); from toy.own import own; own(1)") == (21, False, [])
    assert len(list(toy.package.glob("__pycache__/own.own-*.nbi"))) == 1


def test_numbas_own_setting_for_the_folder_comes_first(toy):
    toy.run(NUMBA_CACHE_DIR=str(toy.root / "chosen"))
    assert len(list(toy.root.glob("chosen/artasr/*.zip"))) == 2 and not toy.beside.exists()


def test_real_kernels_depend_on_the_vector_operations_only_if_they_use_them(monkeypatch):
    from artasr.compiling.dispatcher import Kernel
    from artasr.graphs.ngrams.trie import follow
    from artasr.kernels.cpu import best_path

    kernels = [follow, *(one for one in vars(best_path).values() if isinstance(one, Kernel))]
    before = [sources.trace(one.py_func) for one in kernels]
    monkeypatch.setitem(sources._file_digests, "artasr.kernels.cpu.simd.vectors", "edited")
    changed = [sources.trace(one.py_func) != digest for one, digest in zip(kernels, before, strict=True)]
    assert not changed[0] and any(changed[1:])
