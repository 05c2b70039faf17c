"""What the corpora share that are known by their files' names."""

import re
from collections.abc import Iterable
from pathlib import Path

from artasr.formats.notices import Notices


def named_like(
    root: Path, paths: Iterable[Path], stem: re.Pattern[str], example: str
) -> list[tuple[Path, re.Match[str]]]:
    """The files whose stem fits, with a warning of the others. If none fits, the layout's own error says enough."""
    matches = [(path, stem.fullmatch(path.stem)) for path in paths]
    fitting = [(path, match) for path, match in matches if match]
    with Notices(root) as notices:
        for path in (path for path, match in matches if fitting and not match):
            notices.add(
                f"recording(s) are not named like {example}, so they are left out",
                str(path.relative_to(root)),
            )
    return fitting
