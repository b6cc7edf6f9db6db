"""Linear regression of every replicate in a block at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from simexp.numerics.regression import (
    COLLINEAR,
    LARGEST_INFLATION,
    Fit,
    gram,
    inverse_and_inflation,
    standardise,
    unstandardised,
)
from simexp.values.arrays import Array
from simexp.values.outputs import flag


def least_squares(
    y: Array, columns: Sequence[Array], intercept: bool = True, errors: str = "classical"
) -> Fit:
    """b = (Z'Z)^-1 Z'y, for y and each column of shape (replicates, rows).

    The covariance is s^2 (Z'Z)^-1 if `errors` is classical. For hc0 to hc3 it is
    (Z'Z)^-1 Z' diag(w e^2) Z (Z'Z)^-1, with w = 1, n / (n - k), 1 / (1 - h) or 1 / (1 - h)^2
    for the leverages h. In the products, i is a replicate, j and k are coefficients and n is a row.
    """
    z, back = standardise(columns, y.shape, intercept)
    n, k = y.shape[1], z.shape[1]
    inverse, inflation = inverse_and_inflation(gram(z, z))
    beta = np.einsum("ijk,ik->ij", inverse, np.einsum("ijn,in->ij", z, y))
    residuals = y - np.einsum("ijn,ij->in", z, beta)
    if (poor := inflation > 1e4).any():  # a step of refinement wins back the lost digits
        beta[poor] += np.einsum(
            "ijk,ik->ij", inverse[poor], np.einsum("ijn,in->ij", z[poor], residuals[poor])
        )
        residuals[poor] = y[poor] - np.einsum("ijn,ij->in", z[poor], beta[poor])
    variance = np.einsum("ij,ij->i", residuals, residuals) / (n - k)
    covariance = inverse * variance[:, None, None]
    if errors != "classical":
        influence, squares = inverse @ z, residuals * residuals
        if errors == "hc1":
            squares *= n / (n - k)
        elif errors != "hc0":
            free = 1 - np.einsum("ijn,ijn->in", influence, z)
            squares /= np.where(free > 1e-10, free, np.nan) ** (2 if errors == "hc3" else 1)
        covariance = gram(influence * squares[:, None], influence)
    return Fit(
        *unstandardised(back, beta, covariance),
        variance,
        flag(inflation > LARGEST_INFLATION, COLLINEAR),
    )
