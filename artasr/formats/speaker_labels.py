"""Telling a speaker's name before a colon from a word that merely has a colon after it."""

import re
from collections import Counter
from collections.abc import Sequence

from artasr.formats.notices import Notices
from artasr.formats.tier_names import is_role
from artasr.formats.tiers import folded

_LABEL = re.compile(
    r"(?:\*\*|\[)?+([^\W_][^:：\[\]()*,;!?\"“”<>/]{0,39}+)(?:\([^():]{1,40}\) ?)?+(?:\*\*|\])?+ ?([:：])(?:\*\*)?+"  # noqa: RUF001
)
_MOST_WORDS_IN_NAME = 4
_MOST_LOWER_CASE_NAMES = 10
_PARTICLES = frozenset(
    ("van", "von", "de", "der", "den", "da", "di", "du", "la", "le", "al", "bin", "of", "and")
)
_ORDINARY = frozenset(
    """note notes warning caution attention important error example remember reminder question answer problem
    solution step tip hint rule first second third finally next then so well look listen okay ok yes no ps re subject
    chapter part section result summary conclusion source http https""".split()  # noqa: SIM905
)
_LENGTH_MARK = re.compile(r"[^\W\d]:(?:[^\W\d]| [^\W\d]|$)")
_NAME_THEM = "if that is wrong, write each speaker's name in capitals"


def split_label(line: str) -> tuple[str, str] | None:
    """What could be a name, and the rest of the line."""
    if not (match := _LABEL.match(line)):
        return None
    name, rest = " ".join(match[1].split()), line[match.end() :]
    if len(name.split()) > _MOST_WORDS_IN_NAME or (name.replace(".", "").isdigit() and rest[:1].isdigit()):
        return None
    # With no space after it, a colon is a length mark, or part of a time or an address.
    is_parted = not rest or rest[0].isspace() or match[2] != ":" or match[0].endswith("**")
    is_plainly_a_name = (
        name.isupper() or is_role(name) or (not name.isascii() and name.lower() == name.upper())
    )
    if is_parted or (is_plainly_a_name and len(name) > 1 and not rest[0].isdigit()):
        return name, rest.strip()
    return None


def speakers_among(
    lines: Sequence[str], chosen: Sequence[str], notices: Notices, has_cues: bool = False
) -> dict[str, str]:
    """The labels that name speakers, each with the spelling that its speaker had first.

    One line seldom shows whether it begins with a name, so the whole file decides. With `has_cues`, most lines
    are expected to go without a label.
    """
    split = [split_label(line) for line in lines]
    labels = [one for one in split if one]
    uses = Counter(folded(name) for name, _ in labels)
    spellings = dict.fromkeys(name for name, _ in labels)
    asked = {folded(name) for name in chosen}
    has_length_marks = any(_LENGTH_MARK.search(rest) for _, rest in labels[:100])
    is_dialogue = len(uses) > 1 and bool(split[0] or has_cues or 2 * len(labels) > len(lines))
    has_lower_case = any(rest != rest.upper() for _, rest in labels[:100])

    def is_certain(name: str) -> bool:
        if folded(name) in asked or (
            is_role(name) and (len(name) > 2 or (name.isupper() and len(labels) > 1))
        ):
            return True
        if not _is_capitalised(name) or _is_ordinary(name):
            return False
        is_set_off = name.isupper() and has_lower_case and len(name) > 1
        return (is_set_off and len(labels) > 1) or (
            uses[folded(name)] > 1 and is_dialogue and not has_length_marks
        )

    certain = {folded(name) for name in spellings if is_certain(name)}
    in_capitals = bool(certain) and all(name.isupper() for name in spellings if folded(name) in certain)
    all_labelled = len(labels) == len(lines)

    def is_likely(name: str) -> bool:
        if _is_ordinary(name):
            return bool(certain) and all_labelled and uses[folded(name)] > 1
        if not _is_capitalised(name):
            recurs = uses[folded(name)] > 1 or (all_labelled and (max(uses.values()) > 1 or bool(certain)))
            is_long = all_labelled and min(map(len, uses)) > 2
            is_name = is_dialogue and " " not in name and (recurs or is_long)
            return is_name and len(uses) <= _MOST_LOWER_CASE_NAMES and not has_length_marks
        if name.isupper() and has_lower_case:
            return True
        if certain:
            return all_labelled or not in_capitals or uses[folded(name)] > 1
        return (is_dialogue or uses[folded(name)] > 1) and not has_length_marks

    speakers: dict[str, str] = {}
    first: dict[str, str] = {}
    for name in spellings:
        if folded(name) not in certain:
            if not is_likely(name):
                if (len(labels) > 1 and " " not in name) or (
                    _is_capitalised(name) and not _is_ordinary(name)
                ):
                    notices.add(
                        f"word(s) before a colon are taken for speech, not for names; {_NAME_THEM}", name
                    )
                continue
            notices.add(
                "word(s) before a colon are taken for speakers' names; if they are said, remove the colon",
                name,
            )
        speakers[name] = first.setdefault(folded(name), name)
    return speakers


def _is_capitalised(name: str) -> bool:
    """A script that has no capitals passes too."""
    words = name.split()
    return not words[0][0].islower() and all(not word[0].islower() or word in _PARTICLES for word in words)


def _is_ordinary(name: str) -> bool:
    return folded(name).split(" ")[0] in _ORDINARY
