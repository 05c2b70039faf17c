"""Which articulator explains how badly a word fits its audio."""

from typing import NamedTuple

from torch import Tensor

from artasr.decoding.hypothesis import Hypothesis
from artasr.formats.labels import Interval
from artasr.models import SynthesisModel


class Change(NamedTuple):
    """One thing that an articulator could do otherwise.

    Attributes:
        articulator: a feature tier's name, or a measured track's.
        phone: the phone in which it would.
        value: the tier's other value, or "higher" or "lower" for a track.
        gain: by how much the synthesis would then fit the audio better, in nats. It is 0 if nothing fits better.
    """

    articulator: str
    phone: Interval
    value: str
    gain: float


class Misfit(NamedTuple):
    """A word of an alignment, with each articulator's best `Change` in it, the greatest gain first."""

    word: Interval
    changes: tuple[Change, ...]


def word_misfits(model: SynthesisModel, features: Tensor, aligned: Hypothesis) -> list[Misfit]:
    """Explain each word of an utterance's alignment, from the (frames, dimensions) features that the model reads."""
    gains, values = model.misfits(features, aligned.segmentation())
    misfits = []
    for word in aligned.words:
        places = [
            place
            for place, (start, end, _) in enumerate(aligned.phones)
            if word.start < (start + end) / 2 < word.end
        ]
        best, rows = gains[places].max(0)
        changes = (
            Change(name, aligned.phones[places[row]], values[places[row]][column], gain)
            for column, (name, row, gain) in enumerate(
                zip(model.gestures.names, rows.tolist(), best.tolist(), strict=False)
            )
        )
        misfits.append(Misfit(word, tuple(sorted(changes, key=lambda change: -change.gain))))
    return misfits
