import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from num2words import num2words

from artasr import InputError
from artasr.formats.lexicons import read_cmudict
from artasr.formats.notices import Notices
from artasr.formats.words import read_phones, read_tokens, split_words
from artasr.graphs import Lexicon
from artasr.graphs.tokens import Word, plain_tokens

BUCKWALTER = Lexicon(
    {word: " ".join(word) for word in ["*hb", "<lY", "Almdrsp", "vm", ">kl", "kl", "$y}", "kitAb"]}
)


@pytest.fixture(scope="module")
def english():
    return read_cmudict()


def knowing(words):
    return Lexicon({word: [[word.upper()]] for word in words.split()})


def can_be_said(tokens, said):
    """Whether some choice of a reading for each token gives these words."""
    words, places = said.lower().split(), {0}
    for token in tokens:
        readings = [[word.label.lower() for word in reading] for reading in token]
        places = {at + len(one) for at in places for one in readings if words[at : at + len(one)] == one}
    return len(words) in places


def sounds(word):
    return {" ".join(phones) for phones in word.pronunciations}


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        (
            "15236",
            "fifteen thousand two hundred and thirty six/one five two three six/one fifty two thirty six",
        ),
        ("655-8740", "six five five eight seven four zero/six double five eighty seven forty"),
        (
            "(412) 268-3000",
            "four one two two six eight three zero zero zero/four twelve two six eight three thousand",
        ),
        (
            "4122683000",
            "four one two two six eight three zero zero zero/four one two two sixty eight three oh oh oh",
        ),
        ("105", "one hundred and five/a hundred five/one oh five/one zero five"),
        ("1500", "fifteen hundred/one thousand five hundred/one five double oh"),
        ("1905", "nineteen oh five/nineteen hundred and five/one nine zero five"),
        ("2005.", "two thousand and five/twenty oh five/two zero oh five"),
        ("007", "zero zero seven/double oh seven"),
        ("1,200,000", "one million two hundred thousand/a million two hundred thousand"),
        ("0.25", "zero point two five/point twenty five/oh point two five"),
        ("-.5", "minus point five/negative zero point five/point five"),
        ("3:05pm", "three oh five pm/five past three p m"),
        ("14:45", "fourteen forty five/a quarter to three/two forty five"),
        ("9:00", "nine o'clock/nine"),
        ("$5.50", "five dollars and fifty cents/five fifty/five dollars fifty"),
        ("£1", "one pound/a pound"),
        ("$2.5 million", "two point five million dollars/two and a half million dollars"),
        ("101st", "one hundred and first/hundred first"),
        ("1980s '90s", "nineteen eighties nineties"),
        ("3/4 2½", "three quarters two one half/three over four two and a half"),
        ("5-10%", "five ten percent/five to ten per cent"),
        ("21-year-old", "twenty one year old"),
        ("٤٢", "forty two/four two"),
        ("GFTU1332", "G F T U one three three two/G F T U thirteen thirty two"),
        ("ab12-x9", "ab twelve x nine/a b one two x nine"),
        ("ZQAT", "ZQAT/Z Q A T"),
    ],
)
def test_numbers_and_codes_have_their_readings_with_the_usual_one_first(english, text, readings):
    tokens, readings = read_tokens(text, english), readings.split("/")
    assert split_words(text, english) == tuple(readings[0].split())
    assert [said for said in readings if not can_be_said(tokens, said)] == []
    assert not can_be_said(tokens, f"{readings[0]} one")


@settings(max_examples=60)
@given(st.integers(0, 10**9 - 1))
def test_any_number_may_be_said_whole_or_digit_by_digit(english, number):
    tokens = read_tokens(str(number), english)
    assert can_be_said(tokens, num2words(number).replace(",", "").replace("-", " "))
    for zero in ("zero", "oh"):
        assert can_be_said(tokens, " ".join(num2words(digit) for digit in str(number)).replace("zero", zero))


def test_a_lexicon_that_lacks_the_usual_reading_gives_the_others():
    digits = knowing("oh one two three four five six seven eight nine")
    assert split_words("15206", digits) == ("one", "five", "two", "oh", "six")
    assert read_tokens("$5", digits) == plain_tokens(["$5"])


