"""Which of a network's output classes each state of each phone is made of."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from artasr.formats.ipa_features import ipa_features
from artasr.formats.ipa_values import NEIGHBOURS, Values, ipa_values
from artasr.formats.phone_notation import as_ipa
from artasr.graphs.ipa import letters_of
from artasr.graphs.lexicon import SILENCE

Table = Mapping[str, Mapping[str, str]]  # for each tier, the value of each phone

# How much a tier counts in finding a phone's nearest one. Any other tier counts 1.
_IMPORTANCE = {"manner": 3.0, "place": 1.5, "vowel_height": 1.2, "vowel_type": 0.5}
_VARIANT = 0.5  # and so much does a value count that the phone may show, but is not named for
# Where a phonetician would choose otherwise than the tiers do, since they lack rhoticity and a diphthong's end.
_CUSTOMARY = dict(pair.split(":") for pair in "r:ɹ ɻ:ɹ ɚ:ɝ ə:ʌ a:æ ɒ:ɑ β:v ai:aɪ ei:eɪ oi:ɔɪ ɔi:ɔɪ".split())  # noqa: RUF001, SIM905


def labels_of(table: Table) -> list[list[str]]:
    return [sorted(set(values.values())) for values in table.values()]


def state_values(table: Table, phone: str, states: int) -> list[Values]:
    """Give the values of each of a phone's states: the table's, or those of its IPA symbols, or none."""
    if phone in next(iter(table.values())):
        return [{tier: {values[phone]: 1.0} for tier, values in table.items()}] * states
    found = None if phone.isupper() else ipa_values(phone, states)
    return [{tier: own for tier, own in values.items() if tier in table} for values in found or [{}] * states]


def composition(table: Table, phones: Sequence[str], states: int) -> list[Tensor]:
    """Give each tier's (classes, pdfs) weights. A class is a label in one state, and a pdf a phone in one state.

    A phone none of whose values the tier knows has all of its labels but silence, so the tier says little about it.
    """
    by_phone, weights = [state_values(table, phone, states) for phone in phones], []
    for tier, labels in zip(table, labels_of(table), strict=True):
        rows = torch.tensor(
            [[_label_weights(values.get(tier, {}), labels) for values in own] for own in by_phone]
        )
        by_state = torch.einsum("psl,st->ltps", rows, torch.eye(states))
        weights.append(by_state.reshape(len(labels) * states, len(phones) * states))
    return weights


def nearest_phones(table: Table, phones: Sequence[str], choices: Sequence[str]) -> list[int]:
    """Give each phone's place among the `choices`, or that of one with its letters, or with most of its features."""

    def middle(phone: str) -> Values:
        return state_values(table, phone, 3)[1]

    known = {place: middle(choice) for place, choice in enumerate(choices) if choice != SILENCE}
    labels = dict(zip(table, labels_of(table), strict=True))

    def nearest(phone: str) -> int:
        exact = ipa_features(phone) or {}
        own = {tier: _graded(values, exact.get(tier), labels[tier]) for tier, values in middle(phone).items()}
        letters = letters_of(as_ipa(phone))

        def likeness(place: int) -> tuple[bool, bool, float]:
            shared = (
                _IMPORTANCE.get(tier, 1)
                * max(weight * known[place].get(tier, {}).get(value, 0) for value, weight in weights.items())
                for tier, weights in own.items()
                if weights
            )
            other = letters_of(as_ipa(choices[place]))
            return other == letters, other == _CUSTOMARY.get(letters), sum(shared)

        return max(known, key=likeness)

    return [choices.index(phone) if phone in choices else nearest(phone) for phone in phones]


def _graded(values: Mapping[str, float], exact: str | None, labels: Sequence[str]) -> dict[str, float]:
    """Weigh the labels by how near they are to a phone's: its own most, then its variants, then their neighbours."""
    weights = {
        value: weight * (1 if exact in (None, value) else _VARIANT) for value, weight in values.items()
    }
    heard = _heard(weights, labels)
    return {
        other: _VARIANT / 2 * weight for label, weight in heard.items() for other in NEIGHBOURS.get(label, ())
    } | heard


def _heard(values: Mapping[str, float], labels: Sequence[str]) -> dict[str, float]:
    """Replace each value that is not among the labels by its neighbours."""
    heard: dict[str, float] = {}
    for value, weight in values.items():
        for label in [value] if value in labels else NEIGHBOURS.get(value, ()):
            if label in labels:
                heard[label] = max(weight, heard.get(label, 0))
    return heard


def _label_weights(values: Mapping[str, float], labels: Sequence[str]) -> list[float]:
    heard = _heard(values, labels)
    return [heard.get(label, 0.0) if heard else float(label != SILENCE) for label in labels]
