"""Each format of transcript gives the same turns, however it was saved, and says what it drops."""

import gzip
import subprocess

import pytest

from artasr import InputError
from artasr.formats.labels import read_lab, timed_lines
from artasr.formats.textgrids import read_layout, read_textgrid
from artasr.formats.transcripts import TranscriptFinder
from tests.transcript_samples import INTERVIEW, SAMPLES, cha, grid, read, said, save

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]


@pytest.mark.parametrize("name", SAMPLES)
def test_every_format_in_every_encoding_and_line_end(tmp_path, caplog, name):
    for encoding in ENCODINGS:
        for line_end in ("\n", "\r\n", "\r"):
            caplog.clear()
            found = read(tmp_path, name, SAMPLES[name].replace("\n", line_end).encode(encoding))
            assert found.turns == INTERVIEW and found.source == tmp_path / name
            assert ["Windows-1252" in message for message in caplog.messages] == [True] * (
                encoding == "cp1252"
            )
    assert read(tmp_path, name, gzip.compress(SAMPLES[name].encode())).turns == INTERVIEW
    assert read(tmp_path, name, SAMPLES[name].replace("é", "e\u0301") + "\x1a").turns == INTERVIEW


@pytest.mark.parametrize("name", SAMPLES)
def test_every_format_is_known_by_its_content_when_named_txt(tmp_path, name):
    assert read(tmp_path, "a.txt", SAMPLES[name]).turns == INTERVIEW


@pytest.mark.parametrize("name", SAMPLES)
def test_speakers_are_chosen_by_whole_name_in_every_format(tmp_path, name):
    assert read(tmp_path, name, SAMPLES[name], "ben", "Carl").turns == INTERVIEW[1:2]
    with pytest.raises(InputError, match=r'has no tier or speaker "BE"; choose among .*"ANA".*"BEN"'):
        read(tmp_path, name, SAMPLES[name], "BE")


def test_a_transcript_merges_the_speakers_in_order_of_time(tmp_path):
    save(tmp_path, {"a.eaf": SAMPLES["a.eaf"]})
    text, phones, sentences = TranscriptFinder().read(tmp_path / "a.wav")
    assert text == "où est le café just round the corner thank you" and phones is None
    assert sentences == tuple((start, end, text) for _, text, start, end in INTERVIEW)
    assert TranscriptFinder().conversation(tmp_path / "b.wav").speakers == ()


@pytest.fixture
def praat_forms(tmp_path, program):
    tiers = {"wörds": [(0.1, 0.5, 'say "é"'), (0.5, 1, " ʃ 𝄞\n! 2 ")], "empty": [], "tones": [(0.3, "H*")]}
    save(tmp_path, {"given": grid(tiers, 2)})
    forms = ["text", "short text", "chronological text", "binary"]
    script = ['Read from file: "given"', *(f'Save as {form} file: "{form}"' for form in forms)]
    (tmp_path / "save.praat").write_text("\n".join(script))
    subprocess.run([program("praat"), "--run", tmp_path / "save.praat"], check=True)
    return [tmp_path / form for form in forms]


def test_every_form_that_praat_saves_reads_alike(praat_forms):
    for path in praat_forms:
        layout = read_layout(path)
        assert layout.domain == (0, 2)
        assert [(tier.name, tier.has_points, list(tier.intervals)) for tier in layout.tiers] == [
            ("wörds", False, [(0, 0.1, ""), (0.1, 0.5, 'say "é"'), (0.5, 1, " ʃ 𝄞\n! 2 "), (1, 2, "")]),
            ("empty", False, [(0, 2, "")]),
            ("tones", True, [(0.3, 0.3, "H*")]),
        ]


def test_no_form_that_is_cut_short_is_taken_for_whole(praat_forms, tmp_path):
    whole = read_textgrid(praat_forms[0])
    for path in praat_forms[2:]:
        data = path.read_bytes()
        for length in range(len(data)):
            (tmp_path / "cut").write_bytes(data[:length])
            try:
                assert read_textgrid(tmp_path / "cut") == whole and length > len(data) - 10
            except InputError as error:
                assert "not a whole TextGrid" in str(error) or "not plain text" in str(error)


