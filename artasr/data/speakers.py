"""Telling which turns, in all of a corpus's recordings, are one person's."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from artasr.formats.conversations import UNNAMED


def identify_speakers(
    names: Mapping[Path, Sequence[str]], folders: Mapping[Path, str]
) -> dict[tuple[Path, str], str]:
    """The person behind each name in each recording's transcript. `folders` names the speaker of each one's folder.

    A name is the same person in every recording. But a lone tier may be named for its content, in any language,
    so its name counts only if it is also used in a conversation, or if its folder holds other such names.
    """
    conversing = {name for own in names.values() if len(own) > 1 for name in own}
    in_folder = defaultdict(set)
    for path, own in names.items():
        in_folder[folders[path]].update(set(own) - {UNNAMED})

    def person(name: str, folder: str) -> str:
        is_named = name != UNNAMED and (name in conversing or len(in_folder[folder]) > 1 or not folder)
        return name if is_named else folder

    return {(path, name): person(name, folders[path]) for path, own in names.items() for name in own}
