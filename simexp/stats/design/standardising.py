"""Regressors in standard units, the matrices made from them, and the way back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array

COLLINEAR = "the regressors are collinear"
LARGEST_INFLATION = 1e11


class Regressors(NamedTuple):
    """Each column is (replicates, rows). A row that is not `present` holds 0 in every variable."""

    columns: Sequence[Array]
    shape: tuple[int, ...]
    intercept: bool = True
    present: Array | None = None

    @property
    def width(self) -> int:
        return len(self.columns) + self.intercept

    def rows(self) -> Array:
        """How many each replicate has."""
        if self.present is None:
            return np.full(self.shape[0], self.shape[1])
        return np.count_nonzero(self.present, axis=1)

    def standardised(self, weights: Array | None = None) -> Standardised:
        if weights is None and self.present is not None:
            weights = self.present.astype(float)
        return standardise(self.columns, self.shape, self.intercept, weights)

    def take(self, replicates: Array) -> Regressors:
        columns = [x[replicates] for x in self.columns]
        present = None if self.present is None else self.present[replicates]
        return Regressors(columns, (len(replicates), self.shape[1]), self.intercept, present)


class Standardised(NamedTuple):
    """Regressors centred and scaled to length 1, so that no result depends on their units."""

    z: Array
    """(replicates, coefficients, rows), the intercept first."""
    back: Array
    """Maps coefficients of z to those of the regressors."""


def standardise(
    columns: Sequence[Array], shape: tuple[int, ...], intercept: bool, weights: Array | None = None
) -> Standardised:
    """With `weights`, the means are weighted, and each row is multiplied by its weight's root."""
    size, n = shape
    k = len(columns) + intercept
    z, back = np.empty((size, k, n)), np.zeros((size, k, k))
    total = np.full(size, float(n)) if weights is None else weights.sum(axis=1)
    roots = None if weights is None else np.sqrt(weights)
    if intercept:
        back[:, 0, 0] = total**-0.5
        z[:, 0] = back[:, 0, :1] if roots is None else back[:, 0, :1] * roots
    for j, x in enumerate(columns, intercept):
        mean = np.zeros(size)
        if intercept:
            mean = (np.einsum("ij->i", x) if weights is None else np.vecdot(x, weights)) / total
        centred = x - mean[:, None]
        if roots is not None:
            centred *= roots
        length = np.sqrt(np.vecdot(centred, centred))
        varies = length > 1e-13 * np.abs(mean) * total**0.5
        back[:, j, j] = np.divide(1, length, out=np.zeros(size), where=varies)
        np.multiply(centred, back[:, j, j, None], out=z[:, j])
        if intercept:
            back[:, 0, j] = -mean * back[:, j, j]
    return Standardised(z, back)


def std_errors_of(back: Array, covariance: Array) -> Array:
    """Those of the regressors' coefficients, from the covariance of Z's."""
    return np.sqrt(np.maximum(np.vecdot(back @ covariance, back), 0))
