"""Timed phones as the synthesis model reads them: whole alignments, and the stretches in which a rival differs."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad
from torch.nn.utils.rnn import pad_sequence

from artasr.graphs import Segmentation, Topology

NEIGHBOURS = 2  # the phones on each side that can move a phone's articulators


class Confusion(NamedTuple):
    """Other phones that a first pass heard in an utterance's frames from `start` up to `stop`.

    Attributes:
        rival: the rival's timed phones, which begin at the frame `offset`. They may reach beyond the stretch.
    """

    start: int
    stop: int
    rival: Segmentation
    offset: int = 0


class Spoken(NamedTuple):
    """What the synthesis model learns from one utterance.

    Attributes:
        phones: the transcript's timed phones, which cover the utterance.
        confusions: a first pass's rivals to parts of it.
        tracks: (frames, channels) measured articulators, standardised, with NaN where they are missing.
    """

    phones: Segmentation
    confusions: Sequence[Confusion] = ()
    tracks: Tensor | None = None


class Contexts(NamedTuple):
    """For each of some steps, all that its synthesis depends on."""

    places: Tensor  # (steps, 2 NEIGHBOURS + 1) its phone and their neighbours, as places in its stretch
    phones: Tensor  # the same, as the phones' numbers
    edges: Tensor  # (steps, 2 NEIGHBOURS + 2) the frames from the step's centre to each of their boundaries
    stretches: Tensor  # (steps,) the stretch that it belongs to
    steps: Tensor  # (steps,) its number in its utterance


class Stretches(NamedTuple):
    """Strings of timed phones, each over a span of an utterance.

    Times are shares of the utterance's length, so that they hold at any speed and frame rate.
    """

    phones: Tensor  # (stretches, phones) padded
    counts: Tensor  # (stretches,) the phones in each
    edges: Tensor  # (stretches, phones + 1), padded with infinity
    spans: Tensor  # (stretches, 2)
    utterances: Tensor  # (stretches,)

    @classmethod
    def of(cls, topology: Topology, parts: Sequence[tuple[int, int, Confusion]]) -> "Stretches":
        """Each part is an utterance's place in its batch, its frames, and phones over a span of it."""
        phones, edges, spans = [], [], []
        for _, frames, (start, stop, timed, offset) in parts:
            phones.append(torch.from_numpy(topology.phone_numbers(timed.phones)))
            edges.append(torch.tensor([offset, *timed.durations]).cumsum(0).double() / frames)
            spans.append([start / frames, stop / frames])
        return cls(
            pad_sequence(phones, True),
            torch.tensor(list(map(len, phones))),
            pad_sequence(edges, True, torch.inf),
            torch.tensor(spans, dtype=torch.float64),
            torch.tensor([utterance for utterance, _, _ in parts]),
        )

    def contexts(self, lengths: Tensor, stride: int) -> Contexts:
        """List every step of each stretch, for utterances of (batch,) `lengths` frames and steps of `stride` frames."""
        phones, counts, edges, spans, utterances = (part.to(lengths.device) for part in self)
        frames = lengths[utterances, None]
        edges, (first, stop) = edges * frames, (spans * frames / stride - 1e-6).ceil().long().T
        steps = first[:, None] + torch.arange(int((stop - first).max()), device=lengths.device)
        centres = (steps.double() + 0.5) * stride
        is_used = steps < stop[:, None]
        stretches = torch.nonzero(is_used)[:, 0]
        last = counts[stretches, None] - 1
        own = (torch.searchsorted(edges, centres + 1e-6)[is_used][:, None] - 1).clamp_min(0).minimum(last)
        around = own + torch.arange(-NEIGHBOURS, NEIGHBOURS + 2, device=lengths.device)
        places = around[:, :-1].clamp_min(0).minimum(last)
        times = edges[stretches[:, None], around.clamp_min(0).minimum(last + 1)] - centres[is_used][:, None]
        return Contexts(places, phones[stretches[:, None], places], times, stretches, steps[is_used])


def whole(timed: Segmentation) -> Confusion:
    """Give an alignment as one stretch over all its frames."""
    return Confusion(0, sum(timed.durations), timed)


def cropped(timed: Segmentation, start: int, stop: int) -> Confusion:
    """Keep the phones of an alignment that can affect its frames from `start` up to `stop`."""
    edges = pad(torch.tensor(timed.durations).cumsum(0), (1, 0))
    first, last = torch.searchsorted(edges, torch.tensor([start, stop])).tolist()
    kept = slice(max(first - NEIGHBOURS - 2, 0), last + NEIGHBOURS + 2)
    return Confusion(
        start, stop, Segmentation(timed.phones[kept], timed.durations[kept]), int(edges[kept.start])
    )
