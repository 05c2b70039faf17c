"""A conversation's turns, as alignment and training take them."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from artasr.data.corpus import Utterance, are_words
from artasr.errors import InputError
from artasr.features.channels import are_alike, channel_powers, own_channels
from artasr.features.pauses import MARGIN_SECONDS
from artasr.formats.audio import count_channels, read_audio
from artasr.formats.conversations import Conversation, Turn, as_sentences, is_silence
from artasr.formats.labels import Interval
from artasr.formats.transcripts import as_transcript, spoken_phones
from artasr.graphs import Lexicon

logger = logging.getLogger(__name__)

_PHONE_SLACK_SECONDS = 0.5  # a tier of phones is aligned because its times are in doubt
_FEWEST_PHONES_TO_TELL = 4
_LONGEST_PHONE = 3  # letters, in the usual alphabets


def turns_to_align(conversation: Conversation, lexicon: Lexicon, phones: bool = False) -> list[Turn]:
    """The turns that hold words; or with `phones`, or for a model of phones, those that hold phones."""
    if phones or lexicon.is_phonetic:
        timed = [turn for speaker, own in conversation.phones.items() for turn in _phone_turns(speaker, own)]
        others = [turn for turn in conversation.turns if turn.speaker not in conversation.phones]
        return _in_order([*timed, *others]) if timed else list(conversation.turns) or [Turn("", "")]
    if conversation.turns:
        if _look_like_phones([word for turn in conversation.turns for word in turn.text.split()], lexicon):
            logger.warning(
                "%s: seems to hold phones, but is read as words; if so, add --phones", conversation.source
            )
        return list(conversation.turns)
    # A label file does not say whether it holds phones or words.
    if not are_words(
        [label for own in conversation.phones.values() for label in spoken_phones(own)], lexicon
    ):
        raise InputError(
            "has timed phones but no words; put its words in a .txt of the same name beside it, or add --phones"
        )
    return _in_order(
        [
            Turn(speaker, text, start, end)
            for speaker, own in conversation.phones.items()
            for start, end, text in as_sentences(one for one in own if not is_silence(one.label))
        ]
    )


def _phone_turns(speaker: str, phones: Sequence[Interval]) -> list[Turn]:
    """The stretches between pauses, each with some of the pause on either side."""
    spoken = [one for one in phones if not is_silence(one.label)]
    sentences = as_sentences(
        one._replace(label=label) for one, label in zip(spoken, spoken_phones(spoken), strict=True)
    )
    edges = [0.0, *((one.end + following.start) / 2 for one, following in pairwise(sentences)), np.inf]
    return [
        Turn(speaker, text, max(start - _PHONE_SLACK_SECONDS, first), min(end + _PHONE_SLACK_SECONDS, last))
        for (start, end, text), (first, last) in zip(sentences, pairwise(edges), strict=False)
    ]


def _in_order(turns: list[Turn]) -> list[Turn]:
    return (
        sorted(turns, key=lambda turn: turn.start or 0)
        if all(one.end is not None for one in turns)
        else turns
    )


def _look_like_phones(words: Sequence[str], lexicon: Lexicon) -> bool:
    """Letters that are spelled aloud look like phones too, so some must be no words."""
    if len(words) < _FEWEST_PHONES_TO_TELL or 10 * sum(
        len(word) > _LONGEST_PHONE and word in lexicon for word in words
    ) > len(words):
        return False  # seen without going through all of a large lexicon for its phones
    phones = {phone.lower() for phone in lexicon.phones}
    alike = [word for word in words if word.lower().rstrip("012") in phones]
    is_most = len(alike) > 0.9 * len(words)
    return is_most and any(len(word) > 1 and word not in lexicon for word in alike)


def utterances_of(
    whole: Utterance, conversation: Conversation, people: Mapping[str, str]
) -> dict[Utterance, float]:
    """The recording with its transcript; or its turns, if they are timed and have several speakers.

    Each comes with the share of it that others overlap. `people` gives the corpus's name for each speaker.
    """
    (text, phones, sentences), speakers = as_transcript(conversation), conversation.speakers
    is_timed = all(turn.end is not None for turn in conversation.turns)
    if len(speakers) > 1 and is_timed:
        return _by_turns(whole, conversation, people)
    whole = replace(whole, text=text, phones=phones, sentences=sentences)
    if len(speakers) > 1 or (not is_timed and any(turn.end is not None for turn in conversation.turns)):
        whole = replace(
            whole, turns=tuple(one._replace(speaker=people[one.speaker]) for one in conversation.turns)
        )
    if len(speakers) == 1:
        times = {speakers[0]: np.array([one[:2] for one in sentences or ()])}
        channels = _channels(whole, conversation, times) if sentences else {}
        whole = replace(whole, speaker=people[speakers[0]], channel=channels.get(speakers[0]))
    return {whole: 0.0}


def _by_turns(
    whole: Utterance, conversation: Conversation, people: Mapping[str, str]
) -> dict[Utterance, float]:
    """A timed conversation's turns, each on its speaker's channel, with the share that others overlap there."""
    speakers = conversation.speakers
    turns = conversation.turns or _in_order(
        [
            Turn(speaker, "", start, end)
            for speaker, own in conversation.phones.items()
            for start, end, _ in as_sentences(one for one in own if not is_silence(one.label))
        ]
    )
    times = np.array([turn[2:] for turn in turns], float).reshape(-1, 2)
    owners = np.array([speakers.index(turn.speaker) for turn in turns], int)
    channels = _channels(whole, conversation, {name: times[owners == at] for at, name in enumerate(speakers)})
    heard_on = np.array([channels.get(name, 0) for name in speakers])[owners]
    parts = {}
    for at, (turn, (start, end)) in enumerate(zip(turns, times.tolist(), strict=True)):
        is_near = ((heard_on == heard_on[at]) | (heard_on * heard_on[at] == 0)) & (
            np.arange(len(turns)) != at
        )
        starts, ends = times[is_near].T
        overlap = (ends.clip(max=end) - starts.clip(min=start)).clip(0).sum()
        before = min((start - ends[starts < start].max(initial=-start)) / 2, MARGIN_SECONDS)
        after = min((starts[ends > end].min(initial=np.inf) - end) / 2, MARGIN_SECONDS)
        own = replace(
            whole,
            speaker=people[turn.speaker],
            phones=conversation.phones.get(turn.speaker),
            channel=channels.get(turn.speaker, whole.channel),
        )
        first, last = float(max(start - max(before, 0), 0)), float(end + max(after, 0))
        parts[own.part(at + 1, first, last, turn.text if conversation.turns else None)] = overlap / max(
            end - start, 1e-3
        )
    return parts


def _channels(
    whole: Utterance, conversation: Conversation, times: Mapping[str, np.ndarray]
) -> dict[str, int]:
    if (count := count_channels(whole.audio)) == 1:
        return {}
    powers = channel_powers(read_audio(whole.audio, channel=number + 1) for number in range(count))
    found = {name: channel for name, channel in conversation.channels.items() if channel <= count}
    found |= own_channels(powers, {name: own.tolist() for name, own in times.items()})
    if not found and len(times) > 1 and not are_alike(powers):
        logger.warning(
            "%s: its channels differ, but the turns' times do not tell whose each is, so they are averaged; "
            'time each turn, or name the tiers "left" and "right"',
            whole.audio,
        )
    return found