@pytest.mark.parametrize(
    ("coded", "spoken"),
    [
        ("<I want> [/] I want [//] need it .", "I want I want need it"),
        ("&-uh the &+fr frog &=laughs &~gaga &um +...", "uh the fr- frog gaga um"),
        ("0is he (be)cause (.) sit(ting) (1.5) (1:02.5) ?", "he cause sit"),
        ("gonna [: going to] go [* m:0ed] [=! cries] [+ bch] !", "gonna go"),
        ("+< b@l hola@s:spa ice+cream New_York dog$n , o'clock +/.", "b hola ice cream New York dog o'clock"),
        ('[- spa] +" ba:nana rhi^noceros ↑yes ⌈2 no ⌉2 ‡ “well” +"/.', "banana rhinoceros yes no well"),
        ("no [x 3] <go on> [x 2] ↫b-b↫boy [>] .", "no no no go on go on b- b- boy"),
        ("one\n\ttwo &{l=laughs three &}l=laughs .\n%mor:\tnum|one\n\tnum|two", "one two three"),
    ],
)
def test_chat_gives_what_was_said(tmp_path, caplog, coded, spoken):
    assert said(read(tmp_path, "a.cha", cha(f"*ANA:\t{coded}"))) == [("ANA", spoken)]
    assert not caplog.messages


def test_chat_time_marks(tmp_path, caplog):
    text = cha(
        "@Media:\ta, audio",
        "*ANA:\tone \x15100_200\x15\n\ttwo . \x15200_900\x15",
        "%wor:\tone \x155_6\x15",
        "*BEN:\txxx three &*ANA:mhm .",
        "*BEN:\t0 . \x151000_1500\x15",
        '*ANA:\tfour five . \x15%snd:"a"_2000_3000\x15',
        "*BEN:\tsix seven . •3000_4000•",
        "stray words",
    )
    assert read(tmp_path, "a.cha", text).turns == (
        ("ANA", "one two", 0.1, 0.9),
        ("BEN", "three", None, None),
        ("ANA", "four five", 2, 3),
        ("BEN", "six seven", 3, 4),
    )
    assert len(caplog.messages) == 3 and "2 stretch(es) of speech" in caplog.text
    assert "1 utterance(s) have no time mark, so only their order is used (the first is line 8" in caplog.text
    assert '(the first is line 12, "stray words")' in caplog.text
    assert TranscriptFinder().read(tmp_path / "a.wav").sentences is None
    assert read(tmp_path, "a.cha", text, "Anastasia").speakers == ("ANA",)
    with pytest.raises(InputError, match=r"line 4: .* ends before it starts"):
        read(tmp_path, "a.cha", cha("*ANA:\tone . \x15900_100\x15"))


def test_chat_is_found_by_its_media_line_and_warns_of_another_recordings(tmp_path, caplog):
    text = cha("@Media:\tsession, audio", "*ANA:\tyes .")
    read(tmp_path, "a.cha", text)
    assert '@Media line names another recording than a.wav (the first is "session")' in caplog.text
    assert TranscriptFinder().files_of(tmp_path / "session.wav") == [tmp_path / "a.cha"]


def test_webvtt_keeps_only_the_speech(tmp_path, caplog):
    text = """WEBVTT - a title
Kind: captions

STYLE
::cue { color: red }

NOTE not said,
nor this

first cue
00:01.000 --> 00:02.500 align:start position:10%
<v.loud Ana María>fish &amp; <i>chips</i>
<00:02.000><c.x>now</c> <ruby>漢<rt>kan</rt></ruby></v>

01:00:03.000 --> 01:00:04.000
<v Ben>NOTE this</v> <v Ana María>1 &lt; 2

NOTE
the end
"""
    assert read(tmp_path, "a.vtt", text).turns == (
        ("Ana María", "fish & chips now 漢", 1, 2.5),
        ("Ben", "NOTE this", 3603, 3604),
        ("Ana María", "1 < 2", 3603, 3604),
    )
    assert not caplog.messages


