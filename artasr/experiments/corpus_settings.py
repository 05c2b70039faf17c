"""The typed settings that say which corpus is used, and under what conditions."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any, get_type_hints

from artasr.blueprints import Converted, typed_arguments
from artasr.data import Corpus, read_corpus
from artasr.data.layouts import find_layout
from artasr.data.noise import Noise
from artasr.data.reading import only_speaker, with_test_fold
from artasr.values import Amount, Count, Number, Positive, Rule, Size, WrongValue, is_number, one_of

READ_CORPUS = "artasr.data.read_corpus"
_BAND_SHARE = Rule("above 0 and at most 1", lambda value: is_number(value) and 0 < value <= 1)


def _read_corpus_arguments(values: Any) -> dict[str, Any]:
    """Check the `data` group. Another `_target_` than `read_corpus` is a layout's function, which that will call."""
    if not isinstance(values, Mapping):
        raise WrongValue("a group of settings", values)
    if (target := values.get("_target_", READ_CORPUS)) != READ_CORPUS:
        values = {**values, "name": target}
    common = get_type_hints(read_corpus, include_extras=True)
    layout = get_type_hints(find_layout(str(values["name"])), include_extras=True)
    return {"root": None} | typed_arguments(layout | common, values)


@dataclass(frozen=True)
class NoiseSettings:
    snr_db: Number | None
    low_hz: Amount
    high_hz: Positive | None
    kind: Annotated[str, one_of("gaussian", "bursts", "siren", "babble")] = "gaussian"
    band_share: Annotated[float, _BAND_SHARE] | None = None


@dataclass(frozen=True)
class CorpusSettings:
    data: Annotated[dict[str, Any], Converted(_read_corpus_arguments)]
    speaker: Any
    fold: Count | None
    folds: Size
    noise: NoiseSettings

    @property
    def label(self) -> str:
        """What messages call the corpus."""
        return self.data["root"] or self.data["name"]

    def open_corpus(self) -> Corpus:
        corpus = read_corpus(**self.data)
        if self.speaker is not None:
            corpus = only_speaker(corpus, self.speaker)
        if self.fold is not None:
            corpus = with_test_fold(corpus, self.fold, self.folds)
        return corpus if self.noise.snr_db is None else replace(corpus, noise=Noise(**asdict(self.noise)))
