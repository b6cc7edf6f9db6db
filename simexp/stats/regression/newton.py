"""Newton's method on a concave log-likelihood, with each replicate stopping by itself."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array
from simexp.stats.matrices import inverse_and_inflation, matvec

Replicates = Array | slice
FLAT = 1e13


class LikelihoodDerivatives(NamedTuple):
    value: Array
    """The log-likelihood, which is NaN or -inf outside its domain."""
    score: Array
    information: Array


class Convergence(NamedTuple):
    """When to stop. Arrays have a value for each replicate."""

    tolerance: Array
    """On the largest element of a whole step. A likelihood that has levelled off is not enough."""
    curvature: Array
    """The information's usual size."""
    flat: float = FLAT
    """Give up when a variance is this many times its usual size."""
    evaluations: int = 100


class NewtonResult(NamedTuple):
    beta: Array
    value: Array
    inverse: Array
    """Of the information, one step before `beta`."""
    is_found: Array


class FirstStep(NamedTuple):
    """For a start at which the likelihood, and a good step, are known without an evaluation."""

    value: Array
    step: Array


def newton(
    slope_at: Callable[[Array, Replicates], LikelihoodDerivatives],
    start: Array,
    is_wanted: Array,
    rule: Convergence,
    first: FirstStep | None = None,
) -> NewtonResult:
    """Steps by (information)^-1 score, and halves a step that lowers the likelihood.

    `slope_at(beta, replicates)` gets the coefficients of just those replicates that go on.
    """
    size, k = start.shape
    beta, inverse = start.copy(), np.zeros((size, k, k))
    value, step = first or (np.full(size, -np.inf), np.zeros((size, k)))
    is_found, active = np.zeros(size, bool), np.flatnonzero(is_wanted)
    for _ in range(rule.evaluations):
        if not active.size:
            break
        some = slice(None) if active.size == size else active
        trial = beta[some] + step[some]
        slope = slope_at(trial, some)
        curvature = rule.curvature[some, None, None]
        scaled, inflation = inverse_and_inflation(slope.information / curvature)
        own_inverse = scaled / curvature
        whole = matvec(own_inverse, slope.score)

        before = value[some]
        rises = (slope.value >= before - 1e-11 * (1 + np.abs(before))) & np.isfinite(slope.value)
        step[some] = np.where(rises[:, None], whole, step[some] / 2)
        risen = active[rises]
        beta[risen], value[risen] = trial[rises], slope.value[rises]
        inverse[risen] = own_inverse[rises]

        is_flat = rises & (inflation > rule.flat)
        is_done = rises & ~is_flat & (np.abs(whole).max(axis=1) <= rule.tolerance[some])
        is_found[active[is_done]] = True
        has_no_start = ~rises & (before == -np.inf)
        active = active[~(is_done | is_flat | has_no_start)]
    return NewtonResult(np.where(is_found[:, None], beta + step, beta), value, inverse, is_found)