@pytest.mark.parametrize(
    "text",
    [
        "1\n00:00:01,000 --> 00:00:02,000\n<i>we are</i>\n{\\an8}here\n\n2\n00:00:03,000 --> 00:00:04,500\n42\n",
        "1\n00:00:01.000-->00:00:02.000 X1:4\nwe are here\n2\n0:0:3,0 --> 0:0:4,5\n<font color=red>42</font>",
        "\n\n00:00:03,000 --> 00:00:04,500\n42\n\n00:00:01,000 --> 00:00:02,000\n♪ we are<br>here ♪\n",
        "1\n\n00:00:01,000 --> 00:00:02,000\n\nwe are here\n\n\n\n2\n\n00:00:03,000 --> 00:00:04,500\n\n42\n",
    ],
)
def test_subrip_as_programs_write_it(tmp_path, caplog, text):
    assert read(tmp_path, "a.srt", text).turns == (("", "we are here", 1, 2), ("", "42", 3, 4.5))
    assert not caplog.messages


def cues(*texts):
    return "".join(
        f"{at}\n00:00:{at}0,000 --> 00:00:{at}5,000\n{text}\n\n" for at, text in enumerate(texts, 1)
    )


def test_speakers_in_cues(tmp_path, caplog):
    found = read(tmp_path, "a.srt", cues("[SPEAKER_00]: hi there", "go on", "- BEN: yes sir\n- ANA: no sir"))
    assert said(found) == [
        ("SPEAKER_00", "hi there"),
        ("SPEAKER_00", "go on"),
        ("BEN", "yes sir"),
        ("ANA", "no sir"),
    ]
    assert len(caplog.messages) == 1 and "1 cue(s) name no speaker" in caplog.text
    assert said(read(tmp_path, "a.srt", cues("- Are you?\n-I am.", "-5 degrees"))) == [
        ("", "Are you? I am."),
        ("", "-5 degrees"),
    ]
    assert "2 line(s) mark a change of speaker but give no name" in caplog.text


def test_rolling_captions_say_each_line_once(tmp_path, caplog):
    text = "WEBVTT\n\n" + cues(" \none<00:00:11.000><c> two</c>", "one two", "one two\nthree<c> four</c>")
    assert said(read(tmp_path, "a.vtt", text)) == [("", "one two"), ("", "three four")]
    assert "2 line(s) only repeat the cue before" in caplog.text


@pytest.mark.parametrize(
    "times",
    ["00:00:2x,000 --> 00:00:25,000", "00:00:20,000 -->", "00:00:20,000 --> 00:00:19,000", "00:00:20,0"],
)
def test_damaged_times_never_become_words(tmp_path, times):
    with pytest.raises(InputError, match=r"a\.srt, line 6"):
        read(tmp_path, "a.srt", cues("yes") + f"2\n{times}\nno\n")


@pytest.mark.parametrize(
    "text",
    [
        'A\tAna\t0.5\t2.0\tsay "yes", then\nB\tBen\t2.5\t4\t1 2 3\n',
        'Speaker\tName\tBeg\tEnd\tText\n1\tAna\t0,5\t2\t"say ""yes"", then"\t\n\t\t\t\t\n2\tBen\t2,5\t4\t1 2 3',
        'speaker,start,end,text\nAna,0.5,2.0,"say ""yes"", then"\nBen,2.5,4,1 2 3\n',
        'Ana;0,5;2;say "yes", then\nBen;2,5;4;1 2 3\n',
        'Ana\t\t00:00:00.500\t0.5\t00:00:02.000\t2.0\t00:00:01.500\t1.5\tsay "yes", then\n'
        "tx@Ben\tBen\t00:00:02.500\t2.5\t00:00:04.000\t4.0\t00:00:01.500\t1.5\t1 2 3\n"
        "ft@Ben\tBen\t00:00:02.500\t2.5\t00:00:04.000\t4.0\t00:00:01.500\t1.5\tun deux trois\n",
        'tmin\ttier\ttext\ttmax\n0.5\tAna\tsay "yes", then\t2\n2.5\tBen\t1 2 3\t4\n',
        'A\tAna\t5E-01\t2.0E+00\t"say "yes",\nthen"\nB\tBen\t２．５\t4\t1\xa02\xa03\n',
        'Ana 0.5 2.0 say "yes", then\nBen 2.5 4.0 1 2 3\n',
    ],
)
def test_tables_of_turns(tmp_path, caplog, text):
    assert read(tmp_path, "a.txt", text).turns == (
        ("Ana", 'say "yes", then', 0.5, 2),
        ("Ben", "1 2 3", 2.5, 4),
    )
    assert not caplog.messages


