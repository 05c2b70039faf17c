"""One short interview in every format of transcript, and the means to make others."""

from itertools import pairwise
from xml.sax.saxutils import escape, quoteattr

from artasr.formats.conversations import Turn
from artasr.formats.transcripts import TranscriptFinder

INTERVIEW = (
    Turn("ANA", "où est le café", 0.25, 1.9),
    Turn("BEN", "just round the corner", 1.75, 5.125),
    Turn("ANA", "thank you", 61.5, 63.0),
)
TIERS = {
    speaker: [(start, end, text) for who, text, start, end in INTERVIEW if who == speaker]
    for speaker in ("ANA", "BEN")
}


def grid(tiers, end=70):
    """A short TextGrid of (start, end, label) rows, or of (time, label) points. `tiers` may be a list of pairs."""

    def quoted(text):
        return '"' + text.replace('"', '""') + '"'

    tiers = list(tiers.items() if isinstance(tiers, dict) else tiers)
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", f"0 {end} <exists> {len(tiers)}"]
    for name, rows in tiers:
        has_points = bool(rows) and len(rows[0]) == 2
        if not has_points:
            edges = sorted({0, end, *(time for row in rows for time in row[:2])})
            labels = {row[0]: row[2] for row in rows}
            rows = [(start, stop, labels.get(start, "")) for start, stop in pairwise(edges)]
        lines.append(f'"{"TextTier" if has_points else "IntervalTier"}" {quoted(name)} 0 {end} {len(rows)}')
        lines += [" ".join([*map(str, row[:-1]), quoted(row[-1])]) for row in rows]
    return "\n".join(lines) + "\n"


def eaf(*tiers, header="", tail=""):
    """An ELAN file. Each tier is its name, its rows, and optionally its further attributes.

    A row is (start, end, label), where a text in place of a time names an unaligned slot, or (parent's id, label).
    The annotation in row `n` of tier `t` has the id `a{t}_{n}`, both counted from 0.
    """
    slots, body = {}, []
    for place, (name, rows, *more) in enumerate(tiers):
        kind = "plain" if not rows or len(rows[0]) == 3 else "association"
        attributes = {"TIER_ID": name, "LINGUISTIC_TYPE_REF": kind, **(more[0] if more else {})}
        body.append(f"<TIER {' '.join(f'{key}={quoteattr(value)}' for key, value in attributes.items())}>")
        for number, (*where, label) in enumerate(rows):
            if len(where) == 2:
                ids = [
                    one if isinstance(one, str) else f"ts{len(slots) + at}" for at, one in enumerate(where)
                ]
                slots |= dict(zip(ids, where, strict=True))
                tag, links = "ALIGNABLE_ANNOTATION", f'TIME_SLOT_REF1="{ids[0]}" TIME_SLOT_REF2="{ids[1]}"'
                slots[f"spare{len(slots)}"] = None
            else:
                tag, links = "REF_ANNOTATION", f'ANNOTATION_REF="{where[0]}"'
                if number and rows[number - 1][0] == where[0]:
                    links += f' PREVIOUS_ANNOTATION="a{place}_{number - 1}"'
            body.append(
                f'<ANNOTATION><{tag} ANNOTATION_ID="a{place}_{number}" {links}>'
                f"<ANNOTATION_VALUE>{escape(label)}</ANNOTATION_VALUE></{tag}></ANNOTATION>"
            )
        body.append("</TIER>")
    order = [
        f'<TIME_SLOT TIME_SLOT_ID="{name}"'
        + ("/>" if name == time else f' TIME_VALUE="{round(time * 1000)}"/>')
        for name, time in slots.items()
        if time is not None
    ]
    return "\n".join(
        [
            '<?xml version="1.0" encoding="UTF-8"?>',
            '<ANNOTATION_DOCUMENT AUTHOR="" DATE="2020-01-01T00:00:00Z" FORMAT="3.0" VERSION="3.0">',
            f'<HEADER TIME_UNITS="milliseconds">{header}</HEADER>',
            "<TIME_ORDER>",
            *order,
            "</TIME_ORDER>",
            *body,
            '<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="plain" TIME_ALIGNABLE="true"/>',
            '<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="association" CONSTRAINTS="Symbolic_Association" '
            'TIME_ALIGNABLE="false"/>',
            '<CONSTRAINT STEREOTYPE="Symbolic_Association" DESCRIPTION="1-1 association"/>',
            f"{tail}</ANNOTATION_DOCUMENT>\n",
        ]
    )


def media(url, relative=None, origin=None):
    more = f' RELATIVE_MEDIA_URL="{relative}"' * bool(relative) + f' TIME_ORIGIN="{origin}"' * bool(origin)
    return f'<MEDIA_DESCRIPTOR MEDIA_URL="{url}" MIME_TYPE="audio/x-wav"{more}/>'


def cha(*lines):
    return "\n".join(
        ["@UTF8", "@Begin", "@Participants:\tANA Anastasia Adult, BEN Child", *lines, "@End", ""]
    )


def clock(seconds, point="."):
    return f"00:{int(seconds // 60):02}:{seconds % 60:06.3f}".replace(".", point)


SAMPLES = {
    "a.TextGrid": grid(TIERS),
    "a.eaf": eaf(*TIERS.items()),
    "a.cha": cha(
        *(
            f"*{who}:\t{text} . \x15{start * 1000:.0f}_{end * 1000:.0f}\x15"
            for who, text, start, end in INTERVIEW
        )
    ),
    "fave.txt": "".join(f"{who[0]}\t{who}\t{start}\t{end}\t{text}\n" for who, text, start, end in INTERVIEW),
    "a.srt": "".join(
        f"{number}\n{clock(start, ',')} --> {clock(end, ',')}\n{who}: {text}\n\n"
        for number, (who, text, start, end) in enumerate(INTERVIEW, 1)
    ),
    "a.vtt": "WEBVTT\n"
    + "".join(f"\n{clock(start)} --> {clock(end)}\n<v {who}>{text}\n" for who, text, start, end in INTERVIEW),
    "stamps.txt": "".join(
        f"[{clock(start)} - {clock(end)}] {who}: {text}\n" for who, text, start, end in INTERVIEW
    ),
}


def save(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)


def read(folder, name, content, *tiers):
    """The conversation of a recording that has this transcript."""
    save(folder, {name: content})
    return TranscriptFinder(tiers).conversation((folder / name).with_suffix(".wav"))


def said(conversation):
    return [turn[:2] for turn in conversation.turns]
