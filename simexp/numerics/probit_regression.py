"""Probit regression of every replicate in a block at once."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy

from simexp.errors import StudyError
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


def probit(y: Array, columns: Sequence[Array], intercept: bool = True) -> Fit:
    """Maximises the sum of log Phi(q z'b), with q = 2y - 1, by Newton's method.

    With r = phi / Phi at u = q z'b, the score is the sum of r q z and the observed information
    that of r (r + u) z z'. y and each column are (replicates, rows).
    """
    if not np.isin(y, (0, 1)).all():
        raise StudyError(f"a probit's response must be 0 or 1, not {y[~np.isin(y, (0, 1))][0]:g}")
    z, back = standardise(columns, y.shape, intercept)
    collinear = inverse_and_inflation(gram(z, z))[1] > LARGEST_INFLATION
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
        covariance[active] = inverse_and_inflation(
            gram(own * (ratio * (ratio + index))[:, None], own)
        )[0]
        step = np.einsum("ijk,ik->ij", covariance[active], np.einsum("ijn,in->ij", own, ratio))
        beta[active] += step
        log_likelihood[active] = logs.sum(axis=1)
        active = active[np.abs(step).max(axis=1) > 1e-7]  # each replicate stops by itself
    error = np.where(collinear, COLLINEAR, None)  # type: ignore[call-overload]
    separated = np.einsum("ijj->ij", covariance).max(axis=1) > LARGEST_INFLATION * 100
    separated[active] = True
    error[separated] = "the outcomes are separated, so the likelihood has no maximum"
    return Fit(*unstandardised(back, beta, covariance), log_likelihood, error)
