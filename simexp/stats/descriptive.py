"""Complete cases, means and quantiles of each data set in a block."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from simexp.base.arrays import Array
from simexp.base.datasets import rectangles
from simexp.base.outputs import Estimate, Terms, flag
from simexp.base.terms import block_terms, scatter


def mean_and_squares(x: Array) -> tuple[Array, Array]:
    """The mean and the sum of squared deviations of x, (replicates, rows); each (replicates,).

    One pass gives both, as sum x^2 - n mean^2. Replicates in which that loses more than two digits
    to cancellation are centred and summed again.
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
    """The p quantile of each sorted row, by linear interpolation as in NumPy and R (type 7)."""
    below, fraction = divmod(p * (ordered.shape[1] - 1), 1)
    low = ordered[:, int(below)]
    return low if fraction == 0 else (1 - fraction) * low + fraction * ordered[:, int(below) + 1]


def complete_cases(fit: Callable[..., Terms], *columns: Array) -> Terms:
    """`fit(*columns)` on each replicate's rows that have no NaN.

    Columns have the shape (replicates, rows). Replicates that keep equally many rows are fitted
    together, so the block stays vectorised.
    """
    if not any(column.size and np.isnan(column.min()) for column in columns):
        return fit(*columns)
    keep = ~np.any([np.isnan(column) for column in columns], axis=0)
    pieces = [
        (rows, block_terms(fit(*part.values()), len(part[0])))
        for rows, part in rectangles(dict(enumerate(columns)), keep)
    ]
    return {term: Estimate(**fields) for term, fields in scatter(pieces, len(keep)).items()}


def too_few(x: Array, need: int) -> Estimate:
    """The failed estimate of a block whose replicates have too few rows."""
    size, have = x.shape
    error = flag(np.ones(size, bool), f"needs at least {need} complete rows and has {have}")
    return Estimate(np.full(size, np.nan), error=error)


def first_message(*flags: Array | None) -> Array | None:
    """For each replicate, the first of several flags that has a message."""
    found = None
    for messages in flags:
        if messages is not None:
            found = messages if found is None else np.where(found.astype(bool), found, messages)
    return found
