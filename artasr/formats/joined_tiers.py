"""Which tiers an output file gets, and under what names, so that none of the user's is lost."""

import logging
import os
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from artasr.formats.text import excerpt
from artasr.formats.tiers import ORIGINAL, Tier, unused_name

logger = logging.getLogger(__name__)

_ALIGNMENT = re.compile(r"(|.* - )(?:words|phones|scores|band \d+)(?: \(overlap(?: \d+)?\))?", re.DOTALL)
_RENAMED = re.compile(rf" \({ORIGINAL}(?: \d+)?\)$")


class Output(NamedTuple):
    """Our tiers for a recording. `Annotation` explains the other fields."""

    tiers: Sequence[Tier]
    recording: Path
    duration: float
    source: Path | None
    replaceable: Collection[str]


class Joining(NamedTuple):
    """The tiers to write, each with the name that it is to have. The user's come first."""

    from_source: dict[Tier, str]
    from_target: dict[Tier, str]
    own: list[Tier]


def copy_digest(tier: Tier, source: Path | None) -> str:
    """Marks a tier as copied from `source` to the output, where only a later copy from there may take its place."""
    return replace(tier, name=f"{_stem(tier)} from {os.path.realpath(source or '')}").digest


def _identity(tier: Tier) -> str:
    return replace(tier, name=_stem(tier)).digest


def _stem(tier: Tier) -> str:
    return _RENAMED.sub("", tier.name)


def _aligned_speaker(name: str) -> str | None:
    """The part of an alignment's tier name that says whose it is."""
    return match[1] if (match := _ALIGNMENT.fullmatch(name)) else None


def join(
    path: Path, output: Output, own: Sequence[Tier], source: Sequence[Tier], target: Sequence[Tier]
) -> Joining:
    """Join our tiers, the transcript's and those that the file at `path` has now.

    A tier goes only if an equal one is written, or if artasr wrote it, nobody has changed it, and it is written anew.
    A speaker's old scores go with their old words.
    """
    names, digests = {tier.name for tier in own}, {tier.digest for tier in own}
    speakers = {_aligned_speaker(name) for name in names} - {None}

    def is_superseded(tier: Tier) -> bool:
        is_written_anew = tier.name in names or _aligned_speaker(tier.name) in speakers
        return is_written_anew and tier.digest in output.replaceable

    source = _without(source, filter(is_superseded, source))
    identities, stems = {_identity(tier) for tier in source}, {_stem(tier) for tier in source}
    target = _without(
        target,
        (
            tier
            for tier in target
            if is_superseded(tier)
            or _identity(tier) in identities
            or (_stem(tier) in stems and copy_digest(tier, output.source) in output.replaceable)
        ),
    )
    # Where the user's tier equals ours, theirs stays, since it may have more to it than its intervals.
    kept = {tier.digest for tier in [*source, *target]}
    own = [tier for tier in own if tier.digest not in kept]

    taken = names | {tier.name for tier in [*source, *target]}
    claimed = {tier.name for tier in own}
    joined: list[dict[Tier, str]] = []
    for tiers in (source, target):
        joined.append({})
        for tier in tiers:
            clashes = tier.name in claimed or (tier.name in names and tier.digest not in digests)
            joined[-1][tier] = unused_name(_stem(tier), ORIGINAL, taken) if clashes else tier.name
            taken.add(joined[-1][tier])
        claimed |= set(joined[-1].values())
    _report(path, [(tier.name, name) for part in joined for tier, name in part.items() if name != tier.name])
    return Joining(joined[0], joined[1], own)


def _without(tiers: Sequence[Tier], unwanted: Iterable[Tier]) -> list[Tier]:
    """A tier stays all the same if one that stays depends on it."""
    going = set(unwanted)
    by_name = {tier.name: tier for tier in tiers}
    for tier in [tier for tier in tiers if tier not in going]:
        while (parent := by_name.get(tier.parent or "")) in going and tier.parent is not None:
            going.remove(tier := parent)
    return [tier for tier in tiers if tier not in going]


def _report(path: Path, renamed: Sequence[tuple[str, str]]) -> None:
    if renamed:
        logger.warning(
            "%s: %d of your tier(s) had the name of a new one, so they are kept under another (%s is now %s)",
            *(path, len(renamed), *map(excerpt, renamed[0])),
        )
