"""The first parameters of a Gaussian HMM that has no alignments to learn from."""

from functools import partial

import torch
from torch import Tensor

from artasr import ranks
from artasr.data.corpus import Utterance
from artasr.data.feature_store import FeatureStore
from artasr.data.splicing import spliced
from artasr.features.normaliser import moments
from artasr.features.pauses import frame_powers, is_sounding
from artasr.formats.audio import read_audio
from artasr.graphs.lexicon import SILENCE
from artasr.models import GaussianHMM
from artasr.training.workbench import Workbench

_QUIET_SHARE = 0.15  # of each utterance's frames
_MOST_UTTERANCES = 300
_FEWEST_FRAMES = 50


def start_flat(bench: Workbench, model: GaussianHMM) -> None:
    """Every state starts as all the data. With letters for phones, silence starts as the quietest frames.

    Letters fit their sounds so loosely that silence would otherwise learn the vowels which none of them spells.
    """
    model.flat_start(*bench.mean_and_variance)
    if bench.recogniser.lexicon.is_graphemic:
        sample = bench.fitting[:: len(bench.fitting) // _MOST_UTTERANCES + 1]
        count, total, squares = ranks.total(partial(_quiet_moments, bench.store), sample, "silence")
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
