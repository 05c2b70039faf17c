"""The training objective of a whole recogniser: the sum of its models' criteria."""

from collections.abc import Sequence
from functools import cache, partial

import torch
from torch import Tensor

from artasr.graphs import LanguageModel, Lexicon, language_graph
from artasr.graphs.language_model import EMPTY_HISTORY
from artasr.graphs.phone_graph import PhoneGraph, token_graph
from artasr.graphs.tokens import Token
from artasr.models.criteria import Criterion, StateAlignment
from artasr.models.speech_model import SpeechModel
from artasr.recogniser.first_pass import FirstPass

_COMPETING_WORDS = 500


def competing_sentences(first_pass: FirstPass) -> list[PhoneGraph]:
    """Give the graphs in which LF-MMI counts its phone bigrams, when the training transcripts are not at hand.

    A loop over the likeliest words gives the language's bigrams, and a loop over the phones smooths them, so that
    any transcript has a path. They depend on the recogniser alone, and so no utterance's loss depends on its batch.
    """
    lexicon, language_model = first_pass.lexicon, first_pass.language_model
    order = (-language_model.successors(EMPTY_HISTORY)[0][:-1]).argsort(kind="stable")
    words = [word for word in (language_model.words[label] for label in order) if word in lexicon]
    phones = sorted(set(first_pass.model.topology.plain_names.values()))
    loops = (lexicon, words[:_COMPETING_WORDS]), (Lexicon.of_phones(phones), phones)
    return [
        language_graph(entries, LanguageModel.loop(choices), first_pass.silence_probability)
        for entries, choices in loops
        if choices
    ]


def first_pass_criterion(first_pass: FirstPass) -> Criterion:
    return first_pass.model.criterion(partial(competing_sentences, first_pass))


class JointCriterion:
    """For a first pass and the `further_models` that were trained on its alignments or that rescore it."""

    def __init__(self, first_pass: FirstPass, further_models: Sequence[SpeechModel]) -> None:
        competitors = cache(partial(competing_sentences, first_pass))
        self._first_pass = first_pass
        self._criteria = [model.criterion(competitors) for model in (first_pass.model, *further_models)]

    def __call__(
        self, inputs: Sequence[tuple[Tensor, Tensor]], transcripts: Sequence[Sequence[Token]]
    ) -> Tensor:
        """Give each utterance's log probability, from each model's padded features and their lengths."""
        lexicon, silence_probability = self._first_pass.lexicon, self._first_pass.silence_probability
        graphs = [token_graph(lexicon, tokens, silence_probability) for tokens in transcripts]
        needs_alignments = any(criterion.needs_alignments for criterion in self._criteria)
        alignments = self._align(*inputs[0], transcripts) if needs_alignments else []
        totals = [
            criterion.log_probabilities(
                features, criterion.compile(alignments if criterion.needs_alignments else graphs), lengths
            )
            for criterion, (features, lengths) in zip(self._criteria, inputs, strict=True)
        ]
        return torch.stack(totals).sum(0)

    @torch.no_grad()
    def _align(
        self, features: Tensor, lengths: Tensor, transcripts: Sequence[Sequence[Token]]
    ) -> list[StateAlignment]:
        model = self._first_pass.model
        alignments = map(self._first_pass.force_align, model.batched_evidence(features, lengths), transcripts)
        return [
            StateAlignment(
                tuple(phone.label for phone in alignment.phones),
                model.topology.states_of(alignment.states),
                model.topology.phones,
                alignment.segmentation().durations,
            )
            for alignment in alignments
        ]
