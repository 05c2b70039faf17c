"""Front ends (MFCCs, log mel spectra, sub-bands and raw samples) and CMVN, as torch modules."""

from artasr.features.front_end import FrontEnd
from artasr.features.mel import LogMel, MelCepstra
from artasr.features.normaliser import Normaliser
from artasr.features.sub_bands import SubBands
from artasr.features.waveform import Waveform

__all__ = ["FrontEnd", "LogMel", "MelCepstra", "Normaliser", "SubBands", "Waveform"]
