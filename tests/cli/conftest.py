import pytest

QUICK = ["em.iterations=8", "model.components=2", "final_passes=1"]


@pytest.fixture
def train(artasr_command, small_corpus, demo, tmp_path):
    """A quick run on the small corpus."""

    def call(*overrides, output="out"):
        data = ["data=folder", f"data.root={small_corpus}", f"data.lexicon={demo / 'lexicon.txt'}"]
        return artasr_command("train", *data, *QUICK, f"output={tmp_path / output}", *overrides)

    return call
