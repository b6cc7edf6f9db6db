"""Weighing moments by their covariance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np

from simexp.values.arrays import Array

Weights = Literal["identity", "diagonal", "optimal"]


def require_enough(moments: int, parameters: int, error: type[Exception]) -> None:
    """Raise `error` if there are fewer moments than parameters."""
    if moments < parameters:
        raise error(f"too few moments: {moments} cannot identify {parameters} parameters")


def spreads(covariance: Array, labels: Sequence[str] = ()) -> Array:
    sd = np.sqrt(np.diag(covariance))
    if not (sd > 0).all():
        name = _named(labels, int(np.argmin(sd > 0)))
        raise ValueError(f"the moment {name} does not vary, so it cannot be weighed")
    return sd


def weighting(weights: Weights, covariance: Array, labels: Sequence[str] = ()) -> Array:
    """A matrix R such that W = R'R. An error names the moments by their `labels`."""
    sd = spreads(covariance, labels)
    if weights == "diagonal":
        return np.diag(1 / sd)
    if weights != "optimal":
        return np.eye(len(sd)) / sd.max()
    correlation = covariance / np.outer(sd, sd)
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < 1e-10:
        tied = [_named(labels, int(k)) for k in np.flatnonzero(np.abs(vectors[:, 0]) > 1e-3)]
        raise ValueError(
            f"some moments are combinations of others ({', '.join(tied)}); drop one of these"
        )
    return np.linalg.inv(np.linalg.cholesky(correlation)) / sd


def cost_of_estimating(weights: Weights, spare: int, df: float) -> float:
    """The factor on variances where optimal weights come from a covariance on `df` degrees of
    freedom, with `spare` more moments than parameters.

    The fit is less precise than with the true weights, and it takes itself for more so.
    """
    if weights != "optimal" or np.isinf(df):
        return 1.0
    left = max(df - spare, 2)
    return max((df - 1) / (left - 1) * df / left, 1.0)


def _named(labels: Sequence[str], place: int) -> str:
    return f"`{labels[place]}`" if len(labels) else f"number {place + 1}"
