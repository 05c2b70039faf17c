"""The typed settings that recipes share. configs/train.yaml has their defaults, and says what each means."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated

from artasr.blueprints import Blueprint, builds
from artasr.data.corpus import Utterance
from artasr.data.sampling import sampled_audio
from artasr.errors import InputError
from artasr.evaluation.tuning import DecodingSettings
from artasr.features import FrontEnd, Normaliser
from artasr.formats.audio import read_sample_rate
from artasr.graphs import LanguageModel, Lexicon
from artasr.models import AcousticModel
from artasr.recogniser import Recogniser
from artasr.values import Amount, Count, Positive, Share, Size, Switch, whole_number_from

_HIGHEST_DEFAULT_RATE = 16_000
ONLY_FOR_THE_HMM = ("em.variance_prior_frames", "adaptation.refine")


@dataclass(frozen=True)
class EMSettings:
    iterations: Count
    batch_frames: Size
    variance_prior_frames: Amount = 0


@dataclass(frozen=True)
class GradientSettings:
    epochs: Count
    learning_rate: Positive
    batch_frames: Size


@dataclass(frozen=True)
class MMISettings(GradientSettings):
    scale: Positive
    order: Annotated[int, whole_number_from(2)]


@dataclass(frozen=True)
class RecogniserSettings:
    """How to make an untrained recogniser."""

    features: Annotated[Blueprint, builds(FrontEnd)]
    normalisation: Annotated[Blueprint, builds(Normaliser, exactly=True)]
    model: Annotated[Blueprint, builds(AcousticModel)]
    decoding: DecodingSettings
    silence_probability: Share

    def build(
        self, utterances: Sequence[Utterance], lexicon: Lexicon, language_model: LanguageModel
    ) -> Recogniser:
        front_end = front_end_for(self.features, utterances)
        normaliser = self.normalisation.build(dimensions=front_end.dimensions)
        streams = [*front_end.streams, *filter(None, [normaliser.keep_mean])]
        model = self.model.build(phones=lexicon.phones, dimensions=streams)
        recogniser = Recogniser(
            front_end, normaliser, model, lexicon, language_model, None, self.silence_probability
        )
        recogniser.search = self.decoding.for_training(recogniser.search, model.language_weight)
        return recogniser


@dataclass(frozen=True)
class AlignerSettings(RecogniserSettings):
    """The small GMM-HMM that finds boundaries for the models that cannot start flat."""

    em: EMSettings
    from_init: Switch
    use_labels: Switch
    most_frames: Size | None = None
    fine_times: Switch = False


def front_end_for(features: Blueprint[FrontEnd], utterances: Sequence[Utterance]) -> FrontEnd:
    """With no sample rate configured, take the commonest in the corpus, up to 16 kHz."""
    if features.arguments.get("sample_rate", _HIGHEST_DEFAULT_RATE) is None:
        rates: Counter[int] = Counter()
        for utterance in utterances[:: len(utterances) // 200 + 1]:
            with suppress(InputError):  # reported when its features are computed
                rates[min(read_sample_rate(utterance.audio), _HIGHEST_DEFAULT_RATE)] += 1
        features = features.having(sample_rate=rates.most_common(1)[0][0] if rates else _HIGHEST_DEFAULT_RATE)
    front_end = features.build()
    front_end.fit(sampled_audio(utterances))
    return front_end
