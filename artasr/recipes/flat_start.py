"""The first parameters of Gaussian mixtures: from all the data, or from a given alignment."""

from collections.abc import Mapping, Sequence
from functools import partial

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from artasr.data.corpus import Utterance
from artasr.data.feature_store import FeatureStore
from artasr.data.splicing import spliced
from artasr.features.normaliser import moments
from artasr.features.pauses import frame_powers, is_sounding
from artasr.formats.audio import read_audio
from artasr.graphs.lexicon import SILENCE
from artasr.kernels.columns import distinct_columns
from artasr.kernels.mixtures import MixtureStatistics
from artasr.models import GaussianHMM
from artasr.models.criteria import NO_TARGET
from artasr.models.mixtures import GaussianMixtures
from artasr.runtime import ranks
from artasr.training import SpeechDataModule
from artasr.training.batches import Batches
from artasr.training.em import Alternation

_QUIET_SHARE = 0.15  # of each utterance's frames
_MOST_UTTERANCES = 300
_FEWEST_FRAMES = 50
_FRAMES_PER_COMPONENT = 50


def start_flat(model: GaussianHMM, data: SpeechDataModule) -> None:
    """Start every state as all the data. With letters for phones, start silence as the quietest frames.

    Letters fit their sounds so loosely that silence would otherwise learn the vowels which none of them spells.
    """
    model.flat_start(*data.mean_and_variance())
    if data.transcripts.lexicon.is_graphemic:
        sample = data.train[:: len(data.train) // _MOST_UTTERANCES + 1]
        count, total, squares = ranks.total(partial(_quiet_moments, data.features), sample, "silence")
        if count.min() >= _FEWEST_FRAMES:
            is_silence = model.topology.column_phones == model.topology.phones.index(SILENCE)
            mean = total / count
            model.mixtures.start_some(torch.as_tensor(is_silence), mean, squares / count - mean**2)


def _quiet_moments(store: FeatureStore, utterance: Utterance) -> Tensor:
    """The moments of the quietest frames. Digital silence is left out, being unlike the pauses between words."""
    (waveform, rate), features = read_audio(*utterance.clip), store[utterance]
    waveform = spliced(waveform, rate, utterance.omitted)
    powers = frame_powers(waveform, len(features), rate * store.frame_seconds)
    order = powers.argsort(kind="stable")
    sounding = torch.from_numpy(order[is_sounding(powers[order])])
    return moments(features[sounding[: round(_QUIET_SHARE * len(sounding))].to(features.device)])


def viterbi_training(
    mixtures: GaussianMixtures,
    data: SpeechDataModule,
    pdfs: Mapping[Utterance, Tensor],
    sizes: Sequence[int],
    batch_frames: int,
) -> tuple[Alternation, Batches, int]:
    """Give the module, batches and epochs of EM with each frame's pdf fixed. Each pass grows to the next of `sizes`."""

    def estimate(_: GaussianMixtures, sums: dict[str, Tensor]) -> None:
        mixtures.maximise(MixtureStatistics(**sums))
        mixtures.split(sums["counts"], sizes[module.epoch], _FRAMES_PER_COMPONENT)

    module = Alternation(mixtures, _aligned_statistics, estimate)
    stack = partial(pad_sequence, batch_first=True, padding_value=NO_TARGET)
    return module, data.labelled_batches(pdfs, stack, data.train, batch_frames), len(sizes)


def _aligned_statistics(
    mixtures: GaussianMixtures, features: Tensor, pdfs: Tensor, _: Tensor
) -> dict[str, Tensor]:
    used, places = distinct_columns(pdfs.clamp_min(0))
    posteriors = features.new_zeros(*pdfs.shape, used.shape[1])
    posteriors.scatter_(2, places[..., None], (pdfs != NO_TARGET)[..., None].to(features))
    return mixtures.statistics(
        features[..., : mixtures.means.shape[2]].contiguous(), posteriors, used
    )._asdict()
