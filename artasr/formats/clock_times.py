"""Times as people and programs write them: 75.5, 75,5, 1:15.5 and 00:01:15,500."""

import re
import unicodedata

CLOCK = r"\d{1,3}:\d{1,2}(?::\d{1,2}(?::\d{3})?)?(?:[.,]\d{1,9})?"
_TIME = re.compile(rf"{CLOCK}|\d{{1,9}}(?:[.,]\d{{1,20}})?(?:[eE][-+]?\d\d?)?|[.,]\d{{1,20}}")


def parse_time(text: str) -> float | None:
    """In seconds, or None if the text is no time."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text[:50])  # full-width digits and points
    if not _TIME.fullmatch(text):
        return None
    if ":" not in text:
        return float(text.replace(",", "."))
    parts = text.replace(",", ".").split(":")
    if len(parts) == 4:  # a colon before the milliseconds
        parts[2:] = [f"{parts[2]}.{parts[3][:3]}"]
    return round(sum(float(part) * 60**power for power, part in enumerate(reversed(parts))), 9)
