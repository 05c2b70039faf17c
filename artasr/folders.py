"""Where artasr keeps what can be made again."""

import os
from pathlib import Path

from platformdirs import user_cache_dir


def cache_root() -> Path:
    root = Path(os.environ.get("ARTASR_CACHE") or user_cache_dir("artasr"))
    try:
        return root.expanduser()
    except RuntimeError:  # a container's user may have no home; nothing can be written below the null device
        return Path(os.devnull, root)
