"""Which tiers are speech, whose they are, and which of a recording's files is its transcript."""

import pytest

from artasr import InputError
from artasr.formats.transcripts import TranscriptFinder
from tests.transcript_samples import INTERVIEW, SAMPLES, TIERS, eaf, grid, media, read, said, save

HOST = [(0, 1.9, "one three seven"), (5.1, 8, "one five two three six")]
GUEST = [(1.9, 5.1, "one four six one eight"), (8, 9.2, "two forty")]
BOTH = sorted(HOST + GUEST)


def words_of(sentences):
    rows = []
    for start, end, text in sentences:
        step = (end - start) / len(text.split())
        rows += [
            (round(start + at * step, 3), round(start + (at + 1) * step, 3), word)
            for at, word in enumerate(text.split())
        ]
    return rows


def phones_of(sentences):
    return [
        (round(start + at / 10, 3), round(start + (at + 1) / 10, 3), "AH")
        for start, _, _ in sentences
        for at in range(5)
    ]


def translated(sentences):
    return [(start, end, "quelque chose d'autre") for start, end, _ in sentences]


def turns_of(**speakers):
    turns = [(name, text, start, end) for name, rows in speakers.items() for start, end, text in rows]
    return tuple(sorted(turns, key=lambda turn: turn[2]))


@pytest.fixture(params=["a.TextGrid", "a.eaf"])
def tiered(request, tmp_path):
    def conversation(tiers, *chosen):
        content = grid(tiers) if request.param == "a.TextGrid" else eaf(*tiers.items())
        return read(tmp_path, request.param, content, *chosen)

    return conversation


@pytest.mark.parametrize(
    "name",
    [
        "Guest",
        "words",
        "Phone caller",
        "Interviewer (phone)",
        "Wordsworth",
        "Antone",
        "Stephon",
        "FT",
        "Ana - Ben",
    ],
)
@pytest.mark.parametrize("is_first", [False, True])
def test_a_tier_for_each_speaker(tiered, caplog, name, is_first):
    tiers = {name: GUEST, "Host": HOST} if is_first else {"Host": HOST, name: GUEST}
    found = tiered(tiers)
    assert found.turns == turns_of(Host=HOST, **{name: GUEST}) and not found.phones and not found.channels
    assert not caplog.messages


@pytest.mark.parametrize(
    "name",
    ["context", "my notes", "Comments", "FreeTranslation", "Guest - gloss", "Guest_gestures", "ft@Guest", "tones",
     "syllables", "scores", "band 2", "vowel_height", "Übersetzung"],
)  # fmt: skip
def test_a_tier_of_notes_is_not_speech(tiered, caplog, name):
    assert tiered({name: [(0, 9.2, "reading a list")], "Guest": BOTH}).turns == turns_of(Guest=BOTH)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("English", translated(BOTH)),
        ("Ana", translated(GUEST)),
        ("activity", [(0, 9.2, "reading")]),
        ("copy", words_of(GUEST)),
        ("F1", [(9.3, 9.5, "512.5")]),
        ("extra", phones_of(GUEST)),
        ("notes on the room", [(2, 3, "a door slams shut")]),
        ("Tone", [(10, 12, "but I am a speaker")]),
    ],
)
def test_a_tier_that_is_skipped_on_a_guess_is_named_and_can_be_chosen(tiered, caplog, name, rows):
    tiers = {"Host": HOST, "Guest": GUEST, name: rows}
    assert tiered(tiers).turns == turns_of(Host=HOST, Guest=GUEST)
    assert f'not taken for speech (the first is "{name}")' in caplog.text and "--tier" in caplog.text
    caplog.clear()
    assert set(tiered(tiers, name, "Host").speakers) == {name, "Host"} and not caplog.messages


def test_a_translation_is_no_speech_for_coming_first(tiered):
    assert tiered({"English": translated(BOTH), "Ana": BOTH}).speakers == ("Ana",)
    assert said(tiered({"other": translated(HOST), "text": HOST})) == [("", text) for *_, text in HOST]


def test_a_doubtful_speaker_is_taken_and_named(tiered, caplog):
    assert tiered({"Host": HOST, "Note taker": GUEST}).turns == turns_of(Host=HOST, **{"Note taker": GUEST})
    assert 'but are taken for speech (the first is "Note taker")' in caplog.text
    assert tiered({"Host": HOST, "Ana": [(1, 1.3, "seven"), (6, 6.4, "two")]}).speakers == ("Host", "Ana")
    assert 'but are taken for speech (the first is "Ana")' in caplog.text


@pytest.mark.parametrize(
    "name", ["words", "Utterances", "transcript", "default", "ORT-MAU", "tier 1", "segments"]
)
def test_a_lone_generic_tier_names_nobody(tiered, caplog, name):
    assert tiered({name: BOTH, "Mary": []}).turns == turns_of(**{"": BOTH}) and not caplog.messages


