"""Output keeps the user's tiers, and Praat and pympi open it."""

import json
import subprocess
from xml.etree import ElementTree

import pympi
import pytest

from artasr import InputError
from artasr.formats import elan
from artasr.formats.annotations import WRITERS, Annotation, SpeakerWords, tier_digests, tier_name
from artasr.formats.labels import Interval
from artasr.formats.textgrids import read_layout
from artasr.formats.transcripts import TranscriptFinder
from tests.transcript_samples import INTERVIEW, SAMPLES, TIERS, eaf, grid, media, save

OURS = ["ANA - words", "ANA - phones", "BEN - words", "BEN - phones"]
BOTH_FORMATS = pytest.mark.parametrize("kind", ["textgrid", "elan"])
AWKWARD = ' say "a" & <b>\u200c\u200f e\u0301\n\tthen ]]> \u2028'


def aligned(folder, source=None, shift=0.0, speakers=("ANA", "BEN"), **more):
    """What an aligner might find in the interview, with times that are no whole milliseconds."""
    tiers, known = {}, {}
    for channel, speaker in enumerate(speakers, 1):
        words = [
            Interval(start + at * 0.3003 + shift, start + at * 0.3003 + 0.25 + shift, word)
            for start, _, text in TIERS[speaker]
            for at, word in enumerate(text.split())
        ]
        prefix = speaker * (len(speakers) > 1)
        tiers[tier_name(prefix, "words")] = words
        tiers[tier_name(prefix, "phones")] = [word._replace(label="AH") for word in words]
        known[speaker] = SpeakerWords([channel + at / 10 for at in range(len(words))], channel)
    return Annotation(folder / "a.wav", tiers, speakers=known, source=source and folder / source, **more)


def write(kind, folder, found):
    suffix, writer = WRITERS[kind]
    writer(folder / f"a{suffix}", found)
    return folder / f"a{suffix}"


def labelled(path):
    """Each tier's labelled rows, in milliseconds. pympi reads an ELAN file."""
    if path.suffix == ".eaf":
        check_references(path)
        document = pympi.Eaf(str(path))
        rows = {name: document.get_annotation_data_for_tier(name) for name in document.get_tier_names()}
        return {name: sorted(row[:3] for row in own if row[2]) for name, own in rows.items()}
    return {
        tier.name: [
            (round(start * 1000), round(end * 1000), label) for start, end, label in tier.intervals if label
        ]
        for tier in read_layout(path).tiers
    }


def in_ms(rows):
    return [(round(start * 1000), round(end * 1000), label) for start, end, label in rows]


def check_references(path):
    """What EAF's schema demands: the parts' order, distinct ids, and references that lead somewhere."""
    root = ElementTree.parse(path).getroot()
    order = [
        "HEADER",
        "TIME_ORDER",
        "TIER",
        "LINGUISTIC_TYPE",
        "CONSTRAINT",
        "CONTROLLED_VOCABULARY",
        "REF_LINK_SET",
    ]
    assert [part.tag for part in root] == sorted((part.tag for part in root), key=order.index)
    for key, references in {
        "TIER_ID": ["PARENT_REF"],
        "LINGUISTIC_TYPE_ID": ["LINGUISTIC_TYPE_REF"],
        "TIME_SLOT_ID": ["TIME_SLOT_REF1", "TIME_SLOT_REF2"],
        "ANNOTATION_ID": ["ANNOTATION_REF", "PREVIOUS_ANNOTATION", "REF1", "REF2"],
        "CV_ID": ["CONTROLLED_VOCABULARY_REF"],
        "STEREOTYPE": ["CONSTRAINTS"],
    }.items():
        ids = [one.get(key) for one in root.iterfind(f".//*[@{key}]")]
        assert len(ids) == len(set(ids))
        assert {one.get(name) for name in references for one in root.iterfind(f".//*[@{name}]")} <= set(ids)
    assert all(slot.get("TIME_VALUE", "0").isdigit() for slot in root.iter("TIME_SLOT"))


@pytest.fixture
def through_praat(program, tmp_path):
    def layout(path):
        (tmp_path / "again.praat").write_text(f'Read from file: "{path}"\nSave as binary file: "again"')
        subprocess.run([program("praat"), "--run", tmp_path / "again.praat"], check=True)
        return read_layout(tmp_path / "again")

    return layout


def outline(layout):
    return [(tier.name, tier.has_points, tier.domain, list(tier.intervals)) for tier in layout.tiers]


