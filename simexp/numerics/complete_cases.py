"""Complete-case analysis of a block."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from simexp.values.arrays import Array
from simexp.values.datasets import rectangles
from simexp.values.outputs import Estimate, flag
from simexp.values.terms import block_terms, scatter


def complete_cases(fit: Callable[..., Mapping[str, Any]], *columns: Array) -> Mapping[str, Any]:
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
