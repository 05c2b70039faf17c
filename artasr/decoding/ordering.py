"""Sorting and selection for kernels. Numba's own `sort` and `partition` take it seconds to compile."""

import numpy as np

from artasr.compiling import plain_kernel


@plain_kernel
def sort_range(values: np.ndarray, start: int, stop: int) -> None:
    """Sort `values[start:stop]` in place, by Shell's method. A short range gets a plain insertion sort."""
    gap = 1
    while 9 * gap < stop - start:
        gap = 9 * gap // 4 + 1
    while gap > 0:
        for place in range(start + gap, stop):
            value = values[place]
            while place >= start + gap and values[place - gap] > value:
                values[place] = values[place - gap]
                place -= gap
            values[place] = value
        gap = 4 * gap // 9


@plain_kernel
def nth_lowest(values: np.ndarray, rank: int) -> float:
    """Give the value that sorting would put at `rank`, by Hoare's selection. It reorders the values."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[(low + high) // 2], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return values[rank]
