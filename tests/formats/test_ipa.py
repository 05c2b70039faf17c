import unicodedata

import pytest

from artasr import InputError
from artasr.formats.ipa_transcripts import as_ipa_lexicon
from artasr.formats.ipa_values import ipa_values
from artasr.formats.labels import Interval
from artasr.formats.phone_notation import in_notation, with_stress
from artasr.formats.words import split_words
from artasr.graphs import Lexicon, ipa
from artasr.graphs.ipa import ipa_phones


@pytest.mark.parametrize(
    ("word", "phones"),
    [
        ("ˈt͡ʃʰãː.ŋʷə", "t͡ʃʰ ãː ŋʷ ə"),
        ("k'ʷət͡ɬ'", "k'ʷ ə t͡ɬ'"),
        ("'kata", "k a t a"),
        ("man˥˩", "m a˥˩ n"),
        ("ni35hao214", "n i35 h a o214"),
        ("ᵐbáⁿdà", "ᵐb á ⁿd à"),
        ("kãⁿ", "k ãⁿ"),
        ("A?a:", "a ? a:"),
        ("ɪç", "ɪ ç"),
        ("ka-ta=n", "k a t a n"),
        ("привет", ""),
        ("你好", ""),
        ("42", ""),
    ],
)
@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_a_word_is_split_into_phones(word, phones, form):
    assert ipa_phones(unicodedata.normalize(form, word)) == tuple(
        unicodedata.normalize("NFC", phones).split()
    )


def test_every_letter_has_features_with_any_marks():
    for letter in ipa.VOWELS + ipa.CONSONANTS:
        for marks in ("", "ː", "\u0303\u0301", "ʰʷ", "\u0325˥"):
            (phone,) = ipa_phones(letter + marks)
            assert all(values["manner"] for values in ipa_values(phone, 3)), phone


def test_the_states_of_a_diphthong_pass_from_one_vowel_to_the_other():
    first, _, last = ipa_values("a͡u", 3)
    assert "high" not in first["vowel_height"] and "high" in last["vowel_height"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("/kata ˈŋuma/", "kata ˈŋuma"),
        ("[kata] [pa]", "kata pa"),
        ("kata [laughs] pa, ʔi?", "kata pa ʔi"),
        ("kata [ŋa] | pa ‖", "kata ŋa pa"),
        ("?a k'a... taː.", "?a k'a taː"),
    ],
)
def test_a_transcript_loses_its_punctuation_and_notes(text, words):
    assert split_words(text, Lexicon.of_ipa()) == tuple(words.split())


def test_a_lexicon_may_have_spaces_between_its_phones_or_none(tmp_path):
    spaced = as_ipa_lexicon(Lexicon({"chai": "ˈ tʃ aɪ", "papa": "ˈp a . p a"}), tmp_path, ())
    assert (spaced["chai"], spaced["papa"]) == ([("tʃ", "aɪ")], [("p", "a", "p", "a")])
    assert as_ipa_lexicon(Lexicon({"papa": "ˈpaː.pa"}), tmp_path, ())["papa"] == [("p", "aː", "p", "a")]
    with pytest.raises(InputError, match='"tS" is not IPA'):
        as_ipa_lexicon(Lexicon({"chai": "tS a i"}), tmp_path, ())


@pytest.mark.parametrize(
    ("word", "stressed"),
    [
        ("Record", "R EH1 K ER0 D"),
        ("record", "R IH0 K AO1 R D"),
        ("bananafied", "B AH0 N AE1 N AH0 F AY0 D"),
        ("zqorbo", "Z IH0 K AO1 R B OW0"),
        ("hmm", "HH M"),
    ],
)
def test_stress_is_that_of_the_chosen_pronunciation(word, stressed):
    assert with_stress(word, [phone.rstrip("012") for phone in stressed.split()], {}) == stressed.split()


def test_a_users_stress_comes_first_and_ipa_follows_the_stress():
    phones = [Interval(place, place + 1, label) for place, label in enumerate(["SIL", "AH", "B", "AH", "V"])]
    words = [Interval(1, 5, "above")]

    def written(*arguments):
        return " ".join(phone.label for phone in in_notation(words, phones, *arguments))

    assert written("ipa") == "SIL ə b ʌ v"
    assert written("arpabet", {"above": [("AH1", "B", "AH2", "V")]}) == "SIL AH1 B AH2 V"
