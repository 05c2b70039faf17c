"""The size of the doctor's timed cases."""

from dataclasses import dataclass

from artasr.errors import InputError


@dataclass(frozen=True)
class Sizes:
    """The batch on which the kernels are timed.

    Attributes:
        utterances, frames: its shape.
        labels: the length of each CTC transcript.
        classes: the pdfs, of which the first is CTC's blank.
        durations: the most frames in a segment.
    """

    utterances: int = 32
    frames: int = 500
    labels: int = 60
    classes: int = 40
    durations: int = 40

    def __post_init__(self) -> None:
        if min(vars(self).values()) < 1 or self.classes < 2 or self.frames < 2 * self.labels:
            raise InputError(
                f"the sizes must be above 0, with at least 2 classes and twice as many frames as labels; got {self}"
            )