@pytest.mark.parametrize(
    ("language", "more", "text", "said"),
    [
        ("fr", "", "0612", "zéro six douze"),
        ("fr", "virgule pour cent", "3,5%", "trois virgule cinq pour cent"),
        ("fr", "premier heures trente", "1er 8h30", "premier huit heures trente"),
        ("fr", "euros", "12€", "douze euros"),
        ("de", "ein und hundert", "121", "ein hundert ein und zwanzig"),
        ("de", "dritte", "3.", "dritte"),
        ("es", "mil", "2.000", "dos mil"),
        ("ru", "", "17", "один семь"),
    ],
)
def test_numbers_in_other_languages(language, more, text, said):
    words = " ".join(num2words(number, lang=language) for number in range(21))
    assert can_be_said(read_tokens(text, knowing(f"{words} {more}")), said)


def test_a_spelled_letter_is_not_the_article():
    lexicon = Lexicon({"a": "AH", "a.": "EY", "b.": "B IY", "one": "W AH N"})
    assert read_tokens("AB1", lexicon)[0] == ((Word("A", (("EY",),)), Word("B.")),)


@pytest.mark.parametrize(
    "label", ["f-", "Fi-", "f‐", "<cutoff-five>", "<cutoff>", "{cutoff-five}", "[CUTOFF_five]", "fi[ve]-"]
)
@pytest.mark.parametrize("rest", [" five", ", f- 5"])
def test_a_cut_off_word_keeps_its_label_and_has_the_first_phones_of_the_word_meant(english, label, rest):
    (fragment,) = read_tokens(f"one {label}{rest}", english)[1][0]
    assert fragment.label == label and sounds(fragment) == {"F", "F AY"}
    assert split_words(f"one {label}{rest}", english) == ("one", "five")


@pytest.mark.parametrize(
    ("text", "label", "sound"),
    [
        ("ph- uh photo", "ph-", "F OW"),
        ("th- well", "th-", "TH"),
        ("zorp- well", "zorp-", "Z AO R P"),
        ("<cutoff>", "<cutoff>", "S"),
        ("-[th]at", "-[th]at", "AE T"),
        ("f-five", "f-", "F"),
        ("sev-- seven", "sev--", "S EH V"),
        ("five- five", "five-", "F AY"),
    ],
)
def test_other_fragments(english, text, label, sound):
    fragments = [reading[0] for reading in read_tokens(text, english)[0] if reading[0].label == label]
    assert len(fragments) == 1 and sound in sounds(fragments[0])


def test_a_whole_word_before_a_hyphen_stays_a_word(english):
    assert read_tokens("pre- and post-war", english)[0] == ((Word("pre"),),)
    assert split_words("five- five I- I was-- t-test twenty-f- five", english) == tuple(
        "five five I I was t test twenty five".split()  # noqa: SIM905
    )


def test_cut_off_words_in_letters():
    letters = Lexicon.of_graphemes(["five"])
    fragments = [token[0][0] for token in read_tokens("fi- <cutoff> five", letters)[:2]]
    assert list(map(sounds, fragments)) == [{"f i"}, {"f", "f i", "f i v"}]
    assert split_words("f- five- five 'five'", letters) == ("five",) * 3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("z'five Z’five", "z' five Z’ five"),
        ("five's z'five's,", "five 's z' five 's"),
        ("z'zorp zorp's", "z' zorp zorp 's"),
        ("five-ci five=mi ka=five five=five", "five -ci five =mi ka= five five five"),
        ("z'well-known's re-well-known", "z' well-known 's re well-known"),
        ("q'five five'q", "q'five five'q"),
    ],
)
def test_clitics(text, words):
    lexicon = knowing("five z' 's -ci ci =mi ka= well-known well known re q")
    assert read_tokens(text, lexicon) == plain_tokens(words.split())


def test_the_english_possessive_is_not_only_its_letters_name(english):
    assert {"S", "Z", "IH Z"} < sounds(read_tokens("zorp's", english)[1][0][0])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ka: mi' sa:.", "ka: mi' sa:"),
        ('"ka:", (mi) mi\'? sa:... «ka»', "ka: mi' sa: ka"),
        ("'mi' ‘mi,’ 'mi", "mi mi mi"),
        ("ka:-mi' ta: ka:ta", "ka: mi' ta: ka:ta"),
        ("a--b, f- 21 +x <unk>, x..y", "a--b f- 21 +x <unk> x..y"),
    ],
)
def test_the_exact_entry_wins_and_then_the_longest(text, words):
    lexicon = knowing("ka ka: mi mi' sa sa: a b a--b f f- 21 twenty one x +x <unk> x..y")
    assert read_tokens(text, lexicon) == plain_tokens(words.split())


