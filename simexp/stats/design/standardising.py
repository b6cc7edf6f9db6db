"""Centring and scaling regressors, and mapping the coefficients back to their own units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array

COLLINEAR = "the regressors are collinear"
LARGEST_INFLATION = 1e11
"""Regressors with a larger variance inflation factor count as collinear."""


class Regressors(NamedTuple):
    """The regressors of a block of data sets.

    Each column has the `shape` (replicates, rows). `present` marks the rows in use, or is None if
    all are. A row that is not present holds 0 in every variable.
    """

    columns: Sequence[Array]
    shape: tuple[int, ...]
    intercept: bool = True
    present: Array | None = None

    @property
    def width(self) -> int:
        """k, the number of coefficients, with the intercept."""
        return len(self.columns) + self.intercept

    def rows(self) -> Array:
        """n, the number of rows present, (replicates,)."""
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
    """(replicates, k, rows), the intercept first. Formulas write Z for its transpose."""
    back: Array
    """T, (replicates, k, k). If Z has the coefficients b, the regressors have T b."""


def standardise(
    columns: Sequence[Array], shape: tuple[int, ...], intercept: bool, weights: Array | None = None
) -> Standardised:
    """z = (x - mean) / |x - mean| for each column, with a mean of 0 if there is no intercept.

    A constant column becomes 0. With `weights`, the means are weighted, and each row is multiplied
    by the square root of its weight.
    """
    size, n = shape
    k = len(columns) + intercept
    z, to_original = np.empty((size, k, n)), np.zeros((size, k, k))
    total = np.full(size, float(n)) if weights is None else weights.sum(axis=1)
    sqrt_weights = None if weights is None else np.sqrt(weights)
    if intercept:
        to_original[:, 0, 0] = total**-0.5
        z[:, 0] = (
            to_original[:, 0, :1] if sqrt_weights is None else to_original[:, 0, :1] * sqrt_weights
        )
    for j, x in enumerate(columns, intercept):
        mean = np.zeros(size)
        if intercept:
            mean = (np.einsum("ij->i", x) if weights is None else np.vecdot(x, weights)) / total
        centred = x - mean[:, None]
        if sqrt_weights is not None:
            centred *= sqrt_weights
        length = np.sqrt(np.vecdot(centred, centred))
        varies = length > 1e-13 * np.abs(mean) * total**0.5
        to_original[:, j, j] = np.divide(1, length, out=np.zeros(size), where=varies)
        np.multiply(centred, to_original[:, j, j, None], out=z[:, j])
        if intercept:
            to_original[:, 0, j] = -mean * to_original[:, j, j]
    return Standardised(z, to_original)


def std_errors_of(to_original: Array, covariance: Array) -> Array:
    """sqrt(diag(T V T')), (replicates, k), for V the covariance of Z's coefficients."""
    return np.sqrt(np.maximum(np.vecdot(to_original @ covariance, to_original), 0))