def test_a_tables_odd_rows_are_reported(tmp_path, caplog):
    rows = [
        "An interview",
        "A\tAna\t0\t1.5\t((one two)) three",
        "A\tAna\t\t\tlost",
        "B\tBen\t2\t3\t",
        "B\tBen\t3\t4\t7",
    ]
    assert said(read(tmp_path, "a.txt", "\n".join(rows))) == [("Ana", "((one two)) three"), ("Ben", "7")]
    assert (
        '2 line(s) have no start and end, so they are left out (the first is line 1, "An inter' in caplog.text
    )
    with pytest.raises(InputError, match="line 6: expected a start and an end"):
        read(tmp_path, "a.txt", "\n".join([*rows, "B\tBen\t4\t5.x\tno"]))
    assert read(tmp_path, "a.txt", "A\tAna\t500\t1900\tyes no").turns == (("Ana", "yes no", 0.5, 1.9),)
    assert "taken for milliseconds" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "ka: mi' seven",
        "You have these options: dial one.\nOr else: hang up.",
        "Note: the door is open",
        "We met at 10:30\nand left at 11:15",
        "10:30 is too early",
        "See http://example.org now",
        "1, 2, 3, go\n4, 5, 6, stop",
        "10 20 thirty\n40 50 sixty",
        "1\t2\t3\n4\t5\t6",
        "(softly) yes [cough]",
    ],
)
def test_ordinary_text_stays_as_it_is(tmp_path, caplog, text):
    assert read(tmp_path, "a.txt", text).turns == (("", text, None, None),)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("ana", "ben"),
    [
        ("SPEAKER 1", "SPEAKER 2"),
        ("speaker_a", "speaker_b"),
        ("A", "B"),
        ("Dr. Ana de Wit", "BEN"),
        ("李", "王"),
    ],
)
def test_names_before_turns(tmp_path, caplog, ana, ben):
    text = f"{ana}: one\n  two: three\n\n{ben}:\nfour\n{ana} (softly) : five\n**{ben}:** six\n"
    assert said(read(tmp_path, "a.txt", text)) == [
        (ana, "one two: three"),
        (ben, "four"),
        (ana, "five"),
        (ben, "six"),
    ]
    assert len(caplog.messages) == 1 and 'taken for speech, not for names (the first is "two")' in caplog.text


@pytest.mark.parametrize(
    ("text", "speakers", "taken_for"),
    [
        ("Ana: hello\nBen: hi", ("Ana", "Ben"), "speakers' names"),
        ("ana: hello\nben: hi\nana: bye", ("ana", "ben"), "speakers' names"),
        ("ANA: hello there", ("ANA",), "speakers' names"),
        ("Ana: hello there", ("",), "speech"),
        ("ka: mi: ta\nsa: ta:n\nka: mi", ("",), "speech"),
        ("ANA: hello\nRemember: be kind\nand go\nBEN: yes", ("ANA", "BEN"), "speech"),
    ],
)
def test_a_doubtful_label_is_reported(tmp_path, caplog, text, speakers, taken_for):
    assert read(tmp_path, "a.txt", text).speakers == speakers
    assert f"before a colon are taken for {taken_for}" in caplog.text


def test_a_chosen_name_settles_a_doubtful_label(tmp_path):
    assert said(read(tmp_path, "a.txt", "ana: hello there", "ana")) == [("ana", "hello there")]
    assert said(read(tmp_path, "a.txt", "ana: one\nben: two", "ana")) == [("ana", "one")]
    with pytest.raises(InputError, match="it names none"):
        read(tmp_path, "a.txt", "hello there", "ana")