@BOTH_FORMATS
@pytest.mark.parametrize("name", SAMPLES)
def test_every_format_joins_both_outputs_and_reads_back(tmp_path, caplog, kind, name):
    save(tmp_path, {name: SAMPLES[name]})
    found = aligned(tmp_path, name)
    tiers = labelled(write(kind, tmp_path / "out", found))
    assert list(tiers) == ["ANA", "BEN", *OURS]
    assert tiers == {name: in_ms(rows) for name, rows in (TIERS | found.tiers).items()}
    again = TranscriptFinder().conversation(tmp_path / "out/a.wav")
    assert again.turns == INTERVIEW and list(again.phones) == ["ANA", "BEN"] and not caplog.messages


def test_a_textgrid_is_kept_whole_even_in_its_own_place(tmp_path, through_praat):
    tiers = [('my "notes"', [(0.3, 0.8, AWKWARD + "\x07"), (1, 2, "")]), ("tones", [(0.5, "H*"), (0.7, "")])]
    tiers += [("blank", []), ("blank", []), *TIERS.items()]
    save(tmp_path, {"a.TextGrid": grid(tiers).replace("0 70 <", "-1 80 <").encode("utf-16")})
    before = read_layout(tmp_path / "a.TextGrid")
    after = read_layout(write("textgrid", tmp_path, aligned(tmp_path, "a.TextGrid")))
    assert outline(after)[:6] == outline(before) and after.domain == (-1, 80)
    assert after.tiers[0].intervals[1].label == AWKWARD + "\x07" and len(after.tiers) == 10
    opened = outline(through_praat(tmp_path / "a.TextGrid"))
    assert opened[1:] == outline(after)[1:] and len(opened[0][3]) == 5


def test_a_textgrid_goes_into_elan_as_well_as_it_can(tmp_path, caplog):
    tiers = [
        ("notes", [(0.3, 0.8, AWKWARD), (1, 2, "\x07")]),
        ("tones", [(0.5, "H*")]),
        ("", []),
        ("notes", []),
    ]
    save(tmp_path, {"a.TextGrid": grid(tiers)})
    path = write("elan", tmp_path, aligned(tmp_path, "a.TextGrid", speakers=["BEN"]))
    kept = labelled(path)
    assert list(kept) == ["notes", "tones", "tier", "notes 4", "words", "phones"]
    assert kept["notes"] == [(300, 800, AWKWARD), (1000, 2000, "␇")] and kept["tones"] == [(500, 501, "H*")]
    assert "1 label(s) hold control characters" in caplog.text
    document = pympi.Eaf(str(path))
    assert document.get_parameters_for_tier("words")["PARTICIPANT"] == "BEN"
    (link,) = document.media_descriptors
    assert link["MEDIA_URL"] == (tmp_path / "a.wav").as_uri() and link["RELATIVE_MEDIA_URL"] == "./a.wav"


@BOTH_FORMATS
def test_overlapping_cues_spill_to_a_further_tier(tmp_path, kind, through_praat):
    save(tmp_path, {"a.srt": SAMPLES["a.srt"].replace("ANA: ", "").replace("BEN: ", "")})
    path = write(kind, tmp_path / "out", aligned(tmp_path, "a.srt", speakers=["ANA"]))
    tiers = labelled(path)
    assert (tiers["utterances"], tiers["utterances (overlap)"]) == (in_ms(TIERS["ANA"]), in_ms(TIERS["BEN"]))
    again = TranscriptFinder().conversation(tmp_path / "out/a.wav")
    assert again.turns == tuple(turn._replace(speaker="") for turn in INTERVIEW)
    assert kind == "elan" or outline(through_praat(path)) == outline(read_layout(path))


RICH = eaf(
    ("words", [(1, 2, "où est le café"), (3, "open9", "thank"), ("open9", 4, "you")], {"ANNOTATOR": "me"}),
    ("gloss", [("a0_0", AWKWARD)], {"PARENT_REF": "words"}),
    header=media("file:///gone/a.wav", "./a.wav", 250) + media("file:///gone/v.mp4", "../video/v.mp4"),
    tail='<CONTROLLED_VOCABULARY CV_ID="moods"/><REF_LINK_SET LINK_SET_ID="s">'
    '<CROSS_REF_LINK REF_LINK_ID="l" REF1="a0_0" REF2="a0_1"/></REF_LINK_SET>',
).replace('"association" CONSTRAINTS', '"association" CONTROLLED_VOCABULARY_REF="moods" CONSTRAINTS')


def elements(path):
    return {
        (one.tag, frozenset(one.items()), (one.text or "").strip(" \n"))
        for one in ElementTree.parse(path).iter()
    }


