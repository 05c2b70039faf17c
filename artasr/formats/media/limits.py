"""What any recording must keep within."""

from pathlib import Path

from artasr.errors import InputError

LONGEST_HOURS = 12
LARGEST_GB = 32
PLAUSIBLE_RATES = range(1000, 1_000_001)


def check_duration(path: Path, seconds: float) -> None:
    if seconds > 3600 * LONGEST_HOURS:
        raise InputError(
            f"{path}: claims to last {seconds / 3600:.0f} hours, and the limit is {LONGEST_HOURS}; "
            "cut it into parts, or export it again if it is damaged"
        )


def check_rate(rate: int) -> None:
    if rate not in PLAUSIBLE_RATES:
        raise ValueError(f"its header claims {rate} samples a second")
