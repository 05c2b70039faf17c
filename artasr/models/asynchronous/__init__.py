from artasr.models.asynchronous.model import AsynchronousHMM

__all__ = ["AsynchronousHMM"]
