"""Train a network of your own with LF-MMI, in a plain torch loop, from audio to word error.

python examples/own_network.py              # the synthetic demo corpus
python examples/own_network.py an4 DIR      # any other layout, and its folder
"""

import sys

import torch
from einops import rearrange
from torch import nn
from torch.nn.utils.rnn import pad_sequence

from artasr.data import Utterance, choose_language_model, choose_lexicon, read_corpus
from artasr.decoding import Decoder, SearchSettings
from artasr.evaluation import count_errors
from artasr.features import MelCepstra, Normaliser
from artasr.formats import read_audio, write_textgrid
from artasr.graphs import Topology, alignment_graph
from artasr.models import LatticeFreeMMI

EPOCHS, BATCH_SIZE, WIDTH = 8, 4, 64

torch.manual_seed(0)
corpus = read_corpus(*(sys.argv[1:] or ["demo"]))
lexicon = choose_lexicon(corpus)
topology = Topology.left_to_right(lexicon.phones, states=3)
front_end = MelCepstra()
cmvn = Normaliser(front_end.dimensions, prior_frames=0)


def features_of(utterances: list[Utterance]) -> tuple[torch.Tensor, torch.Tensor]:
    """Give (batch, frames, dimensions) MFCCs, and each utterance's number of frames."""
    rows = [cmvn(front_end.extract(*read_audio(*utterance.clip))) for utterance in utterances]
    return pad_sequence(rows, batch_first=True), torch.tensor([len(row) for row in rows])


class Network(nn.Module):
    """Any module will do, if it gives a score for each frame and pdf."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv1d(front_end.dimensions, WIDTH, 5, padding="same"),
            nn.BatchNorm1d(WIDTH),
            nn.ReLU(),
            nn.Conv1d(WIDTH, WIDTH, 3, dilation=3, padding="same"),
            nn.BatchNorm1d(WIDTH),
            nn.ReLU(),
            nn.Conv1d(WIDTH, topology.num_columns, 1),
        )

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        scores = self.layers(rearrange(features, "batch frames dimensions -> batch dimensions frames"))
        return rearrange(scores, "batch pdfs frames -> batch frames pdfs")


# The denominator of LF-MMI is a phone bigram of all the transcripts. Each batch's numerators are compiled once.
transcripts = {utterance: alignment_graph(lexicon, utterance.words(lexicon)) for utterance in corpus.train}
mmi = LatticeFreeMMI(topology, transcripts.values())
by_length = sorted(corpus.train, key=Utterance.seconds)
groups = [by_length[start : start + BATCH_SIZE] for start in range(0, len(by_length), BATCH_SIZE)]
batches = [
    (*features_of(group), mmi.graphs([transcripts[utterance] for utterance in group])) for group in groups
]

network = Network()
optimiser = torch.optim.Adam(network.parameters(), lr=0.005)
for epoch in range(1, EPOCHS + 1):
    total = 0.0
    for number in torch.randperm(len(batches)).tolist():
        features, lengths, graphs = batches[number]
        log_posteriors = mmi(
            network(features), graphs, lengths
        )  # -inf if the audio is too short for its words
        loss = -log_posteriors[log_posteriors.isfinite()].sum() / lengths.sum()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        total += loss.item()
    print(f"epoch {epoch}: loss {total / len(batches):.3f} a frame")

decoder = Decoder(topology, lexicon, choose_language_model(corpus, lexicon))
features, lengths = features_of(corpus.test)
scores = network.eval()(features)
hypotheses = decoder.decode(scores, lengths, SearchSettings(language_weight=1, beam=30))
references = [" ".join(utterance.words(lexicon)).lower() for utterance in corpus.test]
errors = count_errors(references, [hypothesis.text.lower() for hypothesis in hypotheses])
print(f"word error {errors.rate:.1f}% on {errors.reference} words")

(alignment,) = decoder.align(scores[:1], references[:1], lengths[:1])
write_textgrid(
    "first.TextGrid", {"words": alignment.words, "phones": alignment.phones}, alignment.phones[-1].end
)
