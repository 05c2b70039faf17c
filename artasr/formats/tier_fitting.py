"""Fitting tiers to what a TextGrid or an ELAN file can hold."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from artasr.formats.conversations import is_silence
from artasr.formats.labels import Interval
from artasr.formats.notices import Notices
from artasr.formats.tiers import OVERLAP, POINTS, Tier, distinct_names, unused_name

_ROUNDING_SECONDS = 1e-6
_MOST_LAYERS = 50
_LAST_ELAN_SECOND = 2**32 // 1000
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_CONTROL_PICTURES = 0x2400


def for_textgrid(tiers: Sequence[Tier], notices: Notices, has_points: bool = True) -> list[Tier]:
    """Intervals that overlap go to a further tier, and with `has_points` those of no length to a point tier."""
    taken, fitted = {tier.name for tier in tiers}, []
    for tier in tiers:
        points = [one for one in tier.intervals if has_points and one.start == one.end]
        lasting = [one for one in tier.intervals if one.start < one.end or not has_points]
        fitted += _spilled(tier, lasting, _ROUNDING_SECONDS, taken, notices)
        if points:
            taken.add(name := unused_name(tier.name, POINTS, taken))
            notices.add("tier(s) have labels of no length, which go to a point tier", name)
            fitted.append(Tier(name, points, has_points=True))
    return fitted


def for_elan(tiers: Sequence[Tier], origin: int, notices: Notices) -> list[Tier]:
    """Times are whole milliseconds from `origin` on, and a point lasts one. Names and labels suit XML."""
    names = distinct_names(xml_text(tier.name, notices) or "tier" for tier in tiers)
    taken, fitted = set(names), []
    for name, tier in zip(names, tiers, strict=True):
        intervals = []
        for start, end, label in _marked(tier):
            if max(-start, end) > _LAST_ELAN_SECOND:
                notices.add("label(s) have times beyond any that ELAN can hold, so they are left out", label)
                continue
            first, last = round(start * 1000), round(end * 1000)
            if first < origin and not is_silence(label):
                notices.add("label(s) begin before ELAN's time does, so they are cut or left out", label)
            if last > origin or first >= origin:
                first = max(first, origin)
                intervals.append(
                    Interval(first / 1000, max(last, first + 1) / 1000, xml_text(label, notices))
                )
        plain = Tier(name, (), participant=xml_text(tier.participant, notices))
        fitted += _spilled(plain, intervals, 0.0015, taken, notices)
    return fitted


def xml_text(text: str, notices: Notices) -> str:
    """XML cannot hold control characters at all, so they become Unicode's pictures of them."""
    if not _NOT_XML.search(text):
        return text
    notices.add("label(s) hold control characters, which XML cannot, so pictures of them stand in", text)
    return _NOT_XML.sub(
        lambda mark: chr(_CONTROL_PICTURES + ord(mark[0])) if mark[0] < " " else "\ufffd", text
    )


def _marked(tier: Tier) -> Iterable[Interval]:
    """A TextGrid's blank interval only fills a gap, unless the user has parted it from another blank one."""
    if tier.domain is None or tier.has_points:
        return tier.intervals
    labels = [True, *(bool(one.label) for one in tier.intervals), True]
    return (one for at, one in enumerate(tier.intervals) if one.label or not (labels[at] and labels[at + 2]))


def _spilled(
    tier: Tier, intervals: Iterable[Interval], tolerance: float, taken: set[str], notices: Notices
) -> list[Tier]:
    """The tier with those of the intervals that fit on it, and further tiers for the others."""
    layers: list[list[Interval]] = [[]]
    for one in sorted(intervals, key=lambda one: one.start):
        for layer in layers:
            reached = layer[-1].end if layer else one.start
            if one.start >= reached or (reached - one.start < tolerance and reached < one.end):
                layer.append(one if one.start >= reached else one._replace(start=reached))
                break
        else:
            if len(layers) < _MOST_LAYERS:
                layers.append([one])
            else:
                notices.add(
                    f"label(s) overlap {_MOST_LAYERS} others, so they are left out; correct their times",
                    one.label,
                )
    tiers = [replace(tier, intervals=layers[0])]
    for layer in layers[1:]:
        taken.add(name := unused_name(tier.name, OVERLAP, taken))
        notices.add("tier(s) are added for labels that overlap others of their tier", name)
        tiers.append(replace(tier, name=name, intervals=layer))
    return tiers
