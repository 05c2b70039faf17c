"""Reading one transcript file, in whichever format it is."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from artasr.formats import elan
from artasr.formats.chat import is_chat, media_name, parse_chat
from artasr.formats.conversations import UNNAMED, Script, Turn, as_sentences, is_silence
from artasr.formats.dialogues import parse_dialogue
from artasr.formats.labels import Interval, hold_sentences, parse_lab
from artasr.formats.notices import Notices
from artasr.formats.speaker_tiers import Speech, find_speech
from artasr.formats.subtitles import is_subtitles, parse_subtitles
from artasr.formats.textgrids import read_layout
from artasr.formats.tiers import Layout, Tier, folded, plain_label
from artasr.formats.transcript_text import check_words, read_transcript_text
from artasr.formats.turn_tables import UNNAMED_TIER, parse_table


def read_speech(path: Path, recording: Path, chosen: Sequence[str], notices: Notices) -> Speech:
    """What a file says was said in the recording, by the tiers or speakers that are `chosen`, or else by all."""
    content = _read(path, recording, chosen, notices)
    if isinstance(content, Layout):
        return find_speech(path, content.tiers, chosen, notices)
    if isinstance(content, Script):
        return speech_of_script(path, content, chosen)
    return Speech((), {UNNAMED: tuple(content)})


def read_user_tiers(path: Path, recording: Path, notices: Notices) -> Layout:
    """All of a file's tiers. A file without tiers gives one for each speaker who has timed turns."""
    if path.suffix.lower() in (".phn", ".wrd"):
        return Layout([])
    content = _read(path, recording, (), Notices(path))  # whatever reading it drops has been reported
    if not isinstance(content, Script):
        return content if isinstance(content, Layout) else Layout([])
    speakers = defaultdict(list)
    for speaker, text, start, end in content.turns:
        if start is not None and end is not None:
            speakers[speaker].append(Interval(start, end, text))
    for turn in content.turns:
        if speakers and turn.start is None:
            notices.add(
                f"turn(s) of {path.name} have no times, so only their aligned words are written", turn.text
            )
    return Layout(
        [
            Tier(speaker or UNNAMED_TIER, sorted(own, key=lambda one: one.start), participant=speaker)
            for speaker, own in speakers.items()
        ]
    )


def _read(
    path: Path, recording: Path, chosen: Sequence[str], notices: Notices
) -> Layout | Script | list[Interval]:
    """Tiers, turns, or labels that may be either phones or single words."""
    suffix = path.suffix.lower()
    if suffix == ".textgrid":
        return read_layout(path)
    if suffix == ".eaf":
        return _elan_layout(path, recording)
    text = read_transcript_text(path)
    if suffix == ".cha" or is_chat(text):
        if (named := media_name(text)) and folded(recording.stem) not in (named, Path(named).stem):
            notices.add(
                f"@Media line names another recording than {recording.name}; check that it fits", named
            )
        return parse_chat(path, text, notices)
    if suffix in (".srt", ".vtt") or is_subtitles(text):
        return parse_subtitles(path, text, chosen, notices)
    if suffix == ".lab" and (labels := parse_lab(path, text, notices)) is not None:
        if not hold_sentences(path, labels):
            return labels
        return Script([Turn(UNNAMED, label, start, end) for start, end, label in labels if label])
    if text.lstrip().startswith(('File type = "ooTextFile', '"Praat chronological')):
        return read_layout(path)
    if text.lstrip().startswith("<") and "<ANNOTATION_DOCUMENT" in text[:2000]:
        return _elan_layout(path, recording)
    if (tiers := parse_table(path, text, notices)) is not None:
        return Layout(tiers)
    return parse_dialogue(path, text, chosen, notices)


def _elan_layout(path: Path, recording: Path) -> Layout:
    root = elan.read_document(path)
    return Layout(elan.read_tiers(root, path, elan.time_origin(root, path, recording)))


def speech_of_script(path: Path, script: Script, chosen: Sequence[str]) -> Speech:
    speakers = dict.fromkeys(plain_label(turn.speaker) for turn in script.turns) | dict.fromkeys(
        script.full_names
    )
    names = {folded(name) for name in chosen}
    asked = {
        one for one in speakers if one and names & {folded(one), folded(script.full_names.get(one, one))}
    }
    turns = [turn._replace(speaker=plain_label(turn.speaker)) for turn in script.turns]
    turns = [turn for turn in turns if not asked or turn.speaker in asked]
    check_words(path, (turn.text for turn in turns))
    has_sentences = any(turn.start is not None and " " in turn.text for turn in turns)
    joined = _with_words_joined(turns) or (Turn(UNNAMED, ""),)
    return Speech(joined, {}, has_sentences, tuple(filter(None, speakers)), bool(asked))


def _with_words_joined(turns: Sequence[Turn]) -> tuple[Turn, ...]:
    """Turns that all have times are put in their order. Otherwise the file's own order is all that is known."""
    speakers = defaultdict(list)
    for speaker, text, start, end in turns:
        if start is None or end is None:
            return tuple(turns)
        if not is_silence(text):
            speakers[speaker].append(Interval(start, end, plain_label(text)))
    places = {(turn.speaker, turn.start): place for place, turn in reversed(list(enumerate(turns)))}
    joined = [
        Turn(speaker, label, start, end)
        for speaker, own in speakers.items()
        for start, end, label in as_sentences(sorted(own, key=lambda one: one.start))
    ]
    return tuple(sorted(joined, key=lambda turn: (turn.start, places[turn.speaker, turn.start])))
