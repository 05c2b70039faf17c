"""Each speaker's turns and phones, from a file's tiers."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from artasr.formats import tier_evidence as evidence
from artasr.formats.conversations import UNNAMED, Turn, as_one, as_sentences
from artasr.formats.labels import Interval
from artasr.formats.notices import Notices
from artasr.formats.speech_tiers import CHOOSE, speech_tiers
from artasr.formats.tier_candidates import (
    Candidate,
    as_candidates,
    named_speakers,
    weigh_contents,
    with_chosen_names,
)
from artasr.formats.tier_evidence import Timeline
from artasr.formats.tier_names import Content, named_channel
from artasr.formats.tiers import Tier, folded
from artasr.formats.transcript_text import check_words


@dataclass(frozen=True)
class Speech:
    """What a file says was said.

    Attributes:
        turns: in the order of speaking, with single words joined.
        has_sentences: whether the file itself times whole sentences, and not only single words.
        names: all its tiers and speakers, for telling the user what there is to choose from.
        is_chosen: whether it has any of the names that the user chose.
        channels: the channel of each speaker whose tier is named after one.
    """

    turns: tuple[Turn, ...]
    phones: Mapping[str, tuple[Interval, ...]]
    has_sentences: bool = False
    names: tuple[str, ...] = ()
    is_chosen: bool = False
    channels: Mapping[str, int] = field(default_factory=dict)


def find_speech(path: Path, tiers: Sequence[Tier], chosen: Sequence[str], notices: Notices) -> Speech:
    """Each speaker's turns and phones. `chosen` names tiers or speakers; with none, all the speech is taken."""
    everything = as_candidates(tiers)
    names = tuple(dict.fromkeys([*(one.title for one in everything), *named_speakers(everything)]))
    asked = with_chosen_names(everything, chosen)
    candidates = [one for one in (asked or everything) if one.spoken]
    weigh_contents(candidates)
    accepted = speech_tiers([one for one in candidates if one.content is not Content.PHONES], notices)
    speakers = _by_speaker(accepted, notices)
    check_words(path, (one.label for tier in accepted for one in tier.spoken))
    turns = _turns(speakers, notices)

    phone_tiers = [one for one in candidates if one.content is Content.PHONES]
    if asked:  # a tier of phones that names nobody goes with the chosen speech that it lies in
        timelines = [one.timeline for one in accepted]
        unasked = [one for one in everything if one not in asked and one.spoken and not one.owner]
        weigh_contents(unasked)
        phone_tiers += [
            one
            for one in unasked
            if one.content is Content.PHONES and evidence.lies_inside(one.spoken, timelines)
        ]
    others = {one.owner for one in candidates if one.content is Content.SPEECH} - speakers.keys()
    phones = _phones(phone_tiers, speakers, others, notices)
    blank = [one for one in asked or everything if not one.spoken and one.content is not Content.NOTES]
    if not turns and not phones and blank:
        turns = (Turn(UNNAMED, ""),)  # a transcript that says that nothing was said
    has_sentences = any(" " in one.label for tier in accepted for one in tier.spoken)
    channels = {
        speaker: channel
        for speaker, own in speakers.items()
        for name in own[0].titles
        if (channel := named_channel(name))
    }
    return Speech(turns, phones, has_sentences, names, bool(asked), channels)


def _by_speaker(accepted: Sequence[Candidate], notices: Notices) -> dict[str, list[Candidate]]:
    groups: dict[str, list[Candidate]] = defaultdict(list)
    for one in accepted:
        group = groups[one.speaker]
        if group and one.name.stem != group[0].name.stem and one.participant:
            notices.add(
                "tier(s) have the participant of another, so both are taken for one speaker; "
                "if they are two, name them apart",
                one.title,
            )
        group.append(one)
    if len(groups) == 1 and not accepted[0].owner:
        return {UNNAMED: list(accepted)}
    return groups


def _turns(speakers: Mapping[str, Sequence[Candidate]], notices: Notices) -> tuple[Turn, ...]:
    placed: list[tuple[float, Turn]] = []
    for speaker, tiers in speakers.items():
        timed: list[Interval] = []
        for one in tiers:
            guessed = one.tier.guessed_times
            for start, end, label in _joined_at(guessed, one.spoken):
                if start in guessed or end in guessed:
                    notices.add("annotation(s) are not aligned in time, so only their order is used", label)
                    placed.append((start, Turn(speaker, label)))
                else:
                    timed.append(Interval(start, end, label))
        timed.sort(key=lambda one: one.start)
        placed += [(start, Turn(speaker, label, start, end)) for start, end, label in as_sentences(timed)]
    return tuple(turn for _, turn in sorted(placed, key=lambda pair: pair[0]))


def _joined_at(times: frozenset[float], intervals: Sequence[Interval]) -> Sequence[Interval]:
    """Join the neighbours that meet at one of the times."""
    if not times:
        return intervals
    runs: list[list[Interval]] = []
    for one in intervals:
        if runs and one.start == runs[-1][-1].end and one.start in times:
            runs[-1].append(one)
        else:
            runs.append([one])
    return list(map(as_one, runs))


def _phones(
    tiers: Sequence[Candidate],
    speakers: Mapping[str, Sequence[Candidate]],
    aliases: set[str],
    notices: Notices,
) -> dict[str, tuple[Interval, ...]]:
    """`aliases` are the names on tiers of words that proved to be one of the speakers' under another name."""
    timelines = {
        speaker: Timeline(sorted(part for one in own for part in one.spoken))
        for speaker, own in speakers.items()
    }
    phones: dict[str, tuple[Interval, ...]] = {}
    first: dict[str, Candidate] = {}
    # The user's own labels come before those that artasr added, and a plain "phones" before other names.
    for one in sorted(tiers, key=lambda one: (not one.name.is_original, "phone" not in folded(one.title))):
        is_another = (
            bool(one.owner) and one.name.is_plain and one.owner not in aliases and UNNAMED not in speakers
        )
        if one.owner in speakers or is_another:
            parts = {one.owner: tuple(one.tier.labelled)}
        else:
            parts = phones_by_speaker(one.tier.labelled, timelines) or {one.owner: tuple(one.tier.labelled)}
        for speaker, own in parts.items():
            if speaker not in phones:
                phones[speaker], first[speaker] = own, one
            elif one.name.stem != first[speaker].name.stem:
                notices.add(
                    f"tier(s) of phones are passed over for another; if that is wrong, {CHOOSE}", one.title
                )
    return phones


def phones_by_speaker(
    phones: Sequence[Interval], timelines: Mapping[str, Timeline]
) -> dict[str, tuple[Interval, ...]]:
    """Give each phone to whoever is speaking then, and if several or none are, to whoever has most of them."""
    if len(timelines) < 2 or not phones:
        return dict.fromkeys(timelines, tuple(phones))
    ranked = sorted(timelines, key=lambda speaker: -evidence.share_inside(phones, [timelines[speaker]]))
    parts = defaultdict(list)
    for phone in phones:
        parts[next((speaker for speaker in ranked if timelines[speaker].at(phone)), ranked[0])].append(phone)
    return {speaker: tuple(own) for speaker, own in parts.items()}
