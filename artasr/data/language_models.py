"""The language model that a corpus was read with: a file, a word loop, or n-grams of its transcripts and of a text."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from artasr.data.corpus import Corpus, Utterance
from artasr.data.language_text import LanguageText
from artasr.data.transcript_mixing import with_transcripts
from artasr.errors import InputError
from artasr.formats.arpa import read_arpa
from artasr.graphs import LanguageModel, Lexicon

_ESTIMATED_ORDERS = {"unigram": 1, "bigram": 2, "trigram": 3}


def choose_language_model(corpus: Corpus, lexicon: Lexicon) -> LanguageModel:
    """Give the language model that `read_corpus` was asked for, or else the corpus's own, or else a bigram."""
    return LanguageModels(corpus, lexicon).given(corpus.train)


class LanguageModels:
    """Gives the corpus's language model, for whichever utterances are being trained on."""

    def __init__(self, corpus: Corpus, lexicon: Lexicon) -> None:
        self._choice = str(corpus.choices.language_model or corpus.language_model or "bigram")
        self._lexicon = lexicon
        self._fixed: LanguageModel | None = None
        self._mixed: dict[tuple[Utterance, ...], LanguageModel] = {}
        self._order, text = corpus.choices.text_model.order, LanguageText.of_corpus(corpus, lexicon)
        self._general = None if text is None else text.trie(lexicon)
        if self._general is not None:
            return
        if self._choice in ("loop", "isolated"):
            if words := {
                word for sentence in self._sentences(corpus.train + corpus.test) for word in sentence
            }:
                self._fixed = (LanguageModel.loop if self._choice == "loop" else LanguageModel.isolated)(
                    words
                )
        elif self._choice not in _ESTIMATED_ORDERS:
            if not (path := Path(self._choice).expanduser()).is_file():
                raise InputError(
                    f"{path}: no such language model; set data.language_model to an ARPA file, "
                    f"or to one of {', '.join(_ESTIMATED_ORDERS)}, loop, isolated"
                )
            self._fixed = read_arpa(path)

    def given(self, utterances: Sequence[Utterance]) -> LanguageModel:
        if self._general is not None:
            if (key := tuple(utterances)) not in self._mixed:
                sentences = {one: words for one in utterances for words in self._sentences([one]) if words}
                self._mixed[key] = with_transcripts(self._general, sentences, self._order)
            return self._mixed[key]
        return self._fixed or LanguageModel.estimate(
            self._sentences(utterances), _ESTIMATED_ORDERS.get(self._choice, 1)
        )

    def _sentences(self, utterances: Sequence[Utterance]) -> Iterator[list[str]]:
        lexicon = self._lexicon
        for utterance in utterances:
            with suppress(InputError):  # reported when the utterance is skipped
                yield [lexicon.spelling(word) for word in utterance.words(lexicon) if word in lexicon]