@pytest.mark.parametrize("form", ["{} - {}", "{1}@{0}", "{}_{}", "{1} {0}"])
def test_each_speakers_words_and_phones(tiered, tmp_path, caplog, form):
    tiers = {}
    for speaker, rows in (("A", HOST), ("B", GUEST)):
        tiers |= {
            form.format(speaker, "words"): words_of(rows),
            form.format(speaker, "phones"): phones_of(rows),
        }
    found = tiered(tiers)
    assert found.turns == turns_of(A=HOST, B=GUEST) and not caplog.messages
    assert found.phones == {"A": tuple(phones_of(HOST)), "B": tuple(phones_of(GUEST))}
    assert TranscriptFinder().read(tmp_path / "a.wav").phones == tuple(phones_of(BOTH))
    assert tiered(tiers, "B").phones.keys() == {"B"}


def test_a_tier_of_phones_alone(tiered):
    found = tiered({"phones": phones_of(HOST)})
    assert found.turns == () and found.phones == {"": tuple(phones_of(HOST))} and found.source


@pytest.mark.parametrize(
    ("sentences", "speaker", "added"),
    [
        ("utterance", "", ""),
        ("words (original)", "", ""),
        ("Ana", "Ana", ""),
        ("Ana", "Ana", "Ana - "),
        ("Ana", "Ana", "Old - "),
    ],
)
def test_a_finer_version_is_no_second_speaker(tiered, caplog, sentences, speaker, added):
    finer = {"words": words_of(HOST), "words (original 2)": words_of(HOST)[1:], "phones": phones_of(HOST)}
    found = tiered({added + name: rows for name, rows in finer.items()} | {sentences: HOST})
    assert found.turns == turns_of(**{speaker: HOST}) and found.speakers == (speaker,) and not caplog.messages


def test_one_tier_of_words_and_phones_serves_two_speakers(tiered, caplog):
    found = tiered({"Host": HOST, "Guest": GUEST, "words": words_of(BOTH), "phones": phones_of(BOTH)})
    assert found.turns == turns_of(Host=HOST, Guest=GUEST) and not caplog.messages
    assert found.phones == {"Host": tuple(phones_of(HOST)), "Guest": tuple(phones_of(GUEST))}


def test_named_speakers_beat_one_tier_of_all_their_sentences(tiered):
    tiers = {"transcript": BOTH, "A - words": words_of(HOST), "B - words": words_of(GUEST)}
    assert tiered(tiers).turns == turns_of(A=HOST, B=GUEST)


@pytest.mark.parametrize(
    "names", [("left", "right"), ("Channel 1", "channel 2"), ("ch1", "CH_2"), ("L", "R")]
)
def test_channels_by_name_even_at_the_same_times(tiered, names):
    found = tiered({names[1]: [(0, 4, "one two three")], names[0]: [(0, 4, "four five")]})
    assert found.channels == {names[0]: 1, names[1]: 2} and len(found.turns) == 2
    assert not tiered({"Wright": HOST, "Leftwich": GUEST}).channels


def test_tiers_that_share_a_name_are_two_speakers(tmp_path):
    assert read(tmp_path, "a.TextGrid", grid([("Ana", HOST), ("Ana", GUEST)])).speakers == ("Ana", "Ana 2")


def test_notes_alone_are_no_transcript_but_a_blank_tier_is(tiered):
    with pytest.raises(InputError, match='no tier of speech among "notes"; choose one with --tier'):
        tiered({"notes": HOST})
    assert said(tiered({"words": []})) == [("", "")]
    with pytest.raises(InputError, match='no tier or speaker "text"; choose among "context"'):
        tiered({"context": HOST}, "text")


def children(place, labels):
    return [(f"a{place}_{number}", label) for number, label in enumerate(labels)]


@pytest.mark.parametrize(
    ("ids", "text", "other"), [("ref@", "tx@", "ft@"), ("", "line of ", "second line of ")]
)
def test_elan_speech_under_a_tier_of_ids(tmp_path, caplog, ids, text, other):
    tiers = []
    for speaker, rows in TIERS.items():
        place = len(tiers)
        numbered = [(start, end, f"story.{number:03}") for number, (start, end, _) in enumerate(rows)]
        tiers += [
            (ids + speaker, numbered, {"PARTICIPANT": speaker} if text != "tx@" else {}),
            (text + speaker, children(place, [label for *_, label in rows]), {"PARENT_REF": ids + speaker}),
            (
                other + speaker,
                children(place + 1, ["autre chose"] * len(rows)),
                {"PARENT_REF": text + speaker},
            ),
        ]
    assert read(tmp_path, "a.eaf", eaf(*tiers)).turns == INTERVIEW and not caplog.messages
    assert read(tmp_path, "a.eaf", eaf(*tiers), "BEN").turns == INTERVIEW[1:2]
    assert said(read(tmp_path, "a.eaf", eaf(*tiers), other + "BEN")) == [("BEN", "autre chose")]


