from artasr.models.trajectory.model import TrajectoryModel

__all__ = ["TrajectoryModel"]