def test_an_elan_document_is_kept_whole(tmp_path, caplog):
    save(tmp_path, {"in/a.eaf": RICH, "in/a.wav": ""})
    found = aligned(tmp_path / "in", "a.eaf", speakers=["ANA"])
    path = write("elan", tmp_path / "out/deep", found)
    changed = elements(tmp_path / "in/a.eaf") - elements(path)
    assert sorted(tag for tag, *_ in changed) == [
        "ANNOTATION_DOCUMENT",
        *["MEDIA_DESCRIPTOR"] * 2,
        "TIER",
        "TIER",
    ]
    check_references(path)
    document = pympi.Eaf(str(path))
    assert [(link["RELATIVE_MEDIA_URL"], link.get("TIME_ORIGIN")) for link in document.media_descriptors] == [
        ("../../in/a.wav", "250"),
        ("../../video/v.mp4", None),
    ]
    assert list(document.get_tier_names()) == ["words (original)", "gloss", "words", "phones"]
    assert document.get_parameters_for_tier("gloss")["PARENT_REF"] == "words (original)"
    assert document.get_parameters_for_tier("words (original)")["ANNOTATOR"] == "me"
    assert document.get_annotation_data_for_tier("words")[0] == (0, 250, "où")
    assert '"words" is now "words (original)"' in caplog.text
    assert labelled(write("textgrid", tmp_path / "out", found))["gloss"] == [(1250, 2250, AWKWARD)]


def test_two_elan_documents_are_joined_with_their_structure(tmp_path):
    save(tmp_path, {"in/a.eaf": SAMPLES["a.eaf"], "out/a.eaf": RICH})
    path = write("elan", tmp_path / "out", aligned(tmp_path / "in", "a.eaf"))
    check_references(path)
    tiers = {tier.name: tier for tier in elan.read_tiers(elan.read_document(path), path)}
    assert list(tiers) == ["ANA", "BEN", "words", "gloss", *OURS]
    assert tiers["gloss"].intervals == [(1.25, 2.25, AWKWARD)] and tiers["words"].guessed_times == {3.75}
    types = pympi.Eaf(str(path)).linguistic_types
    assert types[tiers["gloss"].type_name]["CONTROLLED_VOCABULARY_REF"] == "moods"


@BOTH_FORMATS
@pytest.mark.parametrize("folder", [".", "out"])
def test_runs_replace_our_tiers_but_not_corrected_ones(tmp_path, caplog, kind, folder):
    source = "a" + WRITERS[kind][0]
    tiers = {"words": TIERS["ANA"], "notes": [(1, 2, "creaky")]}
    save(
        tmp_path,
        {source: grid(tiers) if kind == "textgrid" else eaf(*tiers.items(), header=media("a.wav", None, 9))},
    )
    digests = set()

    def run(shift):
        found = aligned(tmp_path, source, shift, ["ANA"], replaceable=digests)
        path = write(kind, tmp_path / folder, found)
        digests.update(tier_digests(found))
        return path

    for shift in (0, 0, 0.01):
        path = run(shift)
        assert list(labelled(path)) == ["words (original)", "notes", "words", "phones"]
    path.write_text(path.read_text().replace(">café<", ">cafe<").replace('"café"', '"cafe"'))
    for shift in (0.02, 0.03):
        tiers = labelled(run(shift))
        assert len(tiers) == 5 and sum(row[2] == "cafe" for rows in tiers.values() for row in rows) == 1
        assert "café" in [row[2] for row in tiers["words"]]
    caplog.clear()
    again = TranscriptFinder().conversation(tmp_path / folder / "a.wav")
    assert [turn[:2] for turn in again.turns] == [
        ("", text) for *_, text in TIERS["ANA"]
    ] and not caplog.messages


@BOTH_FORMATS
def test_with_no_digests_only_equal_tiers_are_not_doubled(tmp_path, kind):
    write(kind, tmp_path, aligned(tmp_path))
    assert list(labelled(write(kind, tmp_path, aligned(tmp_path)))) == OURS
    changed = labelled(write(kind, tmp_path, aligned(tmp_path, shift=0.01)))
    assert list(changed) == [*(f"{name} (original)" for name in OURS), *OURS]
    assert TranscriptFinder().conversation(tmp_path / "a.wav").speakers == ("ANA", "BEN")


@BOTH_FORMATS
def test_another_commands_tiers_stay(tmp_path, kind):
    write(kind, tmp_path, found := aligned(tmp_path))
    features = Annotation(
        tmp_path / "a.wav", {"manner": [Interval(0, 1, "stop")]}, replaceable=tier_digests(found)
    )
    assert list(labelled(write(kind, tmp_path, features))) == [*OURS, "manner"]


