"""Each phone's articulatory features, one value a tier."""

import logging
import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from artasr.errors import InputError
from artasr.formats.ipa_features import NIL, ipa_features
from artasr.formats.notices import Notices
from artasr.formats.tables import read_table

logger = logging.getLogger(__name__)

DEFAULT_TABLE = Path(__file__).with_name("feature_table.csv")
_SILENCE = "SIL"
_RESERVED = {"": NIL, "nil": NIL, "sil": _SILENCE}

_Rows = dict[str, dict[str, str]]  # each phone's value in each tier


def phone_features(phones: Iterable[str], path: Path | None = None) -> dict[str, dict[str, str]]:
    """For each tier, in the table's order, the value of each phone. No `path` means the default table.

    One symbol means different sounds in different sets, so pass the whole inventory at once.
    """
    inventory = list(dict.fromkeys(phones))
    with Notices(path or DEFAULT_TABLE) as notices:
        tiers, sets = _read_sets(path or DEFAULT_TABLE, notices)
    silence = {_SILENCE: dict.fromkeys(tiers, _SILENCE)}
    covered = {name: _look_up(inventory, rows) | silence for name, rows in sets.items()}
    best = max(sets, key=lambda name: (len(covered[name]), len(sets[name].keys() & inventory)))
    found = covered[best]

    if path is None:
        spoken = [phone for phone in inventory if found.get(phone) != silence[_SILENCE]]
        if any(phone not in found for phone in spoken):
            derived = {phone: row for phone in spoken if (row := ipa_features(phone))}
            if len(derived) > sum(phone in found for phone in spoken):
                best, found = "IPA", {phone: found[phone] for phone in found if phone not in spoken} | derived
        elif best == "mocha" and all(re.fullmatch("[a-z]", phone) for phone in spoken):
            logger.warning(
                "the phones are read as MOCHA's but could be IPA; if so, pass a table with tiers.table=FILE"
            )

    if missing := sorted(phone for phone in inventory if phone not in found):
        closest = f" in the closest set, {best}" if best else ""
        raise InputError(
            f"{path or 'the default feature table'}: has no features for {', '.join(map(repr, missing))}"
            f"{closest}; pass a table of your own that lists every phone with tiers.table=FILE"
        )
    return {tier: {phone: found[phone][tier] for phone in inventory} for tier in tiers}


def arpabet_features(phone: str) -> dict[str, str] | None:
    """The default table's values for one ARPAbet or TIMIT phone, in any case and with any stress."""
    return _arpabet_rows().get(phone.lower().rstrip("012"))


@cache
def _arpabet_rows() -> _Rows:
    return _read_sets(DEFAULT_TABLE, Notices(DEFAULT_TABLE))[1]["arpabet"]


def _read_sets(path: Path, notices: Notices) -> tuple[list[str], dict[str, _Rows]]:
    rows = read_table(path, [["phone"]], others=True)
    tiers = [
        name for name in rows[0][1] if not re.fullmatch("set|phone|(note|remark|comment|example)s?", name)
    ]
    if not tiers:
        raise InputError(f"{path}: the header names no tiers; add a column for each, such as 'manner'")
    spellings = {tier: dict(_RESERVED) for tier in tiers}
    sets: dict[str, _Rows] = {}
    lines: dict[tuple[str, str], int] = {}
    for number, row in rows:
        name, phone = row.get("set", "").lower(), row["phone"]
        values = {tier: _respell(row[tier], spellings[tier]) for tier in tiers}
        for tier, value in values.items():
            if value != row[tier] and row[tier].lower() not in _RESERVED:
                notices.add(
                    "value(s) are taken for an earlier one in another case; spell them alike",
                    row[tier],
                    number,
                )
        lines.setdefault((name, phone), number)
        if sets.setdefault(name, {}).setdefault(phone, values) != values:
            raise InputError(
                f"{path}: line {number}: phone {phone!r} has other values on line {lines[name, phone]}; "
                "keep one row, or tell them apart in a 'set' column"
            )
    shared = sets.pop("", {})  # rows that name no set belong to all
    return tiers, {name: shared | own for name, own in sets.items()} or {"": shared}


def _respell(value: str, spellings: dict[str, str]) -> str:
    """Stop and stop are one value, spelled as it first was. Single letters keep their case, as in SAMPA."""
    return value if len(value) == 1 else spellings.setdefault(value.lower(), value)


def _look_up(phones: Iterable[str], rows: _Rows) -> _Rows:
    """The rows of those phones that have one: as spelled, else in another case, else without stress."""
    found = {}
    for phone in phones:
        composed = unicodedata.normalize("NFC", phone)
        for form in (composed, re.sub("[012]$", "", composed)):
            matches = (
                [form] if form in rows else [symbol for symbol in rows if symbol.lower() == form.lower()]
            )
            if len(matches) == 1:
                found[phone] = rows[matches[0]]
                break
    return found
