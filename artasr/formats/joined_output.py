"""Writing our tiers into a TextGrid or an ELAN file together with the user's own."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from artasr.errors import InputError
from artasr.formats import elan
from artasr.formats.elan_editing import Document
from artasr.formats.joined_tiers import Output, copy_digest, join
from artasr.formats.notices import Notices
from artasr.formats.textgrids import read_layout, write_layout
from artasr.formats.tier_fitting import for_elan, for_textgrid
from artasr.formats.tiers import Layout, Tier
from artasr.formats.transcript_files import read_user_tiers


def write_joined_textgrid(path: Path, output: Output) -> None:
    with Notices(path) as notices:
        target = Layout([])
        if _has_content(path):
            with _protecting(path):
                target = read_layout(path)
        source = (
            target if _is_source(path, output) else _for_textgrid(_source_layout(output, notices), notices)
        )
        own = for_textgrid(output.tiers, notices, has_points=False)
        joined = join(path, output, own, source.tiers, () if source is target else target.tiers)
        kept = [replace(tier, name=name) for tier, name in (joined.from_source | joined.from_target).items()]
        tiers = [*kept, *joined.own]
        domains = [(source.domain, joined.from_source), (target.domain, joined.from_target)]
        times = [time for domain, used in domains if domain and used for time in domain] or [
            0.0,
            output.duration,
        ]
        times += [time for tier in kept for time in tier.domain or ()]
        times += [
            time
            for tier in tiers
            if tier.intervals
            for time in (tier.intervals[0].start, tier.intervals[-1].end)
        ]
        write_layout(path, Layout(tiers, (min(times), max(times))))


def write_joined_elan(path: Path, output: Output) -> None:
    target = None
    if _has_content(path):
        with _protecting(path):
            target = Document(path, output.recording, elan.read_document(path))
    source = target if _is_source(path, output) else _source_document(output)
    if source and target and (source is target or _extends(target, source)):
        source, target = target, None
    base = source or target or Document(path, output.recording)
    linked = {digest for document in (source, target) if document for digest in document.linked_digests()}
    output = output._replace(replaceable=set(output.replaceable) - linked)

    with Notices(path) as notices:
        copies = [] if source else for_elan(_source_layout(output, notices).tiers, base.origin, notices)
        own = for_elan(output.tiers, base.origin, notices)
        joined = join(path, output, own, source.tiers if source else copies, target.tiers if target else ())
        for document, names in ((source, joined.from_source), (target, joined.from_target)):
            if document:
                document.keep({tier.name: name for tier, name in names.items()})
        base.move_to(path, notices)
        if source and target and joined.from_target:
            base.take_in(target)
        for tier, name in () if source else joined.from_source.items():
            base.add(tier, name)
        for tier in joined.own:
            base.add(tier, tier.name)
        base.write()


def _extends(target: Document, source: Document) -> bool:
    """Whether the target has all the source's tiers, and more that depend on them."""
    given = {tier.digest for tier in source.tiers}
    names = {tier.name for tier in source.tiers}
    return given <= {tier.digest for tier in target.tiers} and any(
        tier.parent in names and tier.name not in names for tier in target.tiers
    )


def output_digests(output: Output) -> set[str]:
    """Of our tiers and of our copies of the source's, as each of the two formats would hold them."""
    unheard = Notices(output.recording)  # the writers have said it all
    origin = 0
    copies: list[Tier] = []
    with suppress(InputError):  # what cannot be read or fitted has not been copied
        document = _source_document(output)
        origin = document.origin if document else 0
        layout = Layout(document.tiers) if document else _source_layout(output, unheard)
        copies += layout.tiers if document else for_elan(layout.tiers, 0, unheard)
        copies += _for_textgrid(layout, unheard).tiers
    own = [*for_textgrid(output.tiers, unheard, has_points=False), *for_elan(output.tiers, origin, unheard)]
    return {tier.digest for tier in own} | {copy_digest(tier, output.source) for tier in copies}


def _has_content(path: Path) -> bool:
    return os.path.isfile(path) and path.stat().st_size > 0  # noqa: PTH113 (it never raises)


def _is_source(path: Path, output: Output) -> bool:
    source = output.source
    return source is not None and _has_content(path) and _has_content(source) and path.samefile(source)


@contextmanager
def _protecting(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        cause = str(error).removeprefix(f"{path}: ").rpartition("; ")[0]
        raise InputError(
            f"{path}: {cause}, so its tiers cannot be kept and it is not replaced; "
            "move it away, or choose another --output"
        ) from error


def _source_layout(output: Output, notices: Notices) -> Layout:
    return Layout([]) if output.source is None else read_user_tiers(output.source, output.recording, notices)


def _source_document(output: Output) -> Document | None:
    if output.source is None or output.source.suffix.lower() != ".eaf":
        return None
    return Document(output.source, output.recording, elan.read_document(output.source))


def _for_textgrid(layout: Layout, notices: Notices) -> Layout:
    """Only a TextGrid has a domain, and its tiers fit as they are."""
    return (
        layout
        if layout.domain
        else Layout(for_textgrid([replace(tier, parent=None) for tier in layout.tiers], notices))
    )
