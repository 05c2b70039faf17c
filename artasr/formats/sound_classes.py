"""What a phone's label says about its sound, in whichever notation it is."""

from collections.abc import Mapping
from functools import lru_cache

from artasr.formats.feature_tables import arpabet_features
from artasr.formats.ipa_features import ipa_features
from artasr.formats.ipa_values import ipa_values
from artasr.formats.timed_labels import is_spoken

PAUSE, OTHER = "pause", "other"


@lru_cache(10_000)
def features_of(label: str) -> Mapping[str, str] | None:
    """Give the value on each of the default tiers, of an ARPAbet or IPA phone.

    ARPAbet is tried first if the label is in capitals, and otherwise last, since "y" and "r" are IPA too.
    """
    if label.isupper():
        return arpabet_features(label)
    if len(label) > 1 and label.isascii() and (found := arpabet_features(label)):
        return found
    if found := ipa_features(label):
        return found
    values = ipa_values(label, 1) if not label.isascii() else None
    return None if values is None else {tier: next(iter(own)) for tier, own in values[0].items()}


def sound_class(label: str) -> str:
    """Name the class by which boundaries are grouped: the manner of articulation, or a pause."""
    if not is_spoken(label):
        return PAUSE
    return OTHER if (features := features_of(label)) is None else features["manner"]
