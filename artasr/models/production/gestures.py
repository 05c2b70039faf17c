"""Learned articulatory targets, and the co-articulation that turns timed phones into tracks."""

from collections.abc import Iterator, Mapping, Sequence

import torch
from einops import rearrange
from torch import Tensor, nn

from artasr.models.production.stretches import NEIGHBOURS

OTHER = "other"  # the articulator for what no tier tells apart
_FIRST_REACH_FRAMES = 3.0
_OTHER_DROPOUT = 0.3  # so that a tier's articulator carries all that the tier can say


class Gestures(nn.Module):
    """Each phone's gesture on each channel: a target, a glide through it, and a strength.

    A track is the mean of the nearby phones' targets, each weighted by its dominance, as in Cohen and Massaro,
    "Modeling coarticulation in synthetic visual speech":

        dominance(t) = exp(strength - (the time from t to the phone, which is 0 inside it) / reach)

    So a short phone undershoots its target, and a weak gesture gives way to its neighbours'. The channels are
    grouped into articulators: one for each measured track, one for each tier of the `table`, on which the phones with
    the same value share a gesture, and one on which every phone has its own.

    Args:
        phones: the phones' names.
        table: for each tier, the value of each phone.
        tracks: the names of measured tracks, which are the first channels.
        size: the channels in a tier's articulator.
        articulatory: False is the control. Every phone then has its own gestures on all channels, and a neighbour's
            act on other channels than their own, so that they tell the context but pull no articulator.
    """

    values: Tensor

    def __init__(
        self,
        phones: Sequence[str],
        table: Mapping[str, Mapping[str, str]],
        tracks: Sequence[str],
        size: int,
        articulatory: bool,
    ) -> None:
        super().__init__()
        own = {phone: phone for phone in phones}
        tiers = {name: values if articulatory else own for name, values in table.items()}
        groups = [*((name, own, 1) for name in tracks), *((name, tiers[name], size) for name in tiers)]
        groups.append((OTHER, own, size if table else 4 * size))
        self.articulatory, self.track_count = articulatory, len(tracks)
        self.names, self.sizes = [name for name, _, _ in groups], [size for _, _, size in groups]
        self.labels = [sorted({values[phone] for phone in phones}) for _, values, _ in groups]
        places = [
            [labels.index(values[phone]) for phone in phones]
            for labels, (_, values, _) in zip(self.labels, groups, strict=True)
        ]
        self.register_buffer("values", torch.tensor(places), persistent=False)
        spreads = torch.tensor([1.0, 0.3, 0.3])[:, None]
        self.gestures = nn.ParameterList(
            spreads * torch.randn(len(labels), 3, size)
            for labels, size in zip(self.labels, self.sizes, strict=True)
        )
        self.channels = sum(self.sizes)
        self.log_reaches = nn.Parameter(torch.zeros(2, self.channels))  # backwards in time, and forwards

    def of_phones(self) -> Tensor:
        """Give each phone's (phones, 3, channels) target, glide and strength."""
        parts = [gestures[values] for gestures, values in zip(self.gestures, self.values, strict=True)]
        if self.training and len(parts) > self.track_count + 1:
            parts[-1] = parts[-1] * (torch.rand_like(parts[-1][:, :1, :1]) > _OTHER_DROPOUT)
        return torch.cat(parts, 2)

    def forward(self, gestures: Tensor, rows: Tensor, edges: Tensor) -> Tensor:
        """Find the articulators' (moments, channels) positions.

        Args:
            gestures: a (rows, 3, channels) table, such as `of_phones` gives.
            rows: the (moments, phones) rows of the phone at each moment and of its neighbours.
            edges: the (moments, phones + 1) frames from each moment to those phones' boundaries.
        """
        count, window = len(gestures), 2 * NEIGHBOURS + 1
        if not self.articulatory:
            shifts = [(place - NEIGHBOURS) * (self.channels // window) for place in range(window)]
            gestures = torch.cat([gestures.roll(shift, 2) for shift in shifts])
            rows = rows + count * torch.arange(window, device=rows.device)
        targets, glides, strengths = nn.functional.embedding(rows, gestures.flatten(1)).chunk(3, 2)
        starts, ends = (part.to(gestures)[..., None] for part in (edges[:, :-1], edges[:, 1:]))
        ahead, behind = (-self.log_reaches).exp() / _FIRST_REACH_FRAMES
        log_dominances = strengths - starts.relu() * ahead - (-ends).relu() * behind
        progress = (-(starts + ends) / (ends - starts).clamp_min(1e-3)).clamp(-1, 1)
        weights = rearrange(log_dominances, "moments phones channels -> phones moments channels").softmax(0)
        return (weights.transpose(0, 1) * torch.addcmul(targets, glides, progress)).sum(1)

    def without_other(self) -> Tensor:
        """Give `of_phones` with nothing on the last articulator, which could stand in for any of the named ones."""
        gestures = self.of_phones()
        return torch.cat([gestures[..., : -self.sizes[-1]], 0 * gestures[..., -self.sizes[-1] :]], 2)

    def changes(self, gestures: Tensor) -> Iterator[dict[str, Tensor]]:
        """For each named articulator, yield copies of (rows, 3, channels) gestures in which it does other things."""
        first = 0
        for number, size in enumerate(self.sizes[:-1]):
            own, first = slice(first, first + size), first + size
            if number < self.track_count:
                step = gestures.new_tensor([[1.0], [0], [0]])
                others = {"higher": gestures[..., own] + step, "lower": gestures[..., own] - step}
            else:
                others = dict(zip(self.labels[number], self.gestures[number], strict=True))
            yield {
                label: gestures.slice_scatter(other.expand(len(gestures), -1, -1), 2, own.start, own.stop)
                for label, other in others.items()
            }