@BOTH_FORMATS
def test_a_changed_transcript_replaces_its_copy(tmp_path, kind):
    save(tmp_path, {"a.vtt": SAMPLES["a.vtt"]})
    write(kind, tmp_path, found := aligned(tmp_path, "a.vtt"))
    digests = tier_digests(found)
    save(tmp_path, {"a.vtt": SAMPLES["a.vtt"].replace("thank", "bless")})
    tiers = labelled(write(kind, tmp_path, aligned(tmp_path, "a.vtt", replaceable=digests)))
    assert len(tiers) == 6 and tiers["ANA"][1][2] == "bless you"


def test_a_files_own_tier_is_never_taken_for_a_copy(tmp_path):
    save(tmp_path, {"a.TextGrid": SAMPLES["a.TextGrid"], "a.vtt": SAMPLES["a.vtt"].replace("thank", "bless")})
    write("textgrid", tmp_path, found := aligned(tmp_path, "a.TextGrid"))
    path = write("textgrid", tmp_path, aligned(tmp_path, "a.vtt", replaceable=tier_digests(found)))
    assert labelled(path)["ANA (original)"] == in_ms(TIERS["ANA"])


def test_a_boundary_among_blanks_is_a_correction_too(tmp_path):
    found = Annotation(tmp_path / "a.wav", {"words": [Interval(1, 2, "yes")]})
    save(tmp_path, {"a.TextGrid": grid({"words": [(1, 2, "yes"), (3, 4, "")]})})
    later = found._replace(tiers={"words": [Interval(1, 3, "yes")]}, replaceable=tier_digests(found))
    assert len(labelled(write("textgrid", tmp_path, later))) == 2


def test_a_tier_of_ours_that_the_users_depends_on_stays(tmp_path):
    path = write("elan", tmp_path, found := aligned(tmp_path, speakers=["BEN"]))
    document = pympi.Eaf(str(path))
    document.add_linguistic_type("tag", "Symbolic_Association", timealignable=False)
    document.add_tier("class", "tag", "words")
    document.add_ref_annotation("class", "words", 1800, "adverb")
    path.unlink()
    document.to_file(str(path))
    write("elan", tmp_path, aligned(tmp_path, None, 0.01, ["BEN"], replaceable=tier_digests(found)))
    again = pympi.Eaf(str(path))
    assert set(again.get_tier_names()) == {"words (original)", "class", "words", "phones"}
    assert again.get_annotation_data_for_tier("class") == [(1750, 2000, "adverb", "just")]


@BOTH_FORMATS
def test_a_file_that_cannot_be_read_is_not_replaced(tmp_path, kind):
    name = "a" + WRITERS[kind][0]
    save(tmp_path, {name: SAMPLES[name][:200]})
    with pytest.raises(InputError, match="its tiers cannot be kept and it is not replaced; move it away"):
        write(kind, tmp_path, aligned(tmp_path))
    assert (tmp_path / name).read_text() == SAMPLES[name][:200]


def test_ctm_and_json_give_each_speakers_scores_and_channel(tmp_path):
    rows = [line.split() for line in write("ctm", tmp_path, aligned(tmp_path)).read_text().splitlines()]
    assert [row[1:] for row in rows[3:5]] == [
        ["1", "1.151", "0.250", "café", "1.300"],
        ["2", "1.750", "0.250", "just", "2.000"],
    ]
    assert [row[4] for row in rows[-3:]] == ["corner", "thank", "you"]
    content = json.loads(write("json", tmp_path, aligned(tmp_path)).read_text())
    assert content["tiers"]["BEN - words"][1]["score"] == 2.1
    assert content["speakers"]["BEN"] == {"tier": "BEN - words", "channel": 2}
    assert (
        write("ctm", tmp_path, aligned(tmp_path, speakers=["BEN"]))
        .read_text()
        .startswith("a 1 1.750 0.250 just 1.0")
    )


def test_times_that_elan_cannot_hold_are_reported(tmp_path, caplog):
    save(tmp_path, {"a.TextGrid": grid({"tones": [(-1, "early"), (1, "H*"), (1e30, "late")]})})
    assert labelled(write("elan", tmp_path, aligned(tmp_path, "a.TextGrid")))["tones"] == [(1000, 1001, "H*")]
    assert '(the first is "early")' in caplog.text and '(the first is "late")' in caplog.text