def test_elan_dependent_tiers_are_not_speakers(tmp_path, caplog):
    under = {"PARENT_REF": "first"}
    text = eaf(
        ("first", HOST, {"PARTICIPANT": "Ana"}),
        ("second", HOST, {"PARTICIPANT": "Ben"}),
        ("Tok Pisin", children(0, ["wan tri", "wan faiv"]), under),
        ("parts", [("a0_0", "o"), ("a0_0", "ne")], under),
        ("pieces", [(0, "u1", "uno"), ("u1", 1.9, "tres")], under),
        ("phones", phones_of(HOST), under),
    )
    found = read(tmp_path, "a.eaf", text)
    assert (
        found.turns == turns_of(Ana=HOST, Ben=HOST) and list(found.phones) == ["Ana"] and not caplog.messages
    )


def test_elan_words_with_no_times_of_their_own_share_their_parents(tmp_path):
    for words in ([("a0_0", "one"), ("a0_0", "two")], [(1, "u", "one"), ("u", 50, "two")]):
        text = eaf(("ref", [(1, 50, "s1")]), ("words", words, {"PARENT_REF": "ref"}))
        assert read(tmp_path, "a.eaf", text).turns == (("", "one two", 1, 50),)


def test_elan_annotations_that_are_not_aligned_keep_their_order(tmp_path, caplog):
    text = eaf(("Ana", [(0, 1, "one two"), ("u1", "u2", "three four"), (5, 6, "five six")]))
    assert [turn[1:] for turn in read(tmp_path, "a.eaf", text).turns] == [
        ("one two", 0, 1),
        ("three four", None, None),
        ("five six", 5, 6),
    ]
    assert "1 annotation(s) are not aligned in time" in caplog.text


@pytest.mark.parametrize(
    ("place", "link"),
    [
        ("audio/session.eaf", media("file:///C:/Users/ana/my talk.WAV", origin=1500)),
        ("audio/session.eaf", media("file:///gone/x.mp4", origin=7) + media("x", "./my%20talk.wav", 1500)),
        ("session.eaf", media("file:///gone/my talk.wav", "./audio/my talk.wav", 1500)),
        ("notes/session.eaf", media("file:///gone/my talk.wav", "../audio/my talk.wav", 1500)),
        ("audio/elan/session.eaf", media("file:///gone/my talk.wav", "..\\my talk.wav", 1500)),
        ("audio/my talk.eaf", media("file:///gone/my talk.mp4", origin=1500) + media("file:///gone/y.mp4")),
    ],
)
def test_elan_files_are_found_by_their_links_and_offset_by_them(tmp_path, place, link):
    decoy = eaf(("Ben", GUEST), header=media("file:///gone/my talk.wav", "./my talk.wav"))
    files = {"audio/my talk.wav": "", "audio/other.wav": "", "day 2/my talk.wav": "", "day 2/b.eaf": decoy}
    save(tmp_path, files | {place: eaf(("Ana", HOST[:1]), header=link), "audio/broken.eaf": "<"})
    finder = TranscriptFinder()
    assert finder.conversation(tmp_path / "audio/my talk.wav").turns == (
        ("Ana", "one three seven", 1.5, 3.4),
    )
    assert finder.files_of(tmp_path / "audio/my talk.wav") == [tmp_path / place]
    assert finder.files_of(tmp_path / "audio/other.wav") == []


@pytest.mark.parametrize(
    ("text", "encoding"), [("да нет", "windows-1251"), ("谢谢 你", "GBK"), ("é œ", "ISO-8859-15")]
)
def test_elan_files_are_read_in_the_encoding_that_they_declare(tmp_path, caplog, text, encoding):
    content = eaf(("Ana", [(0, 1, text)])).replace("UTF-8", encoding)
    for saved in (encoding, "utf-8"):
        assert said(read(tmp_path, "a.eaf", content.encode(saved))) == [("Ana", text)] and not caplog.messages


@pytest.mark.parametrize("entity", ['"expanded"', 'SYSTEM "secret"'])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_xml_entities_are_not_expanded(tmp_path, entity, encoding):
    text = (
        SAMPLES["a.eaf"]
        .replace("?>", f"?><!-- c --><!DOCTYPE d [<!ENTITY x {entity}>]>")
        .replace("thank", "&x;")
    )
    with pytest.raises(InputError, match="entities, which are not read"):
        read(tmp_path, "a.eaf", text.encode(encoding))


