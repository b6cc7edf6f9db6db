"""Statistics of each row of a block."""

from __future__ import annotations

import numpy as np

from simexp.values.arrays import Array


def mean_and_squares(x: Array) -> tuple[Array, Array]:
    """Each row's mean, and its sum of squared deviations.

    One pass gives both. Rows where that loses more than two digits to cancellation, because the
    mean is large beside the spread, are centred and summed again.
    """
    n = x.shape[1]
    mean = np.einsum("ij->i", x) / n
    raw = np.einsum("ij,ij->i", x, x)
    with np.errstate(invalid="ignore", over="ignore"):
        squares = raw - n * mean * mean
        poor = ~(squares > 0.01 * raw)
        if poor.any():
            centred = x[poor] - mean[poor, None]
            squares[poor] = np.einsum("ij,ij->i", centred, centred)
    return mean, squares


def sorted_quantile(ordered: Array, p: float) -> Array:
    """Each sorted row's quantile, by linear interpolation as in NumPy and R."""
    below, fraction = divmod(p * (ordered.shape[1] - 1), 1)
    low = ordered[:, int(below)]
    return low if fraction == 0 else (1 - fraction) * low + fraction * ordered[:, int(below) + 1]
