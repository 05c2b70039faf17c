"""Speech drawn from a known model, and the plain torch loop that every model must learn it in."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from artasr.decoding import Decoder, SearchSettings
from artasr.evaluation import count_errors
from artasr.graphs import LanguageModel, Lexicon, Segmentation, alignment_graph

LEXICON = Lexicon({"ba": ["B A"], "bi": ["B I"], "pa": ["P A"], "pi": ["P I"]})
TABLE = {
    "voicing": {"SIL": "SIL", "B": "voiced", "P": "unvoiced", "A": "voiced", "I": "voiced"},
    "height": {"SIL": "SIL", "B": "closed", "P": "closed", "A": "low", "I": "high"},
}
WIDTH = 8
ENCODER = {"_target_": "artasr.models.ConvolutionalEncoder", "width": 24, "channels": 0, "dilations": [1]}


class Speech(NamedTuple):
    features: Tensor
    lengths: Tensor
    words: list[list[str]]
    timed: list[Segmentation]

    def transcripts(self):
        return [alignment_graph(LEXICON, words) for words in self.words]


def planted(count, seed, noise=0.6):
    """Each phone has a mean, the sum of one for each of its features. The means are the same for every seed."""
    labels = sorted({value for values in TABLE.values() for value in values.values()})
    means = dict(zip(labels, torch.randn(6, WIDTH, generator=torch.Generator().manual_seed(0)), strict=True))
    generator, rows, sentences, timed = torch.Generator().manual_seed(seed), [], [], []
    for _ in range(count):
        sentences.append([sorted(LEXICON)[choice] for choice in torch.randint(4, (3,), generator=generator)])
        timed.append(spoken(sentences[-1], torch.randint(7, 13, (8,), generator=generator).tolist()))
        clean = torch.stack(
            [sum(means[values[phone]] for values in TABLE.values()) for phone in timed[-1].phones]
        )
        clean = 0.6 * clean.repeat_interleave(torch.tensor(timed[-1].durations), 0)
        rows.append(clean + noise * torch.randn(clean.shape, generator=generator))
    return Speech(pad_sequence(rows, True), torch.tensor(list(map(len, rows))), sentences, timed)


def spoken(words, durations):
    return Segmentation(
        ("SIL", *(phone for word in words for phone in LEXICON[word][0]), "SIL"), tuple(durations)
    )


def learn(model, objective, speech, labels, steps=60, rate=0.05):
    """Train by Adam, and give the names of the parameters that had no gradient at the first step."""
    optimiser = torch.optim.Adam(model.parameters(), rate)
    for step in range(steps):
        optimiser.zero_grad()
        loss = -objective(speech.features, labels, speech.lengths).sum() / speech.lengths.sum()
        loss.backward()
        if step == 0:
            unmoved = [
                name
                for name, part in model.named_parameters()
                if part.numel() and (part.grad is None or not part.grad.any())
            ]
        optimiser.step()
    model.eval()
    return unmoved


@torch.no_grad()
def word_error(model, speech):
    decoder = Decoder(model.topology, LEXICON, LanguageModel.loop(LEXICON), reduced=model.reduced_rate)
    found = decoder.search(
        model.batched_evidence(speech.features, speech.lengths), SearchSettings(model.language_weight)
    )
    return count_errors(speech.words, [one.nbest[0].text.split() if one.nbest else [] for one in found]).rate
