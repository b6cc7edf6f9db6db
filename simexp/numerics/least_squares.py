"""Linear and probit regression of every replicate in a block at once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from simexp.core.errors import StudyError
from simexp.core.outputs import Array, flag

COLLINEAR = "the regressors are collinear"
_LARGEST_INFLATION = 1e11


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


def _inverse(gram: Array) -> tuple[Array, Array]:
    """The inverse of a matrix of about unit scale, and how much it inflates variances."""
    inverse = np.linalg.inv(np.nan_to_num(gram) + 1e-15 * np.eye(gram.shape[-1]))
    return inverse, np.abs(np.einsum("ijj->ij", inverse)).max(axis=1)


def _gram(a: Array, b: Array) -> Array:
    return np.einsum("ijn,ikn->ijk", a, b)


class Fit(NamedTuple):
    coefficients: Array
    std_errors: Array
    other: Array
    """The residual variance, or the log-likelihood."""
    error: Array | None


def _unstandardised(back: Array, beta: Array, covariance: Array) -> tuple[Array, Array]:
    variances = np.einsum("ijk,ijk->ij", back @ covariance, back)
    return np.einsum("ijk,ik->ij", back, beta), np.sqrt(np.maximum(variances, 0))


def least_squares(
    y: Array, columns: Sequence[Array], intercept: bool = True, errors: str = "classical"
) -> Fit:
    """`errors` is classical, or hc0 to hc3 for those robust to heteroskedasticity."""
    z, back = standardise(columns, y.shape, intercept)
    n, k = y.shape[1], z.shape[1]
    inverse, inflation = _inverse(_gram(z, z))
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
        covariance = _gram(influence * squares[:, None], influence)
    return Fit(
        *_unstandardised(back, beta, covariance),
        variance,
        flag(inflation > _LARGEST_INFLATION, COLLINEAR),
    )


def probit(y: Array, columns: Sequence[Array], intercept: bool = True) -> Fit:
    """Newton's method, with standard errors from the observed information."""
    if not np.isin(y, (0, 1)).all():
        raise StudyError(f"a probit's response must be 0 or 1, not {y[~np.isin(y, (0, 1))][0]:g}")
    z, back = standardise(columns, y.shape, intercept)
    collinear = _inverse(_gram(z, z))[1] > _LARGEST_INFLATION
    z *= 2 * y[:, None] - 1
    beta, log_likelihood = np.zeros(z.shape[:2]), np.zeros(len(z))
    covariance, active = np.zeros_like(back), np.flatnonzero(~collinear)
    for _ in range(40):
        if not active.size:
            break
        own = z[active]
        index = np.einsum("ijn,ij->in", own, beta[active])
        logs = scipy.special.log_ndtr(index)
        ratio = np.exp(-index * index / 2 - logs) / math.sqrt(2 * math.pi)
        covariance[active] = _inverse(_gram(own * (ratio * (ratio + index))[:, None], own))[0]
        step = np.einsum("ijk,ik->ij", covariance[active], np.einsum("ijn,in->ij", own, ratio))
        beta[active] += step
        log_likelihood[active] = logs.sum(axis=1)
        active = active[np.abs(step).max(axis=1) > 1e-7]  # each replicate stops by itself
    error = np.where(collinear, COLLINEAR, None)  # type: ignore[call-overload]
    separated = np.einsum("ijj->ij", covariance).max(axis=1) > _LARGEST_INFLATION * 100
    separated[active] = True
    error[separated] = "the outcomes are separated, so the likelihood has no maximum"
    return Fit(*_unstandardised(back, beta, covariance), log_likelihood, error)
