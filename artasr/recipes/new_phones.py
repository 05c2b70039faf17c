"""Fitting the checkpoint in `init` to a lexicon with phones that it lacks, as a new language's has."""

import logging
from collections.abc import Sequence

from artasr.formats.sound_classes import features_of
from artasr.graphs import Lexicon
from artasr.graphs.lexicon import SILENCE
from artasr.models.tiers import TierModel
from artasr.models.tiers.composition import nearest_phones
from artasr.recogniser import Recogniser

logger = logging.getLogger(__name__)


def with_phones_of(given: Recogniser, lexicon: Lexicon, init: str) -> tuple[Recogniser, Lexicon]:
    """Give a recogniser and a lexicon that fit each other. They are the same ones, if they did already."""
    known = list(dict.fromkeys(given.model.topology.plain_names.values()))
    if not (new := [phone for phone in lexicon.phones if phone not in known]):
        return given, lexicon
    nearest = dict(zip(new, (known[place] for place in _nearest(new, known)), strict=True))
    listed = ", ".join(f"{phone} as {original}" for phone, original in nearest.items())
    phones = lexicon.phones
    model = given.model.with_phones(phones, [known.index(nearest.get(phone, phone)) for phone in phones])
    if model is None:
        logger.warning(
            '%s: a model of kind "%s" can get no new phones, so it takes %s; to keep them apart, train a new model',
            *(init, given.model.kind, listed),
        )
        entries = ((word, [nearest.get(phone, phone) for phone in own]) for word, own in lexicon.entries())
        return given, Lexicon(entries, lexicon.probabilities())
    logger.info("%s: its %d new phone(s) start from the nearest that it has: %s", init, len(new), listed)
    grown = given.with_model(model)
    grown.lexicon, grown.notation = lexicon, given.notation if set(known) <= set(phones) else "plain"
    tiers = given.tier_model
    grown.tier_model = (
        with_tier_rows(tiers, nearest) if tiers is not None and tiers.is_part_of_model else None
    )
    grown.second_pass = None
    for name, is_lost in (
        ("second pass", given.second_pass),
        ("feature tiers", tiers and not grown.tier_model),
    ):
        if is_lost:
            logger.warning(
                "%s: the new phones have no %s, so that is left out; train anew for one", init, name
            )
    return grown, lexicon


def _nearest(new: Sequence[str], known: Sequence[str]) -> list[int]:
    """New phones in capitals are read as ARPAbet, and the others as IPA."""
    rows = {
        phone: features_of(phone) for phone in ("AH", *known, *filter(str.isupper, new)) if phone != SILENCE
    }
    table = {tier: {phone: row[tier] for phone, row in rows.items() if row} for tier in rows["AH"] or ()}
    return nearest_phones(table, new, known)


def with_tier_rows(tiers: TierModel, nearest: dict[str, str]) -> TierModel:
    """The tiers keep their labels, so a new phone has the values of its nearest one."""
    table = {
        tier: values | {phone: values[original] for phone, original in nearest.items() if phone not in values}
        for tier, values in tiers.table.items()
    }
    extended = tiers.rebuilt(table=table)
    extended.load_state_dict(tiers.state_dict())
    return extended
