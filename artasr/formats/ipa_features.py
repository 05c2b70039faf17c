"""The default feature table's values for IPA phones, derived from panphon's distinctive features."""

# ruff: noqa: RUF001

import csv
import unicodedata
from functools import cache
from importlib.metadata import distribution
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

NIL = "nil"

_SPELLINGS = str.maketrans(
    {"g": "ɡ", "ɚ": "ə", "ɝ": "ɜ", "ᵻ": "ɨ", "ᵿ": "ʉ", ":": "ː"}
    | {"ʦ": "ts", "ʣ": "dz", "ʧ": "tʃ", "ʤ": "dʒ", "ʨ": "tɕ", "ʥ": "dʑ"}
)
_GLIDES = str.maketrans("jwɥɰ", "iuyɯ")
_DENTAL, _VOICED, _UNVOICED = "\u032a", "\u032c", "\u0325\u030a"

# What panphon's features do not tell apart, or class otherwise than the IPA chart and the table do.
_MANNERS = {"trill": "rʀʙ", "flap": "ɾɽɺ", "fricative": "hɦ", "stop": "ʔ"}
_PLACES = {"glottal": "ʔhɦ", "labiodental": "fvɱʋ", "alveolar": "ɮ", "palatal": "ǂ", "central": "ɨʉɘɵəɜɞɐ"}
_VOWEL_TYPES = {"lax": "æɒʌɐɞ", "tense": "ɯɘɵ"}
_HEIGHTS = {"low": "ɐ"}

_ARTICULATORS = (
    {"labial", "labiodental"},
    {"dental", "alveolar", "postalveolar", "retroflex", "palatal"},
    {"velar", "uvular"},
)


class _Sound(NamedTuple):
    manner: str
    place: str
    voicing: str
    vowel_type: str = NIL
    vowel_height: str = NIL
    rounding: str = NIL


def ipa_features(phone: str) -> dict[str, str] | None:
    """The phone's value in each tier, or None if it is not one IPA phone."""
    spelled = unicodedata.normalize("NFD", phone).replace("c\u0327", "ç").translate(_SPELLINGS)
    written = "".join(character for character in spelled if not _is_mark(character))
    letters = "".join(letter for letter, _ in groupby(written))  # a doubled letter is a long sound
    if not letters or any(letter not in _letters() for letter in letters):
        return None
    if any(_letters()[letter]["syl"] == "+" for letter in letters):
        sound = _join_vowels(letters.translate(_GLIDES), long="ː" in spelled or letters != written)
    else:
        sound = _join_consonants([_consonant(letter) for letter in letters])
    if sound is None:
        return None
    if _DENTAL in spelled:
        moved = {"alveolar": "dental", "labial": "labiodental"}
        sound = sound._replace(place=moved.get(sound.place, sound.place))
    if _VOICED in spelled:
        sound = sound._replace(voicing="voiced")
    elif sound.vowel_type != "diphthong" and any(mark in spelled for mark in _UNVOICED):
        sound = sound._replace(voicing="unvoiced")
    return sound._asdict()


@cache
def _letters() -> dict[str, dict[str, str]]:
    # panphon's FeatureTable opens its data in the locale's encoding, which fails unless that is UTF-8.
    # Importing the package would import pandas too, which takes a second.
    table = distribution("panphon").locate_file("panphon/data/ipa_bases.csv")
    text = Path(str(table)).read_text(encoding="utf-8")
    return {unicodedata.normalize("NFC", row["ipa"]): row for row in csv.DictReader(text.splitlines())}


def _is_mark(character: str) -> bool:
    """Diacritics, tie bars, and marks of length, stress and tone."""
    if character.isascii():
        return character in "0123456789'"
    return unicodedata.category(character) in ("Mn", "Lm", "Sk", "No") or character == "\u203f"


def _listed(letter: str, classes: dict[str, str]) -> str | None:
    return next((name for name, letters in classes.items() if letter in letters), None)


def _join_vowels(letters: str, long: bool) -> _Sound | None:
    if any(_letters()[letter]["syl"] != "+" for letter in letters):
        return None
    first = _letters()[letters[0]]
    height = "high" if first["hi"] == "+" else "low" if first["lo"] == "+" else "mid"
    if len(letters) > 1:
        vowel_type = "diphthong"
    elif long:
        vowel_type = "tense"
    else:
        vowel_type = _listed(letters, _VOWEL_TYPES) or ("tense" if first["tense"] == "+" else "lax")
    return _Sound(
        "vowel",
        _listed(letters[0], _PLACES) or ("back" if first["back"] == "+" else "front"),
        "voiced",
        vowel_type,
        _listed(letters[0], _HEIGHTS) or height,
        "rounded" if first["round"] == "+" else "unrounded",
    )


def _consonant(letter: str) -> _Sound:
    has = {feature for feature, sign in _letters()[letter].items() if sign == "+"}
    # In both lists the first rule that holds decides.
    manners = {"nasal": "nas" in has, "approximant": "son" in has, "fricative": "cont" in has, "stop": True}
    places = {
        "labial": "lab" in has,
        "dental": {"cor", "ant", "distr"} <= has,
        "alveolar": {"cor", "ant"} <= has,
        "palatal": "hi" in has and _letters()[letter]["back"] == "-",
        "velar": "hi" in has,
        "postalveolar": {"cor", "distr"} <= has,
        "retroflex": "cor" in has,
        "pharyngeal": "lo" in has,
        "uvular": True,
    }
    return _Sound(
        _listed(letter, _MANNERS) or next(manner for manner, holds in manners.items() if holds),
        _listed(letter, _PLACES) or next(place for place, holds in places.items() if holds),
        "voiced" if "voi" in has else "unvoiced",
    )


def _join_consonants(sounds: list[_Sound]) -> _Sound | None:
    """Only sequences that languages use as one phone count, so that "sh" and "ng" do not pass for IPA."""
    first, last = sounds[0], sounds[-1]
    if len(sounds) == 1:
        return first
    manners, places = [sound.manner for sound in sounds], [sound.place for sound in sounds]
    if places == ["velar", "labial"] and first.manner == last.manner:  # kp, ŋm: labial, as w is
        return last
    if not any(articulator.issuperset(places) for articulator in _ARTICULATORS):
        return None
    if manners == ["stop", "fricative"]:
        return last._replace(manner="affricate")
    if first.manner == "nasal" and last.manner in ("stop", "fricative"):  # prenasalised
        return _join_consonants(sounds[1:])
    return None
