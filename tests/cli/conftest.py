import re

import pytest

QUICK = ["em.iterations=8", "model.components=2", "final_passes=1", "report=false"]


@pytest.fixture
def train(artasr_command, small_corpus, demo, tmp_path):
    """A quick run on the small corpus."""

    def call(*overrides, output="out"):
        data = ["data=folder", f"data.root={small_corpus}", f"data.lexicon={demo / 'lexicon.txt'}"]
        quick = [
            one
            for one in QUICK
            if "components" not in one
            or not re.search("experiment=(trajectory|continuity|neural|best)", str(overrides))
        ]
        return artasr_command("train", *data, *quick, f"output={tmp_path / output}", *overrides)

    return call
