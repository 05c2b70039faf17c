"""The feature values that an IPA phone may show, for a network that learned its features from another language.

A phone has one value on each tier, but the network may know that value only by its neighbours, or by another
language's idea of it. So each state of the phone gets a set of values, weighted by how well each would do.
"""

# ruff: noqa: RUF001

from collections.abc import Mapping
from functools import cache

from artasr.formats.ipa_features import ipa_features
from artasr.graphs.ipa import decomposed, letters_of
from artasr.graphs.lexicon import SILENCE

Values = dict[str, dict[str, float]]  # for each tier, the weight of each value

# What stands in for a value that a network has never heard, nearest first.
NEIGHBOURS: Mapping[str, tuple[str, ...]] = {
    "flap": ("stop", "approximant"),
    "trill": ("flap", "stop", "approximant", "fricative"),
    "affricate": ("stop", "fricative"),
    "labiodental": ("labial",),
    "dental": ("alveolar",),
    "alveolar": ("dental",),
    "postalveolar": ("alveolar", "palatal"),
    "retroflex": ("alveolar", "postalveolar"),
    "palatal": ("postalveolar", "velar"),
    "velar": ("glottal", "palatal", "postalveolar"),
    "uvular": ("velar",),
    "pharyngeal": ("glottal", "back"),
    "central": ("front", "back"),
}
# Letters that panphon lacks, and what keyboards and older books have in place of IPA's.
_RESPELLINGS = str.maketrans(
    "?ɂεǝɩɷɿʅȵȶȡłγφⱱʜʢʡᴀᴇʚʮʯßꞎᶑʆʓɼƥƭƈƙʠʇʗʖʞ", "ʔʔɛəɪʊɨɨɲcɟɬɣɸɾħʕʔaeɞʉʉβɬɖɕʑrptckqǀǃǁǂ"
)
_NASAL, _SYLLABIC, _NON_SYLLABIC, _UNVOICED = "\u0303", "\u0329\u030d", "\u032f\u0311", "\u0325\u030a"
_EJECTIVE = "'\u2019\u02bc"
_QUIET_WEIGHT = 0.1  # of silence, for a closure


@cache
def ipa_values(phone: str, states: int) -> list[Values] | None:
    """Give the values of each of the phone's states, or None if it is not IPA."""
    marks, letters = decomposed(phone), letters_of(phone).translate(_RESPELLINGS)
    diacritics = "".join(mark for mark in marks if not letters_of(mark))
    whole = ipa_features(letters + diacritics) or ipa_features(letters)
    parts = [ipa_features(letter) for letter in letters]
    if not letters or not all(parts) or (len(letters) > 3 and whole is None):
        return None
    values = []
    for state in range(states):
        # In a diphthong or a double articulation, the states pass from the first letter to the last.
        part = parts[round(state / max(states - 1, 1) * (len(parts) - 1))]
        sounds = (
            [whole] if (whole and whole["manner"] == "affricate") or len(set(letters)) == 1 else [whole, part]
        )
        own: Values = {}
        for sound in filter(None, sounds):
            for tier, weights in _allophones(sound, letters, marks, state, states).items():
                own[tier] = weights | own.get(tier, {})
        values.append(own)
    return values


def _allophones(sound: Mapping[str, str], letters: str, marks: str, state: int, states: int) -> Values:
    """Add what such a sound commonly turns into, and what its diacritics say."""
    values = {tier: {value: 1.0} for tier, value in sound.items()}
    manner, is_voiced = sound["manner"], sound["voicing"] == "voiced"

    def allow(tier: str, weight: float, *others: str) -> None:
        values[tier] = dict.fromkeys(others, weight) | values[tier]

    if manner == "vowel":
        allow("vowel_type", 1, "tense", "lax", "diphthong")  # these divide English's vowels, and few others'
        if sound["vowel_height"] == "low":
            allow("place", 1, "front", "central", "back")
        if letters[0] in "eoø":
            allow("vowel_height", 0.5, "high")
        if _NASAL in marks:
            allow("manner", 0.3, "nasal")
        if any(mark in marks for mark in _UNVOICED):
            allow("manner", 0.5, "fricative")
            allow("place", 0.5, "glottal")
        if any(mark in marks for mark in _NON_SYLLABIC):
            allow("manner", 1, "approximant")
    elif any(mark in marks for mark in _SYLLABIC):
        allow("manner", 0.3, "vowel")
    if manner == "stop" and is_voiced:
        allow("manner", 0.2, "fricative")
        allow("manner", 0.1, "nasal")
    if manner == "fricative" and is_voiced:
        allow("manner", 0.3, "approximant")
    if manner in ("stop", "affricate") and not is_voiced:
        if "ʰ" not in marks:  # English's voiced stops are mostly like other languages' plain ones
            allow("voicing", 0.5, "voiced")
        is_glottalic = letters[0] == "ʔ" or (state == states - 1 and any(mark in marks for mark in _EJECTIVE))
        if state == 0 or is_glottalic:
            for tier in values:
                allow(tier, _QUIET_WEIGHT, SILENCE)
    if state == 0 and not letters_of(marks[0]) and marks[0] in "ⁿᵐᵑᶮᶯᶬᶰ":
        allow("manner", 1, "nasal")
    return values
