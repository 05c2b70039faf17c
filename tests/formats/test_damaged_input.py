"""Every reader gives a result or one clear error, whatever is done to a good file."""

import io
import json
import struct

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from artasr import InputError
from artasr.data.layouts import read_from_disk
from artasr.formats.annotations import WRITERS, Annotation
from artasr.formats.arpa import read_arpa
from artasr.formats.audio import read_audio
from artasr.formats.feature_tables import phone_features
from artasr.formats.labels import Interval
from artasr.formats.lexicons import read_lexicon
from artasr.formats.tables import read_genders
from artasr.formats.textgrids import read_textgrid
from artasr.formats.tracks import read_tracks
from artasr.formats.transcripts import TranscriptFinder
from artasr.formats.words import split_words
from artasr.graphs import Lexicon
from tests.transcript_samples import SAMPLES as TRANSCRIPTS
from tests.transcript_samples import cha, eaf, media

SAMPLES = np.sin(np.arange(1200) / 5) / 2
MATRIX = np.arange(24.0).reshape(8, 3)
NUMBERS = Lexicon(dict.fromkeys("zero one two three twenty first point hundred".split(), "A"))  # noqa: SIM905
GRID = '''File type = "ooTextFile"
Object class = "TextGrid"

0 1 <exists> 2
"IntervalTier" "words" 0 1 2
0 0.5 "say ""é"""
0.5 1 "no"
"TextTier" "tones" 0 1 1
0.3 "H*"
'''
CHRONOLOGICAL = """"Praat chronological TextGrid text file"
0 1 2 "IntervalTier" "words" 0 1 "TextTier" "tones" 0 1
1 0 0.5 "yes" ! words
2 0.3 "H*"
1 0.5 1 ""
"""
BINARY = b"ooBinaryFile\x08TextGrid" + struct.pack(
    ">dd?i13pH5sddiddHH2s", 0, 1, True, 1, b"IntervalTier", 5, b"words", 0, 1, 1, 0, 1, 0xFFFF, 1, b"\x02\x83"
)
DEPENDENT = eaf(
    ("ref@A", [(0, "u1", "s1"), ("u1", 2, "s2")]),
    ("tx@A", [("a0_0", "one"), ("a0_0", "two")], {"PARENT_REF": "ref@A"}),
    header=media("file:///a/dependent.wav", "./dependent.wav", 100),
)
RECORDING = {"id": "r", "sources": [{"type": "command", "channels": [0, 1], "source": "flac -cds a.flac"}]}
SUPERVISION = {
    "id": "u",
    "recording_id": "r",
    "start": 0.5,
    "duration": 1,
    "channel": 1,
    "text": "a",
    "gender": "f",
}
CUT = json.dumps({"id": "c", "start": 0, "supervisions": [SUPERVISION], "recording": RECORDING})
BESIDE = {"wav.scp": "r a.wav\n", "segments": "u r 0 1\n", "text": "u yes\n"}


