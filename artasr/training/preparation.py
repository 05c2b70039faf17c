"""From the `data`, `features` and `normalisation` settings to what a recipe trains on."""

import logging
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from omegaconf import DictConfig

from artasr.data.corpus import Corpus, Utterance, hold_out_fold
from artasr.data.layouts import read_corpus
from artasr.data.noise import Noise
from artasr.data.parts import by_labels
from artasr.errors import InputError
from artasr.features import FrontEnd
from artasr.formats.arpa import read_arpa
from artasr.formats.audio import read_sample_rate
from artasr.graphs import LanguageModel, Lexicon
from artasr.training.settings import plain

logger = logging.getLogger(__name__)

_HIGHEST_DEFAULT_RATE = 16_000
_NOT_LAYOUT = ("lexicon", "extra_lexicon", "unknown_words", "language_model", "channel", "encoding")
_ESTIMATED_ORDERS = {"unigram": 1, "bigram": 2, "trigram": 3}


def open_corpus(config: DictConfig) -> Corpus:
    """The corpus that `data`, `speaker`, `fold` and `noise` describe."""
    corpus = read_corpus(
        **{key: value for key, value in plain(config.data).items() if key not in _NOT_LAYOUT}
    )

    def on_channel(one: Utterance) -> Utterance:
        """A manifest's channel is given, and a folder's only inferred."""
        listed = one.channel if config.data.name != "folder" else None
        return replace(one, channel=listed or config.data.channel or one.channel)

    corpus.train, corpus.test = (
        [part for one in own for part in by_labels(on_channel(one))] for own in (corpus.train, corpus.test)
    )
    if config.speaker is not None:
        speakers = sorted({one.speaker for one in corpus.train + corpus.test})
        if config.speaker not in speakers:
            listed = ", ".join(speakers[:10]) + ", ..." * (len(speakers) > 10)
            raise InputError(f'the corpus has no speaker "{config.speaker}"; choose from {listed}')
        corpus.train, corpus.test = (
            [one for one in part if one.speaker == config.speaker] for part in (corpus.train, corpus.test)
        )
    if config.fold is not None:
        corpus.train, corpus.test = hold_out_fold(corpus.train + corpus.test, config.fold, config.folds)
        corpus.has_own_split = True
    if config.noise.snr_db is not None:
        corpus.noise = Noise(**plain(config.noise))
    return corpus


def choose_front_end(features: DictConfig, utterances: Sequence[Utterance]) -> FrontEnd:
    """With no rate configured, take the commonest in the corpus, up to 16 kHz."""
    settings = plain(features)
    if settings["sample_rate"] is None:
        rates: Counter[int] = Counter()
        for utterance in utterances[:: len(utterances) // 200 + 1]:
            with suppress(InputError):  # reported when its features are computed
                rates[min(read_sample_rate(utterance.audio), _HIGHEST_DEFAULT_RATE)] += 1
        settings["sample_rate"] = rates.most_common(1)[0][0] if rates else _HIGHEST_DEFAULT_RATE
    return FrontEnd.build(**settings)


class LanguageModels:
    """Gives the configured language model, for whichever utterances are being trained on."""

    def __init__(self, data: DictConfig, corpus: Corpus, lexicon: Lexicon) -> None:
        self._choice, self._lexicon = str(data.language_model or corpus.language_model or "bigram"), lexicon
        self._fixed: LanguageModel | None = None
        if self._choice in ("loop", "isolated"):
            vocabulary = {
                word for sentence in self._sentences(corpus.train + corpus.test) for word in sentence
            }
            if vocabulary:
                self._fixed = (LanguageModel.loop if self._choice == "loop" else LanguageModel.isolated)(
                    vocabulary
                )
        elif self._choice not in _ESTIMATED_ORDERS:
            if not (path := Path(self._choice).expanduser()).is_file():
                raise InputError(
                    f"{path}: no such language model; set data.language_model to an ARPA file, "
                    f"or to one of {', '.join(_ESTIMATED_ORDERS)}, loop, isolated"
                )
            self._fixed = read_arpa(path)

    def given(self, utterances: Sequence[Utterance]) -> LanguageModel:
        return self._fixed or LanguageModel.estimate(
            self._sentences(utterances), _ESTIMATED_ORDERS.get(self._choice, 1)
        )

    def _sentences(self, utterances: Sequence[Utterance]) -> list[list[str]]:
        sentences, lexicon = [], self._lexicon
        for utterance in utterances:
            with suppress(InputError):  # reported when the utterance is skipped
                sentences.append(
                    [lexicon.spelling(word) for word in utterance.words(lexicon) if word in lexicon]
                )
        return sentences
