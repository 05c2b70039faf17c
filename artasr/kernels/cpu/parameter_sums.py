"""What fMLLR needs of Gaussian mixtures, for only the states that have any posterior."""

import numpy as np

from artasr.compiling import summing_kernel

LEAST_OCCUPANCY = 1e-5


# Nothing here is infinite, so the sums over the dimensions may be reordered for vector instructions.
@summing_kernel
def sum_parameters(
    frames: np.ndarray,
    posteriors: np.ndarray,
    sizes: np.ndarray,
    log_peaks: np.ndarray,
    means: np.ndarray,
    parameters: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each component's (P, M, 2 D) `parameters`, which begin with its precisions, times its posterior."""
    densities = np.empty(means.shape[1], np.float32)
    for frame in range(len(frames)):
        for p in range(posteriors.shape[1]):
            if not posteriors[frame, p] > LEAST_OCCUPANCY:
                continue
            top, total = np.float32(-1e30), np.float32(0)
            for m in range(sizes[p]):
                distance = np.float32(0)
                for d in range(frames.shape[1]):
                    offset = frames[frame, d] - means[p, m, d]
                    distance += offset * offset * parameters[p, m, d]
                densities[m] = log_peaks[p, m] - np.float32(0.5) * distance
                top = max(top, densities[m])
            for m in range(sizes[p]):
                densities[m] = np.exp(densities[m] - top) if densities[m] > top - 12 else 0
                total += densities[m]
            for m in range(sizes[p]):
                if densities[m] > 0:
                    share = densities[m] * posteriors[frame, p] / total
                    for d in range(sums.shape[1]):
                        sums[frame, d] += share * parameters[p, m, d]
