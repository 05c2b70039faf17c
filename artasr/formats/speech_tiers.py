"""Telling the tiers of speech from their finer versions, their translations and notes on them."""

from collections.abc import Iterable, Sequence

from artasr.formats import tier_evidence as evidence
from artasr.formats.notices import Notices
from artasr.formats.tier_candidates import Candidate
from artasr.formats.tier_evidence import Timeline
from artasr.formats.tier_names import Content
from artasr.formats.tiers import folded

CHOOSE = "choose the tiers of speech with --tier or data.tiers"


def speech_tiers(candidates: Sequence[Candidate], notices: Notices) -> list[Candidate]:
    accepted: list[Candidate] = []
    absorbed: dict[str, Candidate] = {}  # named speakers whose words all stand on a tier that names nobody
    rivals = [one for one in candidates if one.content is not Content.NOTES]
    for one in sorted(rivals, key=lambda one: _precedence(one, rivals)):
        if _is_version(one, accepted):
            if one.owner and one.is_surely_a_speaker and not _tiers_of(one, accepted):
                absorbed.setdefault(one.owner, one)
        elif not one.is_chosen and (doubt := _reason_to_skip(one, accepted)):
            notices.add(
                f"tier(s) {doubt}, so they are not taken for speech; if that is wrong, {CHOOSE}", one.title
            )
        else:
            if not one.is_chosen and (doubt := _reason_to_doubt(one, accepted)):
                notices.add(
                    f"tier(s) {doubt}, but are taken for speech; if that is wrong, {CHOOSE}", one.title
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
                f"tier(s) are named like notes, so they are not taken for speech; if that is wrong, {CHOOSE}",
                one.title,
            )
    return [one for one in candidates if one in accepted]


def _precedence(one: Candidate, rivals: Sequence[Candidate]) -> tuple[object, ...]:
    """Each tier is judged against those before it, so the likeliest transcripts come first."""
    is_weak = one.content is Content.LANGUAGE or (
        one.content is Content.UNKNOWN and not one.is_surely_a_speaker and evidence.is_sparse(one.spoken)
    )
    length = evidence.usual_seconds(one.spoken)
    coarser = [other.timeline for other in rivals if evidence.usual_seconds(other.spoken) > length]
    return (
        not one.is_chosen,
        one.is_doubtful,
        len(one.ancestors),
        one.content is Content.SPEECH and evidence.repeats_words(one.spoken, coarser),
        is_weak,
        evidence.has_single_words(one.spoken) and not one.name.is_overlap,
        one.name.is_overlap,
        not one.name.is_original,
        not (one.content is Content.SPEECH or one.is_surely_a_speaker),
    )


def _tiers_of(one: Candidate, tiers: Iterable[Candidate]) -> list[Candidate]:
    return [other for other in tiers if folded(other.speaker) == folded(one.speaker)]


def _shares_time(one: Candidate, others: Sequence[Candidate]) -> bool:
    return evidence.share_inside(one.spoken, [other.timeline for other in others]) > 0.5


def _is_version(one: Candidate, accepted: Sequence[Candidate]) -> bool:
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
    if one.content is not Content.SPEECH and not one.is_surely_a_speaker:
        return False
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
    return one.is_generic or _is_much_of(one, others)


def _is_much_of(one: Candidate, others: Sequence[Candidate]) -> bool:
    """Whether a tier has at least half as much text as the intervals that it lies in, which an echo has not."""
    around = {found for other in others for part in one.spoken if (found := other.timeline.at(part))}
    return 2 * sum(len(part.label) for part in one.spoken) >= sum(len(part.label) for part in around)


def _takes_turns(one: Candidate, accepted: Sequence[Candidate], timelines: Sequence[Timeline]) -> bool:
    """Whether a tier fills the others' pauses with about as much as a speaker would say."""
    return (
        evidence.share_inside(one.spoken, timelines) <= 0.34
        and not evidence.is_sparse(one.spoken)
        and 10 * evidence.seconds(one.spoken) >= sum(evidence.seconds(other.spoken) for other in accepted)
    )


def _reason_to_skip(one: Candidate, accepted: Sequence[Candidate]) -> str | None:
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
    if evidence.repeats_words(one.spoken, timelines) and _is_much_of(one, accepted):
        return "repeat another tier's words"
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


def _reason_to_doubt(one: Candidate, accepted: Sequence[Candidate]) -> str | None:
    if one.is_doubtful and one.name.content is Content.NOTES:
        return "are named like notes"
    if not accepted or one.is_surely_a_speaker or _tiers_of(one, accepted):
        return None
    if evidence.lies_inside(one.spoken, [other.timeline for other in accepted]):
        return "lie wholly inside another tier's speech"
    if len({folded(part.label) for part in one.spoken}) <= 2 and evidence.has_single_words(one.spoken):
        return "hold only one or two different words"
    return None
