from artasr.models.environments.model import EnvironmentMixture

__all__ = ["EnvironmentMixture"]
