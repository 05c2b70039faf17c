import html
import random
from itertools import pairwise
from pathlib import Path

import pysubs2
import pytest

from artasr.formats.annotations import WRITERS, Annotation
from artasr.formats.labels import Interval
from artasr.formats.notices import Notices
from artasr.formats.subtitle_cues import Cue, cues_of
from artasr.formats.subtitles import parse_subtitles

both_formats = pytest.mark.parametrize("kind", ["srt", "vtt"])


def spoken(text, start=0.0, seconds=0.25, pauses=()):
    """`pauses` gives the seconds of silence before some words, by their place."""
    words = []
    for place, label in enumerate(text.split(" ")):
        start += dict(pauses).get(place, 0)
        words.append(Interval(start, start := start + seconds, label))
    return words


def written(kind, words, tmp_path):
    suffix, write = WRITERS[kind]
    write(path := tmp_path / f"a{suffix}", Annotation(Path("a.wav"), {"words": words}))
    return path


def by_pysubs2(path):
    """It leaves character references as they are."""
    return [
        (cue.start, cue.end, html.unescape(" ".join(cue.plaintext.split())))
        for cue in pysubs2.load(str(path))
    ]


def by_artasr(path):
    with Notices(path) as notices:
        turns = parse_subtitles(path, path.read_text(), (), notices).turns
    return [(round(1000 * turn.start), round(1000 * turn.end), turn.text) for turn in turns]


def test_a_pause_ends_a_cue_and_a_short_cue_stays_up():
    words = spoken("yes well no then", pauses={1: 0.5, 2: 0.25, 3: 3})
    expected = [Cue(0, 0.75, ["yes"]), Cue(0.75, 1.75, ["well no"]), Cue(4.5, 5, ["then"])]
    assert cues_of(words, duration=5) == expected


def test_a_long_phrase_is_cut_at_its_longest_pause_and_set_in_even_lines():
    first, second = cues_of(spoken(" ".join(["word"] * 20), pauses={6: 0.25}), 10)
    assert first.lines == [" ".join(["word"] * 6)] and second.lines == [" ".join(["word"] * 7)] * 2


@both_formats
def test_an_hour_of_words_keeps_to_the_limits_and_reads_back(kind, tmp_path):
    chance, words, now = random.Random(0), [], 0.0
    while now < 3700:
        now += chance.choices([0, 0.1, 0.3, 2], [80, 10, 6, 4])[0]
        words.append(Interval(now, now := now + chance.randint(3, 150) / 100, "é" * chance.randint(1, 14)))
    cues = by_pysubs2(path := written(kind, words, tmp_path))
    assert cues == by_artasr(path)
    assert all(earlier[1] <= later[0] for earlier, later in pairwise(cues))
    remaining = iter(words)
    for start, end, text in cues:
        own = [next(remaining) for _ in text.split()]
        assert text == " ".join(word.label for word in own) and end - start <= 7000
        assert start == round(1000 * own[0].start) and end >= round(1000 * own[-1].end)
        assert all(later.start - earlier.end < 0.5 for earlier, later in pairwise(own))
    assert next(remaining, None) is None
    for cue in pysubs2.load(str(path)):
        assert len(lines := cue.plaintext.split("\n")) <= 2 and max(map(len, lines)) <= 42


@both_formats
@pytest.mark.parametrize(
    "text",
    [
        "<unk> <i>a</i> <v b>",
        "AT&T &amp; &#65; &",
        "a --> b",
        r"{\an8}a {i} b\Nc d\h",
        "NOTE a",
        "a\n\nb",
        "x" * 60,
    ],
)
def test_words_that_look_like_markup_stay_text(kind, text, tmp_path):
    path = written(kind, spoken(text), tmp_path)
    assert path.read_text().count("-->") == 1
    assert [cue[2] for cue in by_pysubs2(path) + by_artasr(path)] == [" ".join(text.split())] * 2


def test_the_files_are_as_the_formats_define_them(tmp_path):
    words = spoken("AT&T <unk>", start=3599.9996)
    assert (
        written("srt", words, tmp_path).read_text()
        == "1\n01:00:00,000 --> 01:00:00,500\nAT&T &lt;unk&gt;\n\n"
    )
    expected = "WEBVTT\n\n01:00:00.000 --> 01:00:00.500\nAT&amp;T &lt;unk&gt;\n\n"
    assert written("vtt", words, tmp_path).read_text() == expected
    assert [written(kind, [], tmp_path).read_text() for kind in ("srt", "vtt")] == ["", "WEBVTT\n\n"]


def test_transcribe_writes_subtitles_and_keeps_the_users_own(artasr_command, tmp_path):
    released = Path(__file__).parents[1] / "released"
    (recording := tmp_path / "a.flac").write_bytes((released / "speech.flac").read_bytes())
    (tmp_path / "a.srt").write_text("my own")
    command = "transcribe", released / "format-1/hmm.ckpt", recording, "--output", tmp_path
    command += "--format", "srt", "--format", "VTT"
    assert artasr_command(*command)[0] == 1
    status, output, _ = artasr_command(*command, "--overwrite")
    assert status == 0 and (tmp_path / "a.srt.original").read_text() == "my own"
    cues = by_pysubs2(tmp_path / "a.srt")
    assert cues and cues == by_pysubs2(tmp_path / "a.vtt")
    assert output == f"a\t{' '.join(text for *_, text in cues)}\n"
