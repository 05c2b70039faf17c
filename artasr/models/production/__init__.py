from artasr.models.production.model import ProductionModel

__all__ = ["ProductionModel"]
