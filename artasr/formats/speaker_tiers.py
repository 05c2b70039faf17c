"""Which of a file's tiers are speech, and whose."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from artasr.formats import tier_evidence as evidence
from artasr.formats.conversations import UNNAMED, Turn, as_one, as_sentences, is_silence
from artasr.formats.labels import Interval
from artasr.formats.notices import Notices
from artasr.formats.tier_evidence import Timeline
from artasr.formats.tier_names import Content, Name, is_role, is_vague, named_channel, parse_name
from artasr.formats.tiers import Tier, distinct_names, folded, plain_label
from artasr.formats.transcript_text import check_words

_CHOOSE = "choose the tiers of speech with --tier or data.tiers"
_NOBODY = ("", "unknown", "none", "n/a", "?")


@dataclass(eq=False)
class _Candidate:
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


@dataclass(frozen=True)
class Speech:
    """What a file says was said.

    Attributes:
        turns: in the order of speaking, with single words joined.
        has_sentences: whether the file itself times whole sentences, and not only single words.
        names: all its tiers and speakers, for telling the user what there is to choose from.
        is_chosen: whether it has any of the names that the user chose.
    """

    turns: tuple[Turn, ...]
    phones: Mapping[str, tuple[Interval, ...]]
    has_sentences: bool = False
    names: tuple[str, ...] = ()
    is_chosen: bool = False


def find_speech(path: Path, tiers: Sequence[Tier], chosen: Sequence[str], notices: Notices) -> Speech:
    """Each speaker's turns and phones. `chosen` names tiers or speakers; with none, all the speech is taken."""
    everything = _candidates(tiers)
    names = tuple(dict.fromkeys([*(one.title for one in everything), *_owners(everything)]))
    asked = _chosen(everything, chosen)
    candidates = [one for one in (asked or everything) if one.spoken]
    _weigh_contents(candidates)
    accepted = _speech_tiers([one for one in candidates if one.content is not Content.PHONES], notices)
    speakers = _by_speaker(accepted, notices)
    check_words(path, (one.label for tier in accepted for one in tier.spoken))
    turns = _turns(speakers, notices)

    phone_tiers = [one for one in candidates if one.content is Content.PHONES]
    if asked:  # a tier of phones that names nobody goes with the chosen speech that it lies in
        timelines = [one.timeline for one in accepted]
        unasked = [one for one in everything if one not in asked and one.spoken and not one.owner]
        _weigh_contents(unasked)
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
    return Speech(turns, phones, has_sentences, names, bool(asked))


def _candidates(tiers: Sequence[Tier]) -> list[_Candidate]:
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
        candidates.append(_Candidate(tier, title, name, content, participant, owner, ancestors))
    return candidates


def _owners(candidates: Sequence[_Candidate]) -> list[str]:
    """The speakers that are named for certain. "Phone caller" does not name a speaker "caller"."""
    return [
        one.owner
        for one in candidates
        if one.owner and (one.participant or one.name.is_plain or one.content is Content.SPEECH)
    ]


def _chosen(candidates: Sequence[_Candidate], names: Sequence[str]) -> list[_Candidate]:
    """The tiers with one of the names, and those of a speaker with one. Another case counts if none fits exactly."""
    asked, owners = set(), set(_owners(candidates))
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


def _weigh_contents(candidates: Sequence[_Candidate]) -> None:
    """Correct what the names say by what the tiers hold."""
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


def _precedence(one: _Candidate) -> tuple[object, ...]:
    """Each tier is judged against those before it, so the likeliest transcripts come first."""
    is_weak = one.content is Content.LANGUAGE or (
        one.content is Content.UNKNOWN and not one.is_surely_a_speaker and evidence.is_sparse(one.spoken)
    )
    return (
        not one.is_chosen,
        one.is_doubtful,
        len(one.ancestors),
        is_weak,
        evidence.has_single_words(one.spoken) and not one.name.is_overlap,
        one.name.is_overlap,
        not one.name.is_original,
        not (one.content is Content.SPEECH or one.is_surely_a_speaker),
    )


def _speech_tiers(candidates: Sequence[_Candidate], notices: Notices) -> list[_Candidate]:
    accepted: list[_Candidate] = []
    absorbed: dict[str, _Candidate] = {}  # named speakers whose words all stand on a tier that names nobody
    for one in sorted((one for one in candidates if one.content is not Content.NOTES), key=_precedence):
        if _is_version(one, accepted):
            if one.owner and one.is_surely_a_speaker and not _tiers_of(one, accepted):
                absorbed.setdefault(one.owner, one)
        elif not one.is_chosen and (doubt := _reason_to_skip(one, accepted)):
            notices.add(
                f"tier(s) {doubt}, so they are not taken for speech; if that is wrong, {_CHOOSE}", one.title
            )
        else:
            if not one.is_chosen and (doubt := _reason_to_doubt(one, accepted)):
                notices.add(
                    f"tier(s) {doubt}, but are taken for speech; if that is wrong, {_CHOOSE}", one.title
                )
            accepted.append(one)
    if len(absorbed) > 1 and len(accepted) == 1 and not accepted[0].is_chosen:
        accepted = list(absorbed.values())
    timelines = [one.timeline for one in accepted]
    for one in candidates:
        # "Tone" is a person's name too.
        is_named_so = one.content is Content.NOTES and one.name.content is Content.NOTES and not one.ancestors
        is_parent = any(one.tier.name in other.ancestors for other in accepted)
        if is_named_so and not is_parent and _takes_turns(one, accepted, timelines):
            notices.add(
                f"tier(s) are named like notes, so they are not taken for speech; if that is wrong, {_CHOOSE}",
                one.title,
            )
    return [one for one in candidates if one in accepted]


