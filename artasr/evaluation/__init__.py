"""Error rates, and the scoring of a recogniser on a corpus."""

from artasr.evaluation.error_rates import ErrorCounts, count_errors

__all__ = ["ErrorCounts", "count_errors"]
