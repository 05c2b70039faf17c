"""Training with Lightning: the DataModule, the LightningModules, and the running of a recipe's stages."""

from artasr.training.batches import Batch
from artasr.training.data_module import SpeechDataModule
from artasr.training.em import EMModule
from artasr.training.gradient import GradientModule
from artasr.training.stage_trainer import StageTrainer

__all__ = ["Batch", "EMModule", "GradientModule", "SpeechDataModule", "StageTrainer"]