def _tiers_of(one: _Candidate, tiers: Iterable[_Candidate]) -> list[_Candidate]:
    return [other for other in tiers if folded(other.speaker) == folded(one.speaker)]


def _shares_time(one: _Candidate, others: Sequence[_Candidate]) -> bool:
    return evidence.share_inside(one.spoken, [other.timeline for other in others]) > 0.5


def _is_version(one: _Candidate, accepted: Sequence[_Candidate]) -> bool:
    """Whether a tier tells again, in finer steps or in other words, what an accepted tier holds."""
    own = _tiers_of(one, accepted)
    if one.name.is_overlap and own:
        return False
    is_finer = one.content is Content.SPEECH and evidence.has_single_words(one.spoken)
    if _shares_time(one, own) and (
        evidence.repeats_words(one.spoken, [other.timeline for other in own])
        or (is_finer and not one.is_chosen)
        or any(other.name.stem == one.name.stem for other in own)
    ):
        return True
    if own and any(other.name.is_original for other in own) and not one.name.is_original:
        return True
    if not one.is_chosen and any(
        other.tier.name in one.ancestors and one.participant in ("", other.participant) for other in accepted
    ):
        return True
    # One named speaker may well echo another, but not word by word on a tier of words.
    others = [
        other
        for other in accepted
        if one.is_generic
        or other.is_generic
        or not one.is_surely_a_speaker
        or (is_finer and not evidence.has_single_words(other.spoken))
    ]
    if not others or not evidence.repeats_words(one.spoken, [other.timeline for other in others]):
        return False
    around = {found for other in others for part in one.spoken if (found := other.timeline.at(part))}
    is_much = 2 * sum(len(part.label) for part in one.spoken) >= sum(len(part.label) for part in around)
    return one.is_generic or is_much


def _takes_turns(one: _Candidate, accepted: Sequence[_Candidate], timelines: Sequence[Timeline]) -> bool:
    """Whether a tier fills the others' pauses with about as much as a speaker would say."""
    return (
        evidence.share_inside(one.spoken, timelines) <= 0.34
        and not evidence.is_sparse(one.spoken)
        and 10 * evidence.seconds(one.spoken) >= sum(evidence.seconds(other.spoken) for other in accepted)
    )


def _reason_to_skip(one: _Candidate, accepted: Sequence[_Candidate]) -> str | None:
    timelines = [other.timeline for other in accepted]
    if not accepted:
        return None
    if evidence.has_measures(one.spoken):
        return "hold only numbers or tones"
    if one.is_doubtful:
        return None if _takes_turns(one, accepted, timelines) else "are named like notes"
    is_own_name = one.content is not Content.LANGUAGE
    if is_own_name and one.is_surely_a_speaker and not _tiers_of(one, accepted):
        return None
    if evidence.coincides(one.spoken, timelines):
        return "have another tier's times, as a translation would"
    if _shares_time(one, _tiers_of(one, accepted)):
        return "lie inside the same speaker's speech on another tier"
    is_weak = one.content is Content.LANGUAGE or evidence.is_sparse(one.spoken)
    if is_weak and any(_shares_time(other, [one]) for other in accepted):
        return "span another tier's speech, as a translation or a heading would"
    if (
        evidence.has_phones(one.spoken)
        and len(one.spoken) > 2
        and evidence.lies_inside(one.spoken, timelines)
    ):
        return "have labels as short as phones inside another tier's speech"
    generic = [other.timeline for other in accepted if one.is_generic or other.is_generic]
    if generic and evidence.lies_inside(one.spoken, generic):
        return "lie wholly inside another tier's speech"
    return None


def _reason_to_doubt(one: _Candidate, accepted: Sequence[_Candidate]) -> str | None:
    if one.is_doubtful and one.name.content is Content.NOTES:
        return "are named like notes"
    if not accepted or one.is_surely_a_speaker or _tiers_of(one, accepted):
        return None
    if evidence.lies_inside(one.spoken, [other.timeline for other in accepted]):
        return "lie wholly inside another tier's speech"
    if len({folded(part.label) for part in one.spoken}) <= 2 and evidence.has_single_words(one.spoken):
        return "hold only one or two different words"
    return None


def _by_speaker(accepted: Sequence[_Candidate], notices: Notices) -> dict[str, list[_Candidate]]:
    groups: dict[str, list[_Candidate]] = defaultdict(list)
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


def _turns(speakers: Mapping[str, Sequence[_Candidate]], notices: Notices) -> tuple[Turn, ...]:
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
    tiers: Sequence[_Candidate],
    speakers: Mapping[str, Sequence[_Candidate]],
    aliases: set[str],
    notices: Notices,
) -> dict[str, tuple[Interval, ...]]:
    """`aliases` are the names on tiers of words that proved to be one of the speakers' under another name."""
    timelines = {
        speaker: Timeline(sorted(part for one in own for part in one.spoken))
        for speaker, own in speakers.items()
    }
    phones: dict[str, tuple[Interval, ...]] = {}
    first: dict[str, _Candidate] = {}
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
                    f"tier(s) of phones are passed over for another; if that is wrong, {_CHOOSE}", one.title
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
