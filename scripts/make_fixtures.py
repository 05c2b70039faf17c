"""Train the tiny checkpoints that every later release must load, and note what each gives.

    python scripts/make_fixtures.py

Those that are there stay as they are, so this adds only what a new model or format version lacks.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import soundfile

import artasr
from artasr.cli.main import main
from artasr.data.layouts.demo import demo_folder
from artasr.recogniser.checkpoint import FORMAT_VERSION

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.released import FOLDER, MODELS, RECORDING, outputs
from tests.tiny_runs import tiny, tiny_corpus

with tempfile.TemporaryDirectory() as scratch:
    corpus, folder = tiny_corpus(demo_folder(), Path(scratch)), FOLDER / f"format-{FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    if not RECORDING.exists():
        source = min(corpus.glob("test/*/*.wav"), key=lambda path: path.stat().st_size)
        soundfile.write(RECORDING, *soundfile.read(source, dtype="int16"))
        shutil.copy(source.with_suffix(".txt"), RECORDING.with_suffix(".txt"))
    for name, changes in MODELS.items():
        if not (path := folder / f"{name}.ckpt").exists():
            if main([*tiny(name, corpus), *changes, f"output={corpus / name}"]):
                sys.exit(f"{name} failed")
            shutil.copy(corpus / name / "model.ckpt", path)
            path.with_suffix(".json").write_text(json.dumps(outputs(artasr.load(path))) + "\n")
