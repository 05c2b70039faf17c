"""Front ends (MFCCs, log mel spectra, sub-bands, pretrained encoders and raw samples) and CMVN, as torch modules."""

from artasr.features.front_end import FrontEnd
from artasr.features.mel import LogMel, MelCepstra
from artasr.features.normaliser import Normaliser
from artasr.features.pretrained.front_ends import HuggingFaceFeatures, PretrainedFeatures, TorchaudioFeatures
from artasr.features.sub_bands import SubBands
from artasr.features.waveform import Waveform

__all__ = [
    "FrontEnd",
    "HuggingFaceFeatures",
    "LogMel",
    "MelCepstra",
    "Normaliser",
    "PretrainedFeatures",
    "SubBands",
    "TorchaudioFeatures",
    "Waveform",
]
