from artasr.models.hmm.model import GaussianHMM

__all__ = ["GaussianHMM"]
