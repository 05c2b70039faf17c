"""Unsupervised speaker adaptation by an affine transform of the features (fMLLR).

The estimate is that of Gales, "Maximum likelihood linear transformations for HMM-based speech recognition". It aims
at a small model of its own, after Stemmer, Brugnara and Giuliani, "Adaptive training using simple target models". So
it needs no first decoding, and any model can be trained on its output.
"""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import torch
from einops import einsum
from torch import Tensor
from torch.nn.functional import pad
from torch.nn.utils.rnn import pad_sequence

from artasr.compiling import plain_kernel
from artasr.features.normaliser import Normaliser, Voice, moments
from artasr.graphs import Graph
from artasr.kernels.ops import kernel_posteriors
from artasr.models.lda import spliced
from artasr.models.mixtures import GaussianMixtures
from artasr.models.word_target import WordTarget

_MOST_FRAMES = 30_000  # from one speaker; five minutes are enough to estimate a transform
_RECOGNISED_FRAMES = (20_000, 30_000)  # in each round against the word target
_PIECE_FRAMES = 500
_BLOCK_FRAMES = 128  # whose outer products stay in the cache
_ACOUSTIC_SCALE = 0.2  # the densities treat overlapping frames as independent
_SWEEPS = 5  # updates of every row of the transform, for each set of posteriors


