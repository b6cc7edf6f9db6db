"""Where to look for the mass of a density that is given as a formula."""

from __future__ import annotations

import numpy as np

from simexp import Array, Formula


def search_grid(formula: Formula, low: float = -np.inf, high: float = np.inf) -> Array:
    """Points on every scale around 0, the ends, and each number in the formula.

    A mode far from 0 is too narrow for any grid, but its place is mostly written in the formula.
    """
    far, near = np.geomspace(1e-9, 1e9, 20_000), np.geomspace(1e-9, 1e9, 2000)
    pieces = [-far, far, low + far, high - far]
    for centre in {sign * number for number in formula.numbers for sign in (-1, 1)}:
        pieces += [centre - near, centre + near]
    grid = np.concatenate(pieces)
    return np.unique(grid[(low < grid) & (grid < high) & np.isfinite(grid)])
