"""Telling the line ends that end a paragraph or a sentence from those where the text was merely wrapped."""

import numpy as np

from artasr.formats.prose.typed_text import LINE_END

_NEARBY_LINES = 101  # one file may join books that are laid out differently
_LEAST_RUNNING_SHARE = 0.2
_LEAST_PUNCTUATED_SHARE = 0.05


def paragraph_ends(numbers: np.ndarray, is_stop: np.ndarray, is_lower: np.ndarray) -> np.ndarray:
    """Find the line ends that no sentence runs over.

    Text is taken as wrapped where many lines end without a full stop and the next begins with a small letter,
    though sentences do have full stops. There, a blank line ends a paragraph. Elsewhere, every line does.

    Args:
        numbers: the text's tokens, which begin and end with a line end.
        is_stop: whether each of them ends a sentence.
        is_lower: whether each begins with a letter that is no capital.
    """
    is_end = numbers == LINE_END
    firsts = np.flatnonzero(is_end[:-1] & ~is_end[1:]) + 1
    lasts = np.flatnonzero(~is_end[:-1] & is_end[1:])
    if not len(lasts):
        return lasts
    is_finished, is_next_lower = is_stop[lasts], np.append(is_lower[firsts[1:]], is_stop[lasts[-1]])
    has_inner_stop = np.add.reduceat(is_stop, firsts, dtype=np.int32) > is_finished
    runs_on, is_punctuated = ~is_finished & is_next_lower, has_inner_stop | (is_finished & ~is_next_lower)
    is_wrapped = (_nearby(runs_on) >= _LEAST_RUNNING_SHARE) & (
        _nearby(is_punctuated) >= _LEAST_PUNCTUATED_SHARE
    )
    blank_lines = np.append(firsts[1:], len(numbers)) - lasts - 2
    is_double_spaced = _nearby(runs_on & (blank_lines > 0)) >= _LEAST_RUNNING_SHARE
    skips_a_line = runs_on | (is_double_spaced & ~is_finished)
    return lasts[~is_wrapped | (blank_lines > skips_a_line)] + 1


def _nearby(flags: np.ndarray) -> np.ndarray:
    from scipy.ndimage import uniform_filter1d  # it is slow to import, and alignment has no need of it

    return uniform_filter1d(flags.astype(np.float32), _NEARBY_LINES, mode="reflect")
