"""Splitting a word that is written in the International Phonetic Alphabet into its phones."""

# ruff: noqa: RUF001

import re
import unicodedata
from functools import lru_cache

VOWELS = "aeiouyæøœɐɑɒɔɘəɚɛɜɝɞɤɨɪɯɵɶʉʊʌʏᵻᵿɩɷɿʅεǝᴀᴇʚʮʯ"
CONSONANTS = (
    "bcdfghjklmnpqrstvwxzçðħŋɓɕɖɗɟɠɡɢɣɥɦɧɫɬɭɮɰɱɲɳɴɸɹɺɻɽɾʀʁʂʃʄʈʋʍʎʐʑʒʔʕʙʛʜʝʟʡʢβθχⱱʘǀǁǂǃʦʣʧʤʨʥȵȶȡłγφɂ?ßꞎᶑʆʓɼ"
)
CONSONANTS += "ƥƭƈƙʠʇʗʖʞ"  # withdrawn letters for implosives and clicks, which older notes have
TIES = "\u0361\u035c"
_PRENASALS = "ⁿᵐᵑᶮᶯᶬᶰ"
_TONES = "˥˦˧˨˩0-9⁰¹²³⁴⁵⁶⁷⁸⁹₀-₉"
# Stress, the ends of syllables, morphemes and phrases, and intonation are no sounds of their own.
_UNSOUNDED = "ˈˌ.·‿‖|=#+_*~^↓↑↗↘ꜜꜛ()\u2010\u2011\u200b\u200c\u200d-"
_LETTER = f"[{VOWELS}{CONSONANTS}]"
_DIACRITICS = "\u0300-\u035b\u035d-\u0360\u0362-\u036f\u1dc0-\u1dff"
_RAISED = "\u02b0-\u02e4\u02ec-\u02ff\u1d2c-\u1d6a\u1d9b-\u1dbfⁱⁿ"
_MARK = f"[{_DIACRITICS}{_RAISED}'\u2019:]"
_OWN_MARK = f"(?:(?![{_PRENASALS}][{CONSONANTS}]){_MARK})"  # a raised nasal belongs to the consonant after it
_PHONE = re.compile(
    f"({_MARK}*{_LETTER}{_OWN_MARK}*(?:[{TIES}]{_MARK}*{_LETTER}{_OWN_MARK}*)*)[{TIES}]?([{_TONES}]*)"
)
_PARTS = re.compile(f"[{re.escape(_UNSOUNDED)}]+")
_LONE_MARKS = re.compile(f"(?:{_MARK}|[{_TONES}])+")


def decomposed(text: str) -> str:
    """Part every accent from its letter, but for the cedilla, which makes a letter of its own."""
    return unicodedata.normalize("NFD", text).replace("c\u0327", "ç")


@lru_cache(100_000)
def ipa_phones(word: str) -> tuple[str, ...]:
    """Split a word into phones, or give none if it holds anything that is not IPA.

    A phone is a letter with its diacritics and length, or several that a tie bar joins. Tone letters and digits go to
    the vowel before them. Capitals are read as small letters, and an apostrophe that begins the word as stress.
    """
    phones: list[str] = []
    for part in _PARTS.split(decomposed(word.lower()).lstrip("'\u2019")):
        if phones and _LONE_MARKS.fullmatch(part):  # as in "ma.55"
            phones[-1] += part
            continue
        found = _PHONE.findall(part)
        if _PHONE.sub("", part):
            return ()
        for phone, tone in found:
            phones.append(phone)
            vowels = [place for place, earlier in enumerate(phones[-3:]) if earlier[0] in VOWELS]
            phones[vowels[-1] - len(phones[-3:]) if vowels else -1] += tone
    return tuple(unicodedata.normalize("NFC", phone) for phone in phones)


def letters_of(phone: str) -> str:
    """Give a phone's letters without their marks."""
    return "".join(re.findall(_LETTER, decomposed(phone.lower())))
