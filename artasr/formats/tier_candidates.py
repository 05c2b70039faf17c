"""A file's tiers, each with its likely content and speaker, and those that the user chose by name."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from artasr.formats import tier_evidence as evidence
from artasr.formats.conversations import is_silence
from artasr.formats.labels import Interval
from artasr.formats.tier_evidence import Timeline
from artasr.formats.tier_names import Content, Name, is_role, is_vague, named_channel, parse_name
from artasr.formats.tiers import Tier, distinct_names, folded, plain_label

_NOBODY = ("", "unknown", "none", "n/a", "?")


@dataclass(eq=False)
class Candidate:
    """A tier with labels, and what is known of it so far."""

    tier: Tier
    title: str  # its name, made distinct
    name: Name
    content: Content
    participant: str
    owner: str  # its speaker, if the file names one
    ancestors: tuple[str, ...]
    is_chosen: bool = False  # by the user
    is_doubtful: bool = False

    @cached_property
    def spoken(self) -> list[Interval]:
        return [one for one in self.tier.labelled if not is_silence(one.label)]

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.spoken)

    @property
    def titles(self) -> list[str]:
        return [name for name in (self.title, self.name.stem, self.tier.code) if name]

    @property
    def speaker(self) -> str:
        return self.owner or self.name.stem

    @property
    def is_generic(self) -> bool:
        return not self.owner and self.content is Content.SPEECH

    @property
    def is_surely_a_speaker(self) -> bool:
        names_both = self.content is Content.SPEECH and self.name.is_plain and bool(self.name.speaker)
        return bool(self.participant or names_both or named_channel(self.owner) or is_role(self.owner))


def as_candidates(tiers: Sequence[Tier]) -> list[Candidate]:
    by_name = {tier.name: tier for tier in tiers}
    candidates = []
    for tier, title in zip(tiers, distinct_names(plain_label(tier.name) for tier in tiers), strict=True):
        if tier.has_points:
            continue
        line = [tier]
        while line[-1].parent in by_name and by_name[str(line[-1].parent)] not in line:
            line.append(by_name[str(line[-1].parent)])
        name = parse_name(title)
        content = name.content
        if content is Content.UNKNOWN and tier.parent is not None:
            content = parse_name(tier.type_name).content
        if tier.code and content is not Content.NOTES:  # a table's column of names holds speakers
            name = name._replace(content=(content := Content.UNKNOWN))
        participants = (plain_label(one.participant) for one in line)
        participant = next((one for one in participants if folded(one) not in _NOBODY), "")
        inherited = [parse_name(one.name).speaker for one in line[1:]]
        # Under a parent, a name such as "orth" tells the content, and the parent's name the speaker.
        own = [*inherited, name.speaker] if name.speaker == name.stem else [name.speaker, *inherited]
        owner = participant or next(filter(None, own), "")
        ancestors = tuple(one.name for one in line[1:])
        candidates.append(Candidate(tier, title, name, content, participant, owner, ancestors))
    return candidates


def named_speakers(candidates: Sequence[Candidate]) -> list[str]:
    """The speakers that are named for certain. "Phone caller" does not name a speaker "caller"."""
    return [
        one.owner
        for one in candidates
        if one.owner and (one.participant or one.name.is_plain or one.content is Content.SPEECH)
    ]


def with_chosen_names(candidates: Sequence[Candidate], names: Sequence[str]) -> list[Candidate]:
    """The tiers with one of the names, and those of a speaker with one. Another case counts if none fits exactly."""
    asked, owners = set(), set(named_speakers(candidates))
    for name in names:
        for form in (plain_label, folded):
            titled = [one for one in candidates if form(name) in map(form, one.titles)]
            owned = [one for one in candidates if one.owner in owners and form(name) == form(one.owner)]
            if titled or owned:
                break
        for one in titled:
            one.is_chosen = True
        asked |= {*titled, *owned}
    parents = {one.tier.name for one in asked if one.spoken and evidence.has_identifiers(one.spoken)}
    return [one for one in candidates if one in asked or parents.intersection(one.ancestors)]


def weigh_contents(candidates: Sequence[Candidate]) -> None:
    """Correct what the names say by what the tiers hold."""
    _free_from_headings(candidates)
    owners = {folded(one.owner) for one in candidates if one.content in (Content.UNKNOWN, Content.SPEECH)}
    parents = {one.tier.parent for one in candidates if one.content not in (Content.NOTES, Content.PHONES)}
    for one in candidates:
        is_plain = one.name.is_plain or folded(one.name.speaker) in owners
        if (
            one.tier.name in parents
            and one.content is not Content.SPEECH
            and evidence.has_identifiers(one.spoken)
        ):
            one.content, one.is_chosen = Content.NOTES, False
        elif one.content is Content.PHONES:
            if evidence.has_sentences(one.spoken) or not (is_plain or evidence.has_phones(one.spoken)):
                one.content, one.is_doubtful = Content.UNKNOWN, is_plain or "phonetic" in folded(one.title)
                one.owner = one.participant or (one.owner if is_plain else one.name.stem)
        elif one.content is Content.NOTES and (one.is_chosen or not is_plain):
            one.content, one.is_doubtful = Content.UNKNOWN, True
            one.owner = one.participant or (one.owner if is_plain else one.name.stem)
        elif one.content is Content.LANGUAGE and not is_plain:
            one.owner = one.participant or one.name.stem
    if all(one.content is Content.NOTES for one in candidates):
        for one in candidates:
            if is_vague(one.name.stem):
                one.content, one.is_doubtful = Content.SPEECH, True


def _free_from_headings(candidates: Sequence[Candidate]) -> None:
    """In ELAN, speakers' tiers may lie inside one that only names the parts of a session."""
    by_name = {one.tier.name: one for one in candidates}
    for one in candidates:
        parent = by_name.get(one.tier.parent) if one.tier.parent else None
        if (
            parent is not None
            and parent.content is not Content.SPEECH
            and not parent.is_surely_a_speaker
            and evidence.is_sparse(parent.spoken)
            and evidence.has_sentences(one.spoken)
            and not evidence.coincides(one.spoken, [parent.timeline])
        ):
            one.ancestors, one.owner = (), one.participant or one.name.speaker
