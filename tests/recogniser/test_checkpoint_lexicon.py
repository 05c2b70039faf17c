import math
from pathlib import Path

import pytest
import torch

from artasr import InputError
from artasr.graphs import Lexicon
from artasr.recogniser.checkpoint import load, save

RELEASED = Path(__file__).parents[1] / "released/format-1/hmm.ckpt"


@pytest.mark.parametrize("is_graphemic", [False, True])
def test_probabilities_and_case_survive_a_checkpoint(tmp_path, is_graphemic):
    recogniser = load(RELEASED)
    first, second = recogniser.lexicon.phones[1:3]
    lexicon = recogniser.lexicon
    if is_graphemic:
        lexicon = Lexicon.of_graphemes(()).with_lexicon(lexicon)
    entries = [("zorp", first), ("Zorp", first), ("zorp", second)]
    recogniser.lexicon = lexicon.with_entries(entries, [0.2, 1, 0.8])
    save(recogniser, tmp_path / "a.ckpt")
    loaded = load(tmp_path / "a.ckpt").lexicon
    assert (
        list(loaded.entries()) == list(recogniser.lexicon.entries()) and loaded.is_graphemic == is_graphemic
    )
    assert loaded.log_probabilities("zorp") == pytest.approx([math.log(0.25), 0])
    assert loaded["Zorp"] == [(first,)]

    content = torch.load(tmp_path / "a.ckpt", weights_only=True)
    torch.save(content | {"pronunciation_probabilities": torch.ones(1)}, tmp_path / "b.ckpt")
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path / "b.ckpt")


def test_a_lexicon_without_probabilities_is_stored_as_it_was_released(tmp_path):
    save(load(RELEASED), tmp_path / "a.ckpt")
    released, saved = (torch.load(path, weights_only=True) for path in (RELEASED, tmp_path / "a.ckpt"))
    assert saved["lexicon"]["entries"] == released["lexicon"]["entries"]
    assert saved["format_version"] == 1 and "pronunciation_probabilities" not in saved