def files_give(folder, files, *chosen):
    save(folder, files)
    return TranscriptFinder(chosen).conversation(folder / "a.wav")


def test_a_file_that_tells_more_of_the_same_words_beats_typed_text(tmp_path, caplog):
    typed = {"a.lab": "Où est le café? [points] Just round the corner. Thank you!"}
    assert files_give(tmp_path, typed | {"a.TextGrid": SAMPLES["a.TextGrid"]}).turns == INTERVIEW
    assert (
        files_give(tmp_path, {"a.srt": SAMPLES["a.srt"]}).source.name == "a.TextGrid" and not caplog.messages
    )


def test_typed_text_beats_other_words_with_a_warning(tmp_path, caplog):
    files = {"a.txt": "something else", "a.eaf": SAMPLES["a.eaf"]}
    assert said(files_give(tmp_path, files)) == [("", "something else")]
    assert "a.eaf: is passed over, and its words differ from those of a.txt" in caplog.text
    assert files_give(tmp_path, files, "BEN").turns == INTERVIEW[1:2]
    assert len(TranscriptFinder().files_of(tmp_path / "a.wav")) == 2


def test_typed_text_beats_its_own_alignment_and_takes_its_phones(tmp_path, caplog):
    tiers = {"Ana - words": words_of(HOST[:1]), "Ana - phones": phones_of(HOST[:1])}
    found = files_give(tmp_path, {"a.txt": "One 3 seven.", "a.TextGrid": grid(tiers)})
    assert said(found) == [("", "One 3 seven.")] and found.phones == {"": tuple(phones_of(HOST[:1]))}
    assert not caplog.messages


def test_an_earlier_output_does_not_hide_its_source(tmp_path, caplog):
    output = grid({"ANA": HOST, "words": words_of(HOST), "phones": phones_of(HOST)})
    assert files_give(tmp_path, {"a.TextGrid": output, "a.cha": SAMPLES["a.cha"]}).turns == INTERVIEW
    assert "a.TextGrid: is passed over" in caplog.text


def test_damaged_subtitles_beside_a_good_transcript_only_warn(tmp_path, caplog):
    assert said(files_give(tmp_path, {"a.txt": "yes", "a.srt": "no times"})) == [("", "yes")]
    assert "a.srt: holds no times" in caplog.text


def test_a_vague_name_is_speech_only_if_nothing_else_is(tiered, caplog):
    assert (
        tiered({"Ana": HOST, "labels": words_of(HOST)[:1]}).turns == turns_of(Ana=HOST)
        and not caplog.messages
    )
    assert tiered({"labels": HOST}).turns == turns_of(**{"": HOST})
    assert 'but are taken for speech (the first is "labels")' in caplog.text


def test_no_part_of_a_name_chooses_a_tier(tiered):
    with pytest.raises(InputError, match=r'choose among "Host", "Phone caller"$'):
        tiered({"Host": HOST, "Phone caller": GUEST}, "caller")


def test_a_second_tier_of_one_participant_is_reported(tmp_path, caplog):
    ana = {"PARTICIPANT": "Ana"}
    text = eaf(("first", HOST, ana), ("second", [(0.5, 1.5, "right hand")], ana), ("third", GUEST, ana))
    assert read(tmp_path, "a.eaf", text).turns == turns_of(Ana=BOTH)
    assert 'not taken for speech (the first is "second")' in caplog.text
    assert 'for one speaker (the first is "third")' in caplog.text


def test_elan_speakers_inside_a_tier_of_headings(tmp_path, caplog):
    under = {"PARENT_REF": "episodes"}
    text = eaf(("episodes", [(0, 60, "warming up")]), ("Host", HOST, under), ("Guest", GUEST, under))
    assert read(tmp_path, "a.eaf", text).turns == turns_of(Host=HOST, Guest=GUEST)
    assert 'not taken for speech (the first is "episodes")' in caplog.text


def test_a_participant_takes_the_channel_that_the_tier_names(tmp_path):
    text = eaf(("right", HOST, {"PARTICIPANT": "Ana"}), ("left", GUEST, {"PARTICIPANT": "Ben"}))
    assert read(tmp_path, "a.eaf", text).channels == {"Ana": 2, "Ben": 1}


@pytest.mark.parametrize("finer", ["words", "Ana - words"])
def test_a_list_of_words_stays_the_transcript_beside_its_alignment(tiered, caplog, finer):
    listed = [(0, 3, "bat"), (4, 7, "pat"), (8, 11, "mat")]
    tiers = {finer: [(start + 1, start + 1.4, word) for start, _, word in listed], "Ana": listed}
    assert tiered(tiers).turns == turns_of(Ana=listed) and not caplog.messages
