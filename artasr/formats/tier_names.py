"""What a tier's name says of its content and its speaker. Only whole words count."""

import re
from enum import Enum, auto
from typing import NamedTuple

from artasr.formats.tiers import ORIGINAL, OVERLAP, POINTS, folded, plain_label


class Content(Enum):
    UNKNOWN = auto()  # most often a speaker's name
    SPEECH = auto()
    PHONES = auto()
    NOTES = auto()  # anything else that is not what was said
    LANGUAGE = auto()  # named after a language, so either the speech or its translation


def _words(listed: str) -> frozenset[str]:
    return frozenset(listed.split())


_WORDS = {
    Content.NOTES: _words(
        """note comment commentary remark context situation translation translated gloss glosses glossing gesture
        gaze nonverbal tone tonal tobi intonation prosody pitch accent stress break breaks syllable syll mora foot
        score band morph morpheme morphology lemma tag label code coding misc topic task style event noise
        background laughter silence vot burst closure vowel consonant target landmark phonation manner place voicing
        rounding segnum title reference
        notiz notizen kommentar kommentare anmerkung anmerkungen übersetzung uebersetzung silbe silben traduction
        commentaire remarque glose syllabe geste traducción traduccion comentario nota glosa sílaba tradução
        comentário traduzione vertaling opmerking opmerkingen перевод комментарий примечания 翻译 注释 备注 翻訳"""
    ),
    Content.PHONES: _words(
        "phone phoneme phon phonetic phonemic segment seg phn phonème fonema fone phonem laut laute"
    ),
    Content.SPEECH: _words(
        """word text txt transcript transcription transcribed utterance utt sentence phrase ort ortho orthography
        orthographic annotation speech turn ipu
        default token tier subtitle caption wrd wort wörter satz mot palabra texte"""
    ),
    Content.LANGUAGE: _words(
        """english french spanish german portuguese russian chinese mandarin japanese indonesian malay dutch italian
        arabic hindi swahili pisin bislama anglais français español inglés deutsch englisch eng"""
    ),
}
# Toolbox's, FLEx's and MAUS's markers. In capitals they may be a speaker's initials.
_MARKERS = {
    **dict.fromkeys(
        _words("ft fte ftn ftr fn lt ge gn gl gls mb ps pos nt cm ref id msa hn cf"), Content.NOTES
    ),
    **dict.fromkeys(_words("tx trs"), Content.SPEECH),
    "ph": Content.PHONES,
}
_WHOLE_NAMES = {
    **dict.fromkeys(_words("kan kas mas kan-mau kas-mau pos trn"), Content.NOTES),
    "mau": Content.PHONES,
    "ort-mau": Content.SPEECH,
}
_FILLERS = _words(
    "my our the free literal main broad narrow manual auto aligned corrected type level height index and"
)
_ADDED = re.compile(rf" \((?:({ORIGINAL})|({OVERLAP})|{POINTS})(?: \d+)?\)$")
_WORD = re.compile(r"[^\W\d_]+|\d+")
_CHANNEL = re.compile(
    r"(?:(left|l)|(right|r))(?: channel)?|(?:channel|chan|ch) ?(?:([1-9]\d?)|(a|left)|(b|right))"
)
_ROLE = re.compile(
    r"(?:speaker|spk|spkr|sp|s|p|participant|talker|sprecher|locuteur|hablante|interviewer|interviewee|int"
    r"|respondent|informant|consultant|moderator|host|guest|caller|agent|customer)(?:[ _#-]{0,2}\d{1,3}|[ _-][a-z])?"
)
_LONGEST_NAME = 200  # characters that are looked at


class Name(NamedTuple):
    """A tier's name, taken apart.

    Attributes:
        speaker: the part of the name that is not about the content; it may be empty.
        is_plain: the name leaves no doubt, as "notes" and "Ana - notes" do, and "Note taker" does not.
        stem: the name without the mark that artasr adds when it renames a tier.
    """

    content: Content
    speaker: str
    is_plain: bool
    stem: str
    is_original: bool = False
    is_overlap: bool = False


def parse_name(name: str) -> Name:
    stem, is_original, is_overlap = plain_label(name), False, False
    if len(stem) > _LONGEST_NAME:
        return Name(Content.UNKNOWN, stem, True, stem)
    while added := _ADDED.search(stem):
        stem = stem[: added.start()]
        is_original, is_overlap = is_original or bool(added[1]), is_overlap or bool(added[2])
    return Name(*_parts(stem), stem, is_original, is_overlap)


def _parts(stem: str) -> tuple[Content, str, bool]:
    if folded(stem) in _WHOLE_NAMES:
        return _WHOLE_NAMES[folded(stem)], "", True
    speaker, dash, kind = stem.rpartition(" - ")
    if dash and (found := _content(kind))[0] is not Content.UNKNOWN and not found[1]:
        return found[0], speaker.strip(), True
    kind, at, speaker = stem.partition("@")
    if at and speaker:
        return _content(kind)[0], speaker.strip(), True
    content, others = _content(stem)
    if content is Content.UNKNOWN:
        return content, stem, True
    return content, others, not others


def _content(name: str) -> tuple[Content, str]:
    """What the name's words say, and the stretch of it from the first to the last word that says nothing."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "\0", name)  # as in "FreeTranslation"
    contents, others = set(), []
    for word in _WORD.finditer(spaced):
        if content := _content_of(word[0]):
            contents.add(content)
        elif word[0].lower() not in _FILLERS:
            others.append(word)
    content = next((one for one in _WORDS if one in contents), Content.UNKNOWN)
    if content is Content.SPEECH and Content.LANGUAGE in contents:
        content = Content.LANGUAGE
    if all(word[0].isdigit() for word in others):
        return content, ""
    return content, spaced[others[0].start() : others[-1].end()].replace("\0", "")


def _content_of(word: str) -> Content | None:
    forms = {word.lower(), word.lower().removesuffix("s")}
    return _MARKERS.get(word) or next((content for content, words in _WORDS.items() if forms & words), None)


def is_vague(name: str) -> bool:
    """Whether a name that suggests notes is also given to transcripts, as "labels" and Praat's "silences" are."""
    return folded(name).removesuffix("s") in (
        "label",
        "target",
        "tag",
        "event",
        "reference",
        "ref",
        "silence",
    )


def named_channel(speaker: str) -> int | None:
    """The channel that a name like "left", "channel 1" or "ch2" gives, counted from 1."""
    words = " ".join(_WORD.findall(folded(speaker[:_LONGEST_NAME])))
    if words in ("l", "r"):  # as likely to be initials
        return None
    bracketed = re.search(r"[(\[]([^()\[\]]+)[)\]]$", folded(speaker[:_LONGEST_NAME]))
    match = _CHANNEL.fullmatch(words) or (bracketed and _CHANNEL.fullmatch(bracketed[1]))
    if not match:
        return None
    return int(match[3]) if match[3] else 1 if match[1] or match[4] else 2


def is_role(speaker: str) -> bool:
    """Whether a name can hardly be anything but a speaker's, as "Speaker 2", "Interviewer" and "B"."""
    return _ROLE.fullmatch(folded(speaker)) is not None or re.fullmatch(r"[A-Z]\d{0,2}", speaker) is not None
