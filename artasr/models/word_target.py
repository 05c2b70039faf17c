"""A second target for fMLLR: a triphone model, and the states in which it recognises a speaker's first minutes.

The words come from a bigram of the training transcripts. Where that lacks the spoken word, one that sounds alike
serves as well. So adaptation needs neither a transcript nor the recogniser's large search network.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor, nn

from artasr.decoding import Decoder, SearchSettings
from artasr.graphs import LanguageModel, Lexicon
from artasr.graphs.lexicon import SILENCE, from_lines
from artasr.graphs.packing import pack_language_model, unpack_language_model
from artasr.models.hmm import GaussianHMM

# Narrow, since the transform gains nearly as much from rough words as from the best.
_SEARCH = SearchSettings(
    12, transition_weight=3, beam=130, max_active=1000, max_word_ends=50, acoustic_lookahead=0.8
)
_MOST_WORDS = 200_000  # of the transcripts, for the bigram


class WordTarget(nn.Module):
    """Make one with `of`. Its words are numbers, so that no spelling matters.

    Args:
        model: the description of a `GaussianHMM`.
        entries: a line of word, tab and phones for each pronunciation.
        language_model: as `pack_language_model` gives it.
    """

    def __init__(self, model: Mapping[str, Any], entries: str, language_model: dict[str, Any]) -> None:
        super().__init__()
        self.arguments: dict[str, Any] = {
            "model": model,
            "entries": entries,
            "language_model": language_model,
        }
        self.model = GaussianHMM.build(**model)

    @classmethod
    def of(cls, model: GaussianHMM, lexicon: Lexicon, transcripts: Iterable[Sequence[str]]) -> Self:
        """Copy a trained model, to recognise the words of these transcripts."""
        names, sentences, room = dict[str, str](), [], _MOST_WORDS
        for words in transcripts:
            if room <= 0:
                break
            sentences.append(
                [names.setdefault(lexicon.key(word), str(len(names))) for word in words if word in lexicon]
            )
            room -= len(words)
        entries = "".join(
            f"{name}\t{' '.join(phones)}\n" for word, name in names.items() for phones in lexicon[word]
        )
        target = cls(model.describe(), entries, pack_language_model(LanguageModel.estimate(sentences)))
        target.model.load_state_dict(model.state_dict())
        return target.to(model.mixtures.means.device)

    def speech_frames(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Recognise an utterance. Give the numbers of its frames that are not silence, and their pdfs."""
        ((found, _),) = self._decoder.search([self.model.evidence(features)], _SEARCH)
        pdfs, topology = found[0].states if found else torch.zeros(0, dtype=torch.int64), self.model.topology
        is_speech = torch.from_numpy(topology.column_phones != topology.phones.index(SILENCE))[pdfs]
        return is_speech.nonzero()[:, 0].to(features.device), pdfs[is_speech].to(features.device)

    def expected_parameters(self, frames: Tensor, pdfs: Tensor) -> tuple[Tensor, Tensor]:
        """Give each frame's 1 / variance and mean / variance, averaged over its pdf's Gaussians by their posteriors."""
        mixtures = self.model.mixtures.in_use()
        means, precisions = mixtures.means[pdfs], (-mixtures.log_variances).exp()[pdfs]
        peaks = (mixtures.log_weights - mixtures.log_variances.sum(2) / 2)[pdfs]
        densities = peaks - ((frames[:, None] - means).square() * precisions).sum(2) / 2
        shares = densities.softmax(1)
        weighted = (
            torch.where(shares > 1e-6, shares, 0)[..., None] * precisions
        )  # subnormal products are slow
        return weighted.sum(1), (weighted * means).sum(1)

    @cached_property
    def _decoder(self) -> Decoder:
        language_model = unpack_language_model(self.arguments["language_model"])
        return Decoder(self.model.topology, from_lines(self.arguments["entries"]), language_model)
