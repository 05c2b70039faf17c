"""Error rates, and the scoring of a recogniser on a corpus."""

from artasr.evaluation.boundaries import BoundaryError, boundary_errors
from artasr.evaluation.error_rates import ErrorCounts, count_errors

__all__ = ["BoundaryError", "ErrorCounts", "boundary_errors", "count_errors"]