class AdaptingNormaliser(Normaliser):
    """CMVN and then fMLLR: x becomes A x + b, so that the speaker's frames are likeliest under the target model.

    The target is a GMM-HMM whose states follow each other by a bigram, so no words are needed.

    Args:
        blocks: the sizes of the streams in a frame. The transform is block-diagonal, so it does not mix them.
        states: the number of states in the target.
        components: the most Gaussians in each state of the target.
        typical_frames: the training speakers together count as this many frames of each new speaker. So a short
            recording gets nearly their common transform, and never a singular one.
        passes: how often the posteriors are computed, each time under the last transform.
        lda_frames: if above 0, each frame is first replaced by a projection (LDA and MLLT) of the static features of
            so many frames on either side.
        static: the number of static features, which come first in a frame.
        word_target: the arguments of a `WordTarget`, against which the transform is then estimated again.
        settings: the arguments of `Normaliser`.
    """

    kind = "adapting"
    adapts = True
    bigram: Tensor
    state_weights: Tensor  # how much the frames of each state count
    typical: Tensor
    projection: Tensor

    def __init__(
        self,
        blocks: Sequence[int],
        states: int,
        components: int = 4,
        typical_frames: float = 200,
        passes: int = 3,
        lda_frames: int = 0,
        static: int = 0,
        word_target: dict[str, Any] | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(**settings)
        self.arguments.update(
            blocks=list(blocks),
            states=states,
            components=components,
            typical_frames=typical_frames,
            passes=passes,
        )
        self.blocks, self.typical_frames, self.passes = list(blocks), typical_frames, passes
        size = sum(blocks)
        self.target = GaussianMixtures(states, components, size)
        self.register_buffer("bigram", torch.zeros(states, states))
        self.register_buffer("state_weights", torch.ones(states))
        self.register_buffer("typical", torch.zeros(size, size + 3, size + 1))
        self.lda_frames, self.static = lda_frames, static
        if lda_frames:
            self.arguments.update(lda_frames=lda_frames, static=static)
            self.register_buffer("projection", torch.zeros((2 * lda_frames + 1) * static, size))
        self.word_target: WordTarget | None = None
        if word_target is not None:
            self.refine_by(WordTarget(**word_target))

    def refine_by(self, word_target: WordTarget) -> None:
        self.word_target, self.arguments["word_target"] = word_target, word_target.arguments

    def projected(self, standardised: Tensor) -> Tensor:
        if not self.lda_frames:
            return standardised
        return spliced(standardised[:, : self.static], self.lda_frames) @ self.projection.to(standardised)

    @property
    def pools_speakers(self) -> bool:
        return True

    @torch.no_grad()
    def voice(self, recordings: Iterable[Tensor], start: Tensor | None = None) -> Voice:
        """Estimate a speaker's CMVN and transform. One that is given as `start` is only refined, in one round."""
        voice, utterances = self._sample(recordings)
        prior = self.typical_frames * self.typical.double()
        matrix = self._first_estimate(utterances, prior) if start is None else start.to(self.mean)
        if self.word_target is not None:
            for room in _RECOGNISED_FRAMES if start is None else _RECOGNISED_FRAMES[:1]:
                matrix = self._refined(self.word_target, utterances, room, matrix, prior)
        return voice._replace(matrix=matrix)

    def _first_estimate(self, utterances: Sequence[Tensor], prior: Tensor) -> Tensor:
        frames, lengths = _in_pieces(utterances)
        matrix = torch.eye(frames.shape[2] + 1, frames.shape[2]).to(frames)
        for _ in range(self.passes):
            matrix = self._maximise(self._statistics(frames, lengths, matrix) + prior, matrix)
        return matrix

    def _refined(
        self, target: WordTarget, utterances: Sequence[Tensor], room: int, matrix: Tensor, prior: Tensor
    ) -> Tensor:
        """Recognise about `room` frames under the transform so far, and estimate it again for the states found."""
        parts = []
        for frames in utterances:
            if room > 0:
                extended = pad(frames, (0, 1), value=1)
                places, pdfs = target.speech_frames(extended @ matrix)
                parts.append((extended[places], pdfs))
                room -= len(frames)
        speech, pdfs = map(torch.cat, zip(*parts, strict=True))
        for _ in range(self.passes if len(speech) else 0):
            statistics = _row_statistics(
                speech, *target.expected_parameters(speech @ matrix, pdfs), len(speech)
            )
            matrix = self._maximise(statistics + prior, matrix)
        return matrix

    @torch.no_grad()
    def speaker_statistics(self, recordings: Iterable[Tensor]) -> Tensor:
        """Accumulate one speaker's fMLLR statistics under the identity transform. Those of several speakers add up."""
        size = sum(self.blocks)
        return self._statistics(
            *_in_pieces(self._sample(recordings)[1]), torch.eye(size + 1, size).to(self.mean)
        )

    def fit_typical(self, statistics: Tensor) -> None:
        """Keep the training speakers' statistics, scaled to one frame, as the prior. Train the target first."""
        self.typical.copy_(statistics / statistics[0, -1, 0])

    def _sample(self, recordings: Iterable[Tensor]) -> tuple[Voice, list[Tensor]]:
        """Return the moments of all the recordings, and the first few of them, standardised."""
        total, kept, room = torch.zeros(()), [], _MOST_FRAMES
        for features in recordings:
            total = total + moments(features)
            if room > 0:
                kept.append(features.to(self.mean))
                room -= len(features)
        voice = Voice(total.to(self.mean.device))
        return voice, [self(features, voice)[:_MOST_FRAMES, : sum(self.blocks)] for features in kept]

    def _statistics(self, frames: Tensor, lengths: Tensor, matrix: Tensor) -> Tensor:
        """Give the `_row_statistics` of a batch, under the posteriors that the target gives it after this transform."""
        extended = pad(frames, (0, 1), value=1)
        adapted, everywhere = extended @ matrix, self.bigram.new_zeros(len(self.bigram))
        graph = Graph.from_dense(
            everywhere, self.bigram, everywhere, torch.arange(len(everywhere), device=frames.device)
        )
        scores = _ACOUSTIC_SCALE * self.target(adapted, lengths)
        posteriors = kernel_posteriors(scores, graph, lengths).pdfs * self.state_weights
        inside = torch.arange(frames.shape[1], device=frames.device) < lengths[:, None]
        precisions, linear = self.target.expected_parameters(adapted[inside], posteriors[inside])
        return _row_statistics(extended[inside], precisions, linear, posteriors.sum())

    def _maximise(self, statistics: Tensor, matrix: Tensor) -> Tensor:
        sums, rows = statistics.cpu().numpy(), matrix.T.double().cpu().numpy()
        for start, stop in pairwise([0, *accumulate(self.blocks)]):
            columns, block = np.r_[start:stop, len(rows)], sums[start:stop]
            rows[start:stop, columns] = update_rows(
                rows[start:stop, columns],
                block[:, columns[:, None], columns],
                block[:, -2, columns],
                sums[0, -1, 0],
            )
        return torch.from_numpy(rows.T).to(matrix)


def _in_pieces(utterances: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
    pieces = [piece for frames in utterances for piece in frames.split(_PIECE_FRAMES)]
    return pad_sequence(pieces, True), torch.tensor([len(piece) for piece in pieces], device=pieces[0].device)


def _row_statistics(extended: Tensor, precisions: Tensor, linear: Tensor, occupancy: Tensor | int) -> Tensor:
    """Stack, for each row i of the transform, Gales's matrix G[i], the vector k[i] and the total occupancy."""
    squares = extended.new_zeros(precisions.shape[1], extended.shape[1], extended.shape[1])
    for weights, part in zip(precisions.split(_BLOCK_FRAMES), extended.split(_BLOCK_FRAMES), strict=True):
        squares += einsum(weights, part[:, :, None] * part[:, None], "frames row, frames i j -> row i j")
    count = occupancy * torch.ones_like(squares[:, :1])
    return torch.cat([squares, (linear.T @ extended)[:, None], count], 1).double()


def update_rows(rows: np.ndarray, squares: np.ndarray, linear: np.ndarray, count: float) -> np.ndarray:
    """Raise count log |A| + sum_i (w[i] k[i] - w[i] G[i] w[i] / 2) over the rows w[i] of [A b], one after another."""
    identity = np.eye(rows.shape[1])
    # A value that never varies would make its G singular.
    ridges = 1e-6 * np.trace(squares, axis1=1, axis2=2)[:, None, None] / len(identity)
    rows, inverses = np.array(rows, order="C"), np.linalg.inv(squares + ridges * identity)
    centres = (inverses @ linear[..., None])[..., 0]
    for _ in range(_SWEEPS):
        _sweep(
            rows, np.linalg.inv(rows[:, :-1]).T.copy(), inverses, centres, count, np.empty((3, rows.shape[1]))
        )
    return rows


@plain_kernel
def _sweep(
    rows: np.ndarray,
    cofactors: np.ndarray,
    inverses: np.ndarray,
    centres: np.ndarray,
    count: float,
    room: np.ndarray,
) -> None:
    """Update each row once. `cofactors` is the transposed inverse of A, and is kept so."""
    size, direction, change, own = len(rows), room[0], room[1], room[2]
    for index in range(size):
        for column in range(size):
            own[column] = cofactors[index, column]
        for column in range(size + 1):
            direction[column] = _dot(inverses[index, column], own, size)
        first, second = _dot(own, direction, size), _dot(own, centres[index], size)
        step = (np.sqrt(second**2 + 4 * first * count) - second) / (2 * first)
        for column in range(size + 1):
            value = centres[index, column] + step * direction[column]
            change[column], rows[index, column] = value - rows[index, column], value
        scale = 1 / (1 + _dot(change, own, size))
        for other in range(size):  # Sherman and Morrison
            share = scale * _dot(change, cofactors[other], size)
            for column in range(size):
                cofactors[other, column] -= share * own[column]


@plain_kernel
def _dot(first: np.ndarray, second: np.ndarray, size: int) -> float:
    total = 0.0
    for place in range(size):
        total += first[place] * second[place]
    return total