@pytest.mark.parametrize(
    "form",
    ["[{0}] {1}: {2}", "{0} {1}: {2}", "{1} ({0}): {2}", "{1}: [{0}] {2}", "{1}  {0}\n{2}", "{0}\n{1}: {2}"],
)
def test_time_stamps_are_never_words(tmp_path, caplog, form):
    def turns(*stamps):
        rows = zip(stamps, ["Ana", "Ben", "Ana", "Ben"], ["one", "two", "three", "four"], strict=True)
        return read(tmp_path, "a.txt", "\n".join(form.format(*row) for row in rows)).turns

    assert turns("00:01.5", "00:03.0", "01:00.25", "01:02.0") == (
        ("Ana", "one", 1.5, 3),
        ("Ben", "two", 3, 60.25),
        ("Ana", "three", 60.25, 62),
        ("Ben", "four", None, None),
    )
    assert not caplog.messages
    assert turns("0:01", "0:03", "1:00", "1:02")[1] == ("Ben", "two", None, None)
    assert "4 time stamp(s) give only the second" in caplog.text


def test_a_heading_is_no_turn(tmp_path, caplog):
    text = "An interview\nDate: 3 May\n\nI: why #00:00:01-2#\nB: because #00:00:03-0#\n"
    assert said(read(tmp_path, "a.txt", text)) == [("I", "why"), ("B", "because")]
    assert "2 line(s) before the first turn are taken for a heading" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "0.000000\t1.400000\tmove time bag\n1.500000\t2.900000\tbird down\n",
        "0 1.4 move time bag -12.5\n1.5 2.9 bird down -3.25\n",
        "0 14000000 move time bag\n15000000 29000000 bird down\n",
        'start,end,label\n0,1.4,"move time bag"\n1.5,2.9,bird down\n',
    ],
)
def test_a_lab_file_keeps_every_word_of_a_row(tmp_path, text):
    assert read(tmp_path, "a.lab", text).turns == (("", "move time bag", 0, 1.4), ("", "bird down", 1.5, 2.9))
    assert read(tmp_path, "a.lab", "0.0 1.4 move time bag").turns == (("", "move time bag", 0, 1.4),)


@pytest.mark.parametrize(
    "text",
    [
        "0 1000000 m -310.5 MOVE -2.0\n1000000 2500000 uw -200.1\n",
        "0 1000000 m MOVE\n1000000 2500000 uw\n",
        "0 0.1 m 0.98\n0.1 0.25 uw 0.5\n",
        "#\n0.1 121 m; *\n0.25 121 uw\n",
    ],
)
def test_the_columns_after_a_phone_are_no_part_of_it(tmp_path, text):
    assert read(tmp_path, "a.lab", text).phones == {"": ((0, 0.1, "m"), (0.1, 0.25, "uw"))}
    assert [label for *_, label in read_lab(tmp_path / "a.lab")] == ["m", "uw"]


@pytest.mark.parametrize("name", ["a.vtt", "a.srt", "a.cha", "stamps.txt"])
def test_spaces_that_do_not_break_are_spaces(tmp_path, name):
    assert read(tmp_path, name, SAMPLES[name].replace(" ", "\xa0")).turns == INTERVIEW


def test_a_table_with_no_text_or_few_good_rows_is_still_no_speech(tmp_path):
    assert said(read(tmp_path, "a.txt", "A\tAna\t0.5\t1.5\t\n")) == [("", "")]
    with pytest.raises(InputError, match="line 2: expected a start and an end"):
        read(tmp_path, "a.txt", "A\tAna\t0.5\t1.5\tyes\n" + "A\tAna\t2 s\t3 s\tno\n" * 3)


def test_a_speaker_of_faves_is_chosen_by_code_too(tmp_path):
    assert read(tmp_path, "a.txt", SAMPLES["fave.txt"], "B").turns == INTERVIEW[1:2]
    assert read(tmp_path, "a.txt", SAMPLES["fave.txt"].replace("A\tANA\t61", "a\tAna\t61")).turns == INTERVIEW


def test_audacitys_labels(tmp_path):
    text = "0.5\t1.5\tyes please\n\\\t100.0\t200.0\n2,0\t2,5\t4 2\n"
    assert timed_lines(tmp_path, text) == [(0.5, 1.5, "yes please"), (2, 2.5, "4 2")]
    assert read(tmp_path, "a.txt", text).turns == (("", "yes please", 0.5, 1.5), ("", "4 2", 2, 2.5))