def written(write, *arguments, **options):
    write(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def sound(kind, subtype=None):
    return written(soundfile.write, np.stack([SAMPLES, SAMPLES], 1), 8000, subtype, format=kind)


def transcript(path):
    return split_words(TranscriptFinder().read(path.with_suffix(".wav")).text or "", NUMBERS)


def joined(path):
    """The transcript is read, and written into both kinds of output."""
    found = Annotation(path.with_suffix(".wav"), {"words": [Interval(0, 1, "one")]}, source=path)
    TranscriptFinder().read(found.recording)
    for suffix, write in (WRITERS["textgrid"], WRITERS["elan"]):
        (target := path.parent / "out" / f"a{suffix}").unlink(missing_ok=True)
        write(target, found)
        write(target, found)  # what was written can be read


def tracks(path):
    return read_tracks(path, 100)


def kaldi(path):
    return read_from_disk("kaldi", path.parent)


FILES = {
    "a.wav": (sound("WAV"), read_audio),
    "float.wav": (sound("WAV", "FLOAT"), read_audio),
    "streamed.wav": (sound("WAV")[:40] + b"\xff" * 4 + sound("WAV")[44:], read_audio),
    "a.flac": (sound("FLAC"), read_audio),
    "a.sph": (sound("NIST"), read_audio),
    "a.aiff": (sound("AIFF"), read_audio),
    "a.ogg": (sound("OGG"), read_audio),
    "a.mp3": (sound("MP3"), read_audio),
    "a.txt": ("Twenty-one [cough], 21st 3.2 102 “é”…\n", transcript),
    "a.TXT": ("0.0\t0.5\tone two\n\\\t100\t200\n0.5\t1.0\tthree\n".encode("utf-16"), transcript),
    "a.lab": ("0 2500000 a -3.1\n2500000 10000000 b -2\n", transcript),
    "a.LAB": ("signal x\n#\n0.25 121 a\n1.0 121 b\n", transcript),
    "a.phn": ("0 400 h#\n400 1200 a\n", transcript),
    "a.TextGrid": (GRID, transcript),
    "b.TextGrid": (GRID.encode("utf-16"), read_textgrid),
    **{f"interview{name}": (text, joined) for name, text in TRANSCRIPTS.items()},
    "chronological.TextGrid": (CHRONOLOGICAL, joined),
    "binary.TextGrid": (BINARY, joined),
    "dependent.eaf": (DEPENDENT, joined),
    "codes.cha": (
        cha("*ANA:\t<a b> [x 2] &+c (d)e@l\n\txxx . \x151_2\x15", "%com:\tf", "*BEN:\tg ."),
        joined,
    ),
    "names.txt": ("Date: 3 May\nAna (0:01): one\ntwo\n[0:02.5] BEN: three\n", joined),
    "words.lab": ("0 1.4 one two -3.5\n1.5 2.9 three -2.5\n", joined),
    "a.dict": (";;; c\nTHE  DH AH0\nTHE(2)  DH IY1 # x\n", read_lexicon),
    "b.dict": ("é\t0.99\t0.1\t1.0\t1.0\te\nb\t1\t0.1\t1.0\t1.0\tb e\n", read_lexicon),
    "a.arpa": (
        "\\data\\\nngram 1=3\nngram 2=1\n\\1-grams:\n-99 <s> -1\n-1 a -1\n-1 </s>\n\\2-grams:\n-1 <s> a\n\\end\\\n",
        read_arpa,
    ),
    "speakers.csv": ('speaker;gender\n"a;b";f\nc;m\n', read_genders),
    "features.csv": ("phone,manner\na,vowel\nb,stop\n", lambda path: phone_features("ab", path)),
    "a.csv": ("time;x;y\n0,00;1,5;2\n0,01;1,6;\n0,02;1,7;3\n", tracks),
    "a.txy": ("".join(f"{time}" + "\t1000" * 16 + "\n" for time in (0, 6866, 13732)), tracks),
    "a.est": (
        "EST_File Track\nDataType ascii\nNumFrames 2\nNumChannels 1\nBreaksPresent true\n"
        "Channel_0 x\nEST_Header_End\n0.1 1 5\n0.2 1 6\n",
        tracks,
    ),
    "a.npy": (written(np.save, MATRIX), tracks),
    "a.mat": (written(savemat, {"x": MATRIX}), tracks),
    "wav.scp": ("r sph2pipe -f wav -p -c 2 'a b.sph' |\nq a.wav\n", kaldi),
    "segments": ("u r 0.5 1.5\nv r 2 -1 0\n", kaldi),
    "cuts.jsonl": (CUT + "\n", lambda path: read_from_disk("lhotse", path.parent)),
    "an4_train.transcription": (
        "<s> YES </s> (u)\n",
        lambda path: read_from_disk("an4", path.parents[1], url=""),
    ),
}
REAL = ["mocha/fsew0_001.ema", "ag501/0023.pos", "ndi/knight_occlusal_001.tsv"]
JUNK = st.binary(min_size=1, max_size=4) | st.sampled_from(
    [
        b"",
        b"\xff" * 4,
        b"\n",
        b'"',
        b" ",
        b"\t",
        b"-",
        b"[",
        b"nan",
        b"1e999",
        b"9" * 30,
        b"9" * 5000,
        "²٣".encode(),
    ]
)


def survives(read, path, good):
    path.write_bytes(good)
    read(path)

    @settings(max_examples=60)
    @given(
        st.lists(st.tuples(st.integers(0, len(good)), st.integers(0, 4), JUNK), max_size=3),
        st.integers(0, 3 * len(good)),
    )
    def check(edits, length):
        data = good
        for at, removed, junk in edits:
            data = data[:at] + junk + data[at + removed :]
        path.write_bytes(data[:length])
        try:
            read(path)
        except InputError as error:
            assert str(path.parent) in str(error) or "transcript" in str(error)
            assert ";" in str(error) and "\n" not in str(error)

    check()


@pytest.mark.parametrize("name", FILES)
def test_damage_gives_a_result_or_a_clear_error(tmp_path, name):
    (folder := tmp_path / "etc").mkdir()
    (folder / "a.wav").write_bytes(sound("WAV"))
    lists = {"an4_train.fileids": "s/u", "an4_test.fileids": "", "an4_test.transcription": ""}
    for other, text in (BESIDE | lists).items():
        (folder / other).write_text(text)
    good, read = FILES[name]
    survives(read, folder / name, good.encode() if isinstance(good, str) else good)


@pytest.mark.parametrize("name", REAL)
def test_damaged_articulograph_files(formats, tmp_path, name):
    data = (formats / name).read_bytes()
    short = {".pos": data[: 4096 + 3 * 448], ".tsv": b"".join(data.splitlines(True)[:5])}.get(name[-4:], data)
    survives(tracks, tmp_path / name.partition("/")[2], short)


def test_no_textgrid_that_is_cut_short_is_taken_for_whole(tmp_path):
    for length in range(len(GRID) - 1):
        (tmp_path / "a").write_text(GRID[:length])
        with pytest.raises(InputError, match="not a whole TextGrid"):
            read_textgrid(tmp_path / "a")