def test_a_full_stop_may_end_the_sentence_or_belong_to_the_entry(english):
    assert read_tokens("a. Mr.", english) == (((Word("a"),), (Word("a."),)), ((Word("Mr."),),))
    assert read_tokens("no.", knowing("no no.")) == (((Word("no."),), (Word("no"),)),)


def test_brackets_that_are_letters_open_no_note():
    assert split_words("*hb <lY Almdrsp vm >kl.", BUCKWALTER) == ("*hb", "<lY", "Almdrsp", "vm", ">kl")
    assert split_words("<n vm <noise> >klt [vm] $y}", BUCKWALTER) == ("<n", "vm", ">klt", "$y}")


def test_a_capital_may_be_a_letter_or_begin_a_sentence(caplog):
    lexicon = Lexicon({"Polish": "P OW", "polish": "P AA", "Sa": "S a", "sa": "s a"})
    assert read_tokens("Polish", lexicon) == (((Word("Polish"),), (Word("Polish", (("P", "AA"),)),)),)
    assert read_tokens("polish Sa sa", lexicon) == plain_tokens(["polish", "Sa", "sa"])
    with Notices("a.txt") as notices:
        read_tokens("vm Vm", BUCKWALTER, notices)
    assert "1 word(s) match the lexicon only in another case" in caplog.text


@pytest.mark.parametrize(
    ("text", "words", "warning"),
    [
        ("one ((five two)) (( )) (()) three", "one five two three", ""),
        ("*zorp +five {NS} {LG} [cough] (0.5) (laughs) [laughter-yes] fi:ve", "zorp five yes five", ""),
        (
            "one (and two (or so)) [three] four",
            "one four",
            "2 bracketed note(s) hold words, and are left out",
        ),
        (
            ">> one 👩\u200d🎨 two^ | =three",
            "one two three",
            '4 token(s) have symbols that are left out (the first is ">>")',
        ),
    ],
)
def test_markup_goes_and_what_could_be_speech_is_reported(english, caplog, text, words, warning):
    with Notices("a.txt") as notices:
        assert read_tokens(text, english, notices) == plain_tokens(words.split())
    assert warning in caplog.text and len(caplog.records) == bool(warning)


PIECES = [*"01259aAfsh.,:-/'=$€%+*&#<>[](){}–…½²٣°我 ", "five", "cutoff", "st", "000", " million", "\u0301"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_gives_few_readings_of_words_that_can_be_said(english, text):
    for token in read_tokens(text, english):
        assert 0 < len(token) <= 36 and all(token)
        assert all(word.label and all(word.pronunciations) for reading in token for word in reading)
        assert all(word.pronunciations or word.label in english for reading in token[1:] for word in reading)


@pytest.mark.parametrize(
    "make",
    [
        lambda: "one-two " * 200_000,
        lambda: " ".join(map(str, range(100_000, 200_000))),
        lambda: "one-" * 300_000,
        lambda: "1" * 300_000,
        lambda: "我" * 300_000,
        lambda: "()" * 2_000_000,
        lambda: "a" + "\u0301\u0316" * 500_000,
    ],
)
def test_text_past_a_limit_is_refused(make):
    text = make()
    with pytest.raises(InputError, match="its transcript"):
        read_tokens(text, knowing("one two"))


@pytest.mark.parametrize(
    "text",
    ["W AH N", "w ah n", "/W AH1 N/", "sil W | AH0 # N sp", "[ W ˈAH . N ]", "W|AH N\n<sil>"],
)
def test_a_transcript_of_phones(text):
    assert read_phones(text, ["SIL", "W", "AH", "N"]) == ("W", "AH", "N")


def test_an_exact_phone_wins_and_an_unknown_one_is_named():
    phones = ["s", "S", "#", "AH1", "AH", "a\u0303", "sp", "ts", "tS"]
    assert read_phones("S s # AH1 AH2 \u00e3 sp", phones) == ("S", "s", "#", "AH1", "AH", "a\u0303", "sp")
    for unknown in ("Q", "TS"):
        with pytest.raises(InputError, match=f'no phone "{unknown}"; .* s S # AH1'):
            read_phones(f"s {unknown}", phones)
