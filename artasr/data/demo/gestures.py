"""Each phone as one or two gestures: what the articulators aim at, and which sources sound meanwhile."""

from collections.abc import Mapping
from typing import NamedTuple

from artasr.data.demo.tract import ARTICULATORS

SILENCE = "SIL"
# How firmly a gesture holds an articulator to its target. Neighbours take over whatever is held weakly.
CRITICAL, FIRM, WEAK, FREE = 30.0, 1.0, 0.1, 0.003

Targets = Mapping[str, tuple[float, float]]  # by articulator: position in millimetres, and firmness


class Gesture(NamedTuple):
    milliseconds: float
    targets: Targets
    voicing: float = 0.0
    aspiration: float = 0.0
    frication: float = 0.0
    released: bool = False  # a stop's release, whose frication dies away at once


# In the order of ARTICULATORS, less the velum. Fitted so that the tube gives a man's usual formants.
_POSTURES = {
    "IY": (3, 10.5, 0, 22.5, 9.5, 50, 3, 24),
    "IH": (5, 11.5, 0, 22, 12, 52, 6, 18.5),
    "EY": (7, 16, 0, 23, 13.5, 53.5, 7, 16),
    "EH": (9, 17.5, 0, 22.5, 14, 54, 9, 13),
    "AE": (13, 23, 0, 21.5, 16, 54.5, 11, 9),
    "AA": (14, 19.5, 0, 26, 16.5, 80.5, 18, 4),
    "AO": (11, 11.5, 5, 29, 21.5, 95.5, 7, 3),
    "OW": (8.5, 5.5, 6.5, 28, 21.5, 89, 7, 8),
    "UH": (5.5, 7, 4.5, 26, 18, 75, 3.5, 10),
    "UW": (3, 3, 8, 26, 18, 66, 2.5, 15),
    "AH": (8.5, 12, 0.5, 24, 13.5, 79, 16.5, 5.5),
    "ER": (6, 7, 3.5, 42.5, 3.5, 69.5, 11, 6),
    "R": (4, 4, 5.5, 37.5, 2, 70.5, 14, 4.5),
    "L": (6, 12, 0.5, 18.5, 2, 92.5, 8, 8.5),
    "W": (4, 2.5, 10.5, 25.5, 22, 67, 2.5, 16),
    "Y": (2.5, 8.5, 0.5, 22.5, 8, 48, 2.5, 26),
    SILENCE: (5, 8, 1, 22, 12, 68, 12, 13),
}


def _hold(firmness: float, **positions: float) -> Targets:
    return {name: (position, firmness) for name, position in positions.items()}


def _posture(phone: str, firmness: float) -> Targets:
    return _hold(firmness, **dict(zip(ARTICULATORS, (*_POSTURES[phone], -1), strict=True)))


def _vowel(phone: str, milliseconds: float) -> Gesture:
    # The velum is left to the neighbours, so vowels are nasalised beside nasals.
    return Gesture(milliseconds, {**_posture(phone, FIRM), **_hold(WEAK, velum_gap=-1)}, voicing=1)


def _approximant(phone: str, *critical: str) -> Gesture:
    held = {name: target for name, target in _posture(phone, 3 * FIRM).items() if name in critical}
    return Gesture(75, {**_posture(phone, 0.3 * FIRM), **held}, voicing=0.8)


def _consonant(constriction: Mapping[str, float], velum_gap: float = -1) -> Targets:
    return {
        **_posture(SILENCE, 10 * FREE),
        **_hold(WEAK, jaw_opening=2),
        **_hold(3 * FIRM, velum_gap=velum_gap),
        # The tongue body closes wherever the vowels leave it: further forward beside front vowels.
        **{
            name: (mm, FIRM if name == "tongue_body_place" else CRITICAL) for name, mm in constriction.items()
        },
    }


def _stop(closure: Mapping[str, float], burst: float, voiced: bool) -> tuple[Gesture, Gesture]:
    opening = {
        **_consonant({}),
        **_hold(FIRM, **{k: 6 if k.endswith("gap") else v for k, v in closure.items()}),
    }
    if voiced:
        release = Gesture(15, opening, voicing=0.25, frication=0.7 * burst, released=True)
    else:
        release = Gesture(45, opening, aspiration=1, frication=burst, released=True)
    return Gesture(60, _consonant(closure), voicing=0.4 * voiced), release


def _fricative(constriction: Mapping[str, float], level: float, voiced: bool) -> tuple[Gesture]:
    if voiced:
        return (Gesture(80, _consonant(constriction), voicing=0.4, frication=0.6 * level),)
    return (Gesture(105, _consonant(constriction), frication=level),)


_LIPS = {"lip_gap": -1.0}
_RIDGE = {"tongue_tip_place": 20, "tongue_tip_gap": -0.8}
_SOFT_PALATE = {"tongue_body_place": 64, "tongue_body_gap": -0.6}
_LIP_AND_TEETH = {"lip_gap": 0.4}
_TEETH = {"tongue_tip_place": 9, "tongue_tip_gap": 1.1}
_GROOVE = {"jaw_opening": 2, "tongue_tip_place": 18, "tongue_tip_gap": 1.0}
_BEHIND_RIDGE = {"jaw_opening": 2, "lip_protrusion": 4, "tongue_tip_place": 31, "tongue_tip_gap": 1.2}

GESTURES: dict[str, tuple[Gesture, ...]] = {
    SILENCE: (Gesture(200, {**_posture(SILENCE, 10 * FREE), **_hold(10 * FREE, velum_gap=2)}),),
    **{phone: (_vowel(phone, 100),) for phone in ("IH", "EH", "UH", "AH")},
    **{phone: (_vowel(phone, 150),) for phone in ("IY", "AE", "AA", "AO", "UW", "ER")},
    "EY": (_vowel("EY", 105), _vowel("IY", 60)),
    "OW": (_vowel("OW", 110), _vowel("UW", 60)),
    "AY": (_vowel("AA", 120), _vowel("IH", 70)),
    "AW": (_vowel("AA", 120), _vowel("UH", 70)),
    "R": (_approximant("R", "tongue_tip_place", "tongue_tip_gap"),),
    "L": (_approximant("L", "tongue_tip_place", "tongue_tip_gap"),),
    "W": (_approximant("W", "lip_gap", "lip_protrusion", "tongue_body_gap"),),
    "Y": (_approximant("Y", "tongue_body_place", "tongue_body_gap"),),
    "M": (Gesture(80, _consonant(_LIPS, velum_gap=7), voicing=0.7),),
    "N": (Gesture(75, _consonant(_RIDGE, velum_gap=7), voicing=0.7),),
    "P": _stop(_LIPS, 0.4, voiced=False),
    "B": _stop(_LIPS, 0.4, voiced=True),
    "T": _stop(_RIDGE, 1.0, voiced=False),
    "D": _stop(_RIDGE, 1.0, voiced=True),
    "K": _stop(_SOFT_PALATE, 1.0, voiced=False),
    "G": _stop(_SOFT_PALATE, 1.0, voiced=True),
    "F": _fricative(_LIP_AND_TEETH, 0.25, voiced=False),
    "V": _fricative(_LIP_AND_TEETH, 0.25, voiced=True),
    "TH": _fricative(_TEETH, 0.22, voiced=False),
    "DH": _fricative(_TEETH, 0.22, voiced=True),
    "S": _fricative(_GROOVE, 0.8, voiced=False),
    "Z": _fricative(_GROOVE, 0.8, voiced=True),
    "SH": _fricative(_BEHIND_RIDGE, 1.0, voiced=False),
}
