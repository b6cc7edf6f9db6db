"""Newton's method on a concave log-likelihood, with each replicate stopping by itself."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array
from simexp.stats.matrices import inverse_and_inflation, matvec

Replicates = Array | slice
"""Some of a block's replicates, as an index on the first axis."""
FLAT = 1e13


class LikelihoodDerivatives(NamedTuple):
    """Their shapes are (replicates,), (replicates, k) and (replicates, k, k)."""

    log_likelihood: Array
    """NaN or -inf outside the parameter space."""
    score: Array
    information: Array


class Convergence(NamedTuple):
    """The stopping rule. Its arrays are (replicates,)."""

    tolerance: Array
    """On the largest element of a full step. Under separation the likelihood alone levels off."""
    curvature: Array
    """The typical size of the information's diagonal."""
    max_inflation: float = FLAT
    """Give up when a variance is this many times 1 / `curvature`."""
    max_evaluations: int = 100


class NewtonResult(NamedTuple):
    beta: Array
    log_likelihood: Array
    covariance: Array
    """The inverse information one step before `beta`, (replicates, k, k)."""
    converged: Array


class FirstStep(NamedTuple):
    """The log-likelihood at the start and a step from there, where both have a closed form."""

    log_likelihood: Array
    step: Array


def newton(
    derivatives_at: Callable[[Array, Replicates], LikelihoodDerivatives],
    start: Array,
    to_fit: Array,
    rule: Convergence,
    first: FirstStep | None = None,
) -> NewtonResult:
    """Newton-Raphson: beta += information^-1 score, halving a step that lowers the likelihood.

    `start` is (replicates, k), and only the replicates in the mask `to_fit` are fitted.
    `derivatives_at(beta, replicates)` gets the coefficients of those that have not yet stopped.
    """
    size, k = start.shape
    beta, covariance = start.copy(), np.zeros((size, k, k))
    log_likelihood, step = first or (np.full(size, -np.inf), np.zeros((size, k)))
    converged, active = np.zeros(size, bool), np.flatnonzero(to_fit)
    for _ in range(rule.max_evaluations):
        if not active.size:
            break
        chosen = slice(None) if active.size == size else active
        trial = beta[chosen] + step[chosen]
        derivatives = derivatives_at(trial, chosen)
        curvature = rule.curvature[chosen, None, None]
        scaled, inflation = inverse_and_inflation(derivatives.information / curvature)
        trial_covariance = scaled / curvature
        full_step = matvec(trial_covariance, derivatives.score)

        before = log_likelihood[chosen]
        rises = (derivatives.log_likelihood >= before - 1e-11 * (1 + np.abs(before))) & np.isfinite(
            derivatives.log_likelihood
        )
        step[chosen] = np.where(rises[:, None], full_step, step[chosen] / 2)
        risen = active[rises]
        beta[risen], log_likelihood[risen] = trial[rises], derivatives.log_likelihood[rises]
        covariance[risen] = trial_covariance[rises]

        is_flat = rises & (inflation > rule.max_inflation)
        is_done = rises & ~is_flat & (np.abs(full_step).max(axis=1) <= rule.tolerance[chosen])
        converged[active[is_done]] = True
        has_no_start = ~rises & (before == -np.inf)
        active = active[~(is_done | is_flat | has_no_start)]
    return NewtonResult(
        np.where(converged[:, None], beta + step, beta), log_likelihood, covariance, converged
    )
