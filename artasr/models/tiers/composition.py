"""Which of a network's output classes each state of each phone is made of."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from artasr.formats.ipa_values import NEIGHBOURS, Values, ipa_values
from artasr.graphs.lexicon import SILENCE

Table = Mapping[str, Mapping[str, str]]  # for each tier, the value of each phone

# How much a tier counts in finding a phone's nearest one. Any other tier counts 1.
_IMPORTANCE = {"manner": 3.0, "place": 1.5, "vowel_height": 1.2, "vowel_type": 0.5}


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
    """Give each phone's place among the `choices`, or else that of the one which shares most features with it."""

    def middle(phone: str) -> Values:
        return state_values(table, phone, 3)[1]

    known = {place: middle(choice) for place, choice in enumerate(choices) if choice != SILENCE}
    labels = dict(zip(table, labels_of(table), strict=True))

    def nearest(phone: str) -> int:
        own = {tier: _heard(values, labels[tier]) for tier, values in middle(phone).items()}

        def likeness(place: int) -> float:
            return sum(
                _IMPORTANCE.get(tier, 1)
                * max(weight * known[place].get(tier, {}).get(value, 0) for value, weight in weights.items())
                for tier, weights in own.items()
                if weights
            )

        return max(known, key=likeness)

    return [choices.index(phone) if phone in choices else nearest(phone) for phone in phones]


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
