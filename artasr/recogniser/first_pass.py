"""The parts of a recogniser that search and alignment need."""

import copy
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
from torch import nn

from artasr.decoding import Decoder, SearchSettings
from artasr.decoding.alignment import best_alignment, check_room
from artasr.decoding.evidence import Evidence
from artasr.decoding.hypothesis import Hypothesis
from artasr.errors import InputError
from artasr.features import FrontEnd, Normaliser
from artasr.graphs import LanguageModel, Lexicon
from artasr.graphs.phone_graph import SILENCE_PROBABILITY, token_graph
from artasr.graphs.tokens import Token
from artasr.models import AcousticModel
from artasr.models.conventions import Conventions
from artasr.registry import sharing_copy


class FirstPass(nn.Module):
    """A front end, a normaliser, an acoustic model, a lexicon and a language model. `Recogniser` adds the rest."""

    def __init__(
        self,
        front_end: FrontEnd,
        normaliser: Normaliser,
        model: AcousticModel,
        lexicon: Lexicon,
        language_model: LanguageModel,
        search: SearchSettings | None = None,
        silence_probability: float = SILENCE_PROBABILITY,
    ) -> None:
        super().__init__()
        self.front_end, self.normaliser, self.model = front_end, normaliser, model
        self.lexicon, self.language_model = lexicon, language_model
        self.search = search or SearchSettings(language_weight=model.language_weight)
        self.silence_probability = silence_probability
        self.bandwidth_hz = front_end.sample_rate / 2  # of the training recordings
        self.larger_model: LanguageModel | None = None  # that rescores the lattices
        self.fine_times = True  # false leaves an alignment's boundaries on the edges of the frames
        self.conventions: Conventions | None = None  # where a user puts boundaries
        self._decoder: Decoder | None = None

    @property
    def decoder(self) -> Decoder:
        """The `Decoder` for this model's scores. Its search network is built once, and again if a part is replaced."""
        decoder = Decoder(
            self.model.topology,
            self.lexicon,
            self.language_model,
            self.silence_probability,
            self.front_end.frame_seconds,
            self.model.reduced_rate,
            self.larger_model,
        )
        if self._decoder is None or self._decoder != decoder:
            self._decoder = decoder
        return self._decoder

    def share_decoder(self, decoder: Decoder | None) -> None:
        """Use another recogniser's decoder, whose search network may have been built, if it has the same parts."""
        if decoder == self.decoder:
            self._decoder = decoder

    def variant(
        self, language_model: LanguageModel | None = None, search: SearchSettings | None = None
    ) -> Self:
        """Give a recogniser that shares all of this one's modules, but searches in another way."""
        other = copy.copy(self)
        other._decoder = self.decoder  # it serves both, for as long as their language model is the same
        other.language_model, other.search = language_model or self.language_model, search or self.search
        return other

    def with_model(self, model: AcousticModel) -> Self:
        """Give a recogniser that shares all of this one's parts but its acoustic model."""
        other = sharing_copy(self)
        other.model = model
        return other

    def knowing(self, phones: Iterable[str]) -> Self:
        """Give a recogniser that also aligns these phones, if its model can score phones that it never heard."""
        model = self.model.knowing(phones)
        return self if model is self.model else self.with_model(model)

    def require_words(self) -> None:
        if not len(self.lexicon):
            raise InputError(
                "this model was trained without transcripts, so it knows no words; train with some"
            )

    def force_align(
        self,
        evidence: Sequence[Evidence],
        tokens: Sequence[Token],
        times: np.ndarray | None = None,
        lexicon: Lexicon | None = None,
    ) -> Hypothesis:
        """Find the Viterbi path of one utterance's tokens. `lexicon` takes the place of the recogniser's."""
        topology, frames, lexicon = self.model.topology, len(evidence[0].scores), lexicon or self.lexicon
        check_room(tokens, frames, self.front_end.frame_seconds, lexicon, topology)
        graph = token_graph(lexicon, tokens, self.silence_probability, self.model.language_weight)
        times = self.decoder.frame_times(frames) if times is None else times
        return best_alignment(topology.expand(graph), evidence, times, self.search.transition_weight)
