from artasr.models.trajectory.model import TrajectoryModel
from artasr.models.trajectory.network import TrajectoryNetwork

__all__ = ["TrajectoryModel", "TrajectoryNetwork"]
