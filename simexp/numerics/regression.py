"""What regressions on a block share: standardised regressors, and the way back from them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simexp.values.arrays import Array

COLLINEAR = "the regressors are collinear"
LARGEST_INFLATION = 1e11


class Standardised(NamedTuple):
    """Regressors centred and scaled to length 1, so that no result depends on their units."""

    z: Array
    """(replicates, coefficients, rows), the intercept first."""
    back: Array
    """Maps coefficients of z to those of the regressors."""


def standardise(columns: Sequence[Array], shape: tuple[int, ...], intercept: bool) -> Standardised:
    size, n = shape
    k = len(columns) + intercept
    z, back = np.empty((size, k, n)), np.zeros((size, k, k))
    if intercept:
        z[:, 0] = back[:, 0, 0] = n**-0.5
    for j, x in enumerate(columns, intercept):
        mean = np.einsum("ij->i", x) / n if intercept else np.zeros(size)
        np.subtract(x, mean[:, None], out=z[:, j])
        length = np.sqrt(np.einsum("ij,ij->i", z[:, j], z[:, j]))
        varies = length > 1e-13 * np.abs(mean) * n**0.5
        back[:, j, j] = np.divide(1, length, out=np.zeros(size), where=varies)
        z[:, j] *= back[:, j, j, None]
        if intercept:
            back[:, 0, j] = -mean * back[:, j, j]
    return Standardised(z, back)


def inverse_and_inflation(gram: Array) -> tuple[Array, Array]:
    """The inverse of a matrix of about unit scale, and how much it inflates variances."""
    inverse = np.linalg.inv(np.nan_to_num(gram) + 1e-15 * np.eye(gram.shape[-1]))
    return inverse, np.abs(np.einsum("ijj->ij", inverse)).max(axis=1)


def gram(a: Array, b: Array) -> Array:
    return np.einsum("ijn,ikn->ijk", a, b)


class Fit(NamedTuple):
    coefficients: Array
    std_errors: Array
    other: Array
    """The residual variance, or the log-likelihood."""
    error: Array | None


def unstandardised(back: Array, beta: Array, covariance: Array) -> tuple[Array, Array]:
    variances = np.einsum("ijk,ijk->ij", back @ covariance, back)
    return np.einsum("ijk,ik->ij", back, beta), np.sqrt(np.maximum(variances, 0))
