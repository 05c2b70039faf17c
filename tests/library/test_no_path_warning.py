import logging
from types import SimpleNamespace

import torch

from artasr.training import GradientModule
from artasr.training.batches import Batch


def test_the_first_few_utterances_without_a_path_are_named(caplog):
    module = GradientModule(torch.nn.Linear(1, 1), objective=lambda features, *_: features.log())
    for names in ("zy", "ab", "qc", "de", "fg"):
        possible = torch.tensor([float(name in "bq") for name in names])
        utterances = tuple(SimpleNamespace(name=name) for name in names)
        module.loss(Batch(possible, None, torch.ones(2), utterances))
    with caplog.at_level(logging.WARNING, "artasr"):
        module.update({"without_path": torch.tensor(8)})
    assert "8 utterance(s), such as a, c, d, e, f, taught the model nothing" in caplog.text
