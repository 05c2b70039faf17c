"""From words to gestures and labels in time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from artasr.data.demo.gestures import GESTURES, SILENCE, Gesture
from artasr.data.demo.vocabulary import LEXICON
from artasr.formats.labels import Interval

FRAME_RATE = 200
_PAUSE_PROBABILITY = 0.15
_FINAL_LENGTHENING = 1.15


class Plan(NamedTuple):
    gestures: list[Gesture]
    frames: list[int]  # how long each gesture lasts
    words: list[Interval]
    phones: list[Interval]


def plan_utterance(words: Sequence[str], rate: float, rng: np.random.Generator) -> Plan:
    """Choose pronunciations, pauses and durations."""
    plan = Plan([], [], [], [])

    def now() -> float:
        # Frame k is at k / FRAME_RATE, so a change between two frames is centred half-way between them.
        return max(sum(plan.frames) - 0.5, 0) / FRAME_RATE

    def say(phone: str, stretch: float) -> None:
        start, gestures = now(), GESTURES[phone]
        lengths = [gesture.milliseconds * stretch * rng.lognormal(0, 0.15) for gesture in gestures]
        if gestures[-1].released and plan.phones[-1].label == SILENCE and not gestures[0].voicing:
            lengths[0] = 20  # nobody can hear where a silent closure begins after a silence, so keep it short
        plan.gestures.extend(gestures)
        plan.frames.extend(max(round(milliseconds * FRAME_RATE / 1000), 2) for milliseconds in lengths)
        plan.phones.append(Interval(start, now(), phone))

    say(SILENCE, rng.uniform(0.8, 1.4))
    for position, word in enumerate(words, 1):
        pause = position == len(words) or rng.random() < _PAUSE_PROBABILITY
        start, variants = now(), LEXICON[word]
        for phone in variants[rng.integers(len(variants))]:
            say(phone, (_FINAL_LENGTHENING if pause else 1) / rate)
        plan.words.append(Interval(start, now(), word))
        if pause:
            say(SILENCE, rng.uniform(0.8, 1.4))
    # The recording ends on the last frame.
    plan.phones[-1] = plan.phones[-1]._replace(end=(sum(plan.frames) - 1) / FRAME_RATE)
    return plan
