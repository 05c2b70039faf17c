"""Input past a limit is refused in little memory."""

import gzip
import json
import struct
import subprocess
import sys
import zlib

import pytest

# The cap is on what is mapped after the imports, since torch's libraries alone map more than 2 GB.
PROGRAM = """
import json, resource, sys
from pathlib import Path
from artasr import InputError
from artasr.data.layouts import read_from_disk
from artasr.formats.arpa import read_arpa
from artasr.formats.audio import read_audio
from artasr.formats.tables import read_genders
from artasr.formats.tracks import read_tracks
import scipy.io

cap = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + 500 * 10**6
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
readers = {
    "tracks": read_tracks,
    "audio": read_audio,
    "arpa": read_arpa,
    "table": read_genders,
    "kaldi": lambda path: read_from_disk("kaldi", path.parent),
    "lhotse": lambda path: read_from_disk("lhotse", path.parent),
}
results = {}
for path in Path(sys.argv[1]).glob("*/*/*"):
    try:
        readers[path.parent.name](path)
    except InputError as error:
        results[path.relative_to(sys.argv[1]).as_posix()] = str(error)
print(json.dumps(results))
"""
TEXT = ["arpa/a.arpa", "table/a.csv", "kaldi/wav.scp", "lhotse/cuts.jsonl"]
TEXT += [f"tracks/a.{suffix}" for suffix in ("ema", "txy", "tsv", "csv")]
BINARY = ["tracks/a.pos", "tracks/a.mat", "tracks/a.npy", "audio/a.mat"]
EXPECTED = {
    **{f"huge/{name}": "is over" for name in TEXT + BINARY},
    **{f"bomb/{name}": "would unpack to over" for name in [*TEXT, "tracks/a.mat", "audio/a.mat"]},
    **{f"heavy/{name}": "too large for this machine's memory" for name in ("tracks/a.pos", "tracks/a.ema")},
    "heavy/arpa/a.arpa": "not plain text",
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("the cap on memory is Linux's")
    folder = tmp_path_factory.mktemp("sizes")
    packed_text = gzip.compress(b"0 1\n" * 2_500_000) * 700
    matrix = zlib.compress(struct.pack("<II", 14, 3 * 10**9) + bytes(10**6))
    packed_matrix = b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(matrix)) + matrix
    for name in EXPECTED:
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            if name.startswith("bomb"):
                file.write(packed_matrix if path.suffix == ".mat" else packed_text)
            else:
                file.truncate(7 * 10**9 if name.startswith("huge") else 900 * 10**6)  # sparse
    return json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM, folder]))


@pytest.mark.parametrize("name", EXPECTED)
def test_it_is_refused(results, name):
    assert EXPECTED[name] in results[name] and name in results[name]
