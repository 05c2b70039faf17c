"""Examine a machine, or a job's ranks, before work is entrusted to it. `artasr doctor` prints what this finds."""

from artasr.doctor.examination import examine
from artasr.doctor.findings import Finding
from artasr.doctor.sizes import Sizes

__all__ = ["Finding", "Sizes", "examine"]
