"""Linear mixed models: the search for the REML fit, and Satterthwaite's degrees of freedom.

As in `reml`, sigma^2 D is the covariance of the q random effects, and D is the square of `root`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array
from simexp.base.outputs import Estimate, flag
from simexp.stats.descriptive import first_message
from simexp.stats.design.grouping import Groups
from simexp.stats.design.standardising import COLLINEAR, Regressors, std_errors_of
from simexp.stats.matrices import diagonal, eigen, inverse_and_inflation, matvec, vecmat
from simexp.stats.regression.least_squares import solve
from simexp.stats.regression.reml import (
    RemlCriterion,
    RemlDerivatives,
    SufficientStatistics,
    criterion_at,
    reduce_to_groups,
    symmetric_units,
)
from simexp.stats.regression.results import RegressionFit

_EVALUATIONS = 200
_SMALLEST_DECREMENT = 1e-8
_APART = 2.5
"""The second start is tried if its 1 + m D is this many times that of the first minimum."""
_ONE_GROUP = "a mixed model needs at least 2 groups, and the rows are all in one"
_TOO_SMALL = "no group has more rows than random effects, so those cannot be told from the errors"
_NO_NOISE = "nothing is left of the response within groups, so sigma is 0"
_UNIDENTIFIED = (
    "the random effects' variances cannot be estimated: the regressors use up the groups, or a "
    "slope does not vary within them"
)
_NOT_CONVERGED = "the search for the variances did not converge"
BOUNDARY = "the fit is on the boundary: a random effect has variance 0, or a correlation is 1 or -1"
_ZERO = 1e-3
"""An eigenvalue of the root below this / sqrt(mean group size) is taken as 0."""


class _Starts(NamedTuple):
    """Diagonals of starting roots, (replicates, q), in `unit`s of 1 / sqrt(mean group size)."""

    unit: Array
    pooled: Array
    within: Array


def _starting_roots(
    data: SufficientStatistics, within_df: Array, n_groups: Array, n: Array
) -> tuple[_Starts, RemlCriterion]:
    """Two ANOVA estimates of the root, from the pooled and from the within-group residuals.

    Where a regressor is correlated with the random effects, the criterion may have a local minimum
    near each. It also returns the criterion at a much larger root, whose coefficients are in effect
    those of the fit within groups.
    """
    unit = np.sqrt(n_groups / n)[:, None]
    last = data.between[:, :, -1]
    between = np.vecdot(last, last) / (n_groups[:, None] - 1)
    pooled = np.sqrt(np.maximum(between * (within_df / data.within[:, -1, -1])[:, None] - 1, 0.1))
    far = criterion_at(data, _diagonal(unit * 30 * (1 + pooled)))
    residual = np.concatenate([-far.beta, np.ones((len(unit), 1))], axis=1)
    within_variance = np.vecdot(residual, matvec(data.within, residual)) / within_df
    sizes = np.maximum(np.einsum("iaag->iag", data.triangle) ** 2, 1)
    means = (vecmat(residual[:, None], data.between) ** 2 / sizes).sum(axis=2)
    within = np.sqrt(means / (n_groups[:, None] - 1) / within_variance[:, None]) / unit
    return _Starts(unit, pooled, within), far


def _best_root(
    data: SufficientStatistics, starts: _Starts, at_zero: Array, to_fit: Array
) -> tuple[Array, Array]:
    """The root that minimises the criterion over up to three starts, and whether it converged.

    `at_zero` is the criterion with no random effects.
    """
    best = _minimise(data, _diagonal(starts.unit * starts.pooled), to_fit)
    found = diagonal(best.root @ best.root) / starts.unit**2
    is_apart = (1 + starts.within**2 > _APART * (1 + found)).any(axis=1)
    is_doubted = to_fit & (is_apart | ~best.converged)
    best = _better(best, _minimise(data, _diagonal(starts.unit * starts.within), is_doubted))
    is_beaten = to_fit & (at_zero < best.value - 1e-6)
    near_zero = np.broadcast_to(0.03 * starts.unit, starts.pooled.shape)
    best = _better(best, _minimise(data, _diagonal(near_zero), is_beaten))
    return best.root, best.converged


def _diagonal(values: Array) -> Array:
    return values[:, None] * np.eye(values.shape[1])


class _Minimum(NamedTuple):
    root: Array
    value: Array
    converged: Array


def _better(first: _Minimum, second: _Minimum) -> _Minimum:
    wins = second.converged & (~first.converged | (second.value < first.value - 1e-6))
    return _Minimum(
        np.where(wins[:, None, None], second.root, first.root),
        np.where(wins, second.value, first.value),
        wins | first.converged,
    )


def _minimise(data: SufficientStatistics, start: Array, to_fit: Array) -> _Minimum:
    """Newton's method, halving a step that raises the criterion. Each replicate stops by itself."""
    size = len(start)
    root, step = np.where(to_fit[:, None, None], start, 0), np.zeros(start.shape)
    value, converged = np.full(size, np.inf), np.zeros(size, bool)
    active = np.flatnonzero(to_fit)
    for _ in range(_EVALUATIONS):
        if not active.size:
            break
        chosen = slice(None) if active.size == size else active
        trial = _semidefinite(root[chosen] + step[chosen])
        criterion = criterion_at(data.take(chosen), trial)
        full_step, decrement = _newton_step(criterion.derivatives(), trial.shape[1])
        falls = criterion.value <= value[chosen] + 1e-11 * data.residual_df[chosen]
        step[chosen] = np.where(falls[:, None, None], full_step, step[chosen] / 2)
        root[active[falls]], value[active[falls]] = trial[falls], criterion.value[falls]
        is_done = falls & (decrement < _SMALLEST_DECREMENT)
        converged[active[is_done]] = True
        active = active[~is_done]
    return _Minimum(np.where(converged[:, None, None], root + step, root), value, converged)


def _semidefinite(root: Array) -> Array:
    """The positive semi-definite root of the same D. Every nearby D has a root near it."""
    values, vectors = eigen(root)
    return (vectors * np.abs(values)[:, None]) @ vectors.mT


def _newton_step(derivatives: RemlDerivatives, q: int) -> tuple[Array, Array]:
    """Newton's step for the root, (replicates, q, q), and the decrement g'H^-1 g.

    H has its eigenvalues made positive. Along a negative one, as at a root of 0 that is no minimum,
    the step has a least length, so that the search leaves the saddle.
    """
    values, vectors = eigen(derivatives.hessian)
    slopes = vecmat(derivatives.gradient, vectors)
    curvatures = np.maximum(np.abs(values), 1e-15 * np.abs(values).max(axis=1, keepdims=True))
    lengths = np.abs(slopes) / curvatures
    lengths = np.where(values < 0, np.maximum(lengths, 0.3 / np.sqrt(curvatures)), lengths)
    step = matvec(vectors, -np.copysign(lengths, slopes))
    decrement = np.vecdot(lengths * lengths, curvatures)
    return np.einsum("ip,pab->iab", step, symmetric_units(q)), decrement


def mixed_effects(
    y: Array, x: Regressors, slopes: Sequence[Array], groups: Groups
) -> tuple[RegressionFit, Array]:
    """The REML fit with a random intercept and random `slopes` by group.

    `y` and each slope are (replicates, rows). It also returns the random effects' covariance,
    (replicates, q, q). For accuracy the search runs on least-squares residuals of length 1.
    """
    z, to_original = x.standardised()
    n = x.rows()
    residual_df = (n - x.width).astype(float)
    ols = solve(z, y)
    residual_norm = np.sqrt(np.vecdot(ols.residuals, ols.residuals))
    columns = np.concatenate([z, (ols.residuals / residual_norm[:, None])[:, None]], axis=1)
    random, to_random = z[:, :0], np.ones((len(y), 1, 1))
    if slopes:
        random, to_random = x._replace(columns=slopes, intercept=True).standardised()
        random, to_random = (part * np.sqrt(n)[:, None, None] for part in (random, to_random))
    data = reduce_to_groups(columns, random[:, 1:], groups, residual_df)
    at_zero = -np.linalg.slogdet(np.nan_to_num(ols.gram_inverse)).logabsdet
    shift = _within_fit_if_close(data)
    if shift.any():
        columns[:, -1] -= vecmat(shift, z)
        data = reduce_to_groups(columns, random[:, 1:], groups, residual_df)

    within_df = n - np.count_nonzero(np.einsum("iaag->iag", data.triangle), axis=(1, 2))
    starts, far = _starting_roots(data, within_df, groups.count, n)
    within_ss = data.within[:, -1, -1] * residual_norm**2
    error = first_message(
        flag(groups.count < 2, _ONE_GROUP),
        flag(ols.is_collinear, COLLINEAR),
        flag(within_df < 1, _TOO_SMALL),
        flag(~(within_ss > 1e-26 * np.vecdot(y, y)), _NO_NOISE),
        flag(~(far.identification() > 1e-8), _UNIDENTIFIED),
    )
    to_fit = np.ones(len(y), bool) if error is None else ~error.astype(bool)
    root, converged = _best_root(data, starts, at_zero, to_fit)

    values, vectors = eigen(root)
    is_zero = np.abs(values) < _ZERO * starts.unit
    root = (vectors * np.where(is_zero, 0, values)[:, None]) @ vectors.mT
    best = criterion_at(data, root)
    variance = best.rss * residual_norm**2 / residual_df
    log_scale = np.log(diagonal(to_original)).sum(axis=1)
    deviance = (
        best.value
        - 2 * log_scale
        + residual_df * (1 + np.log(2 * np.pi * residual_norm**2 / residual_df))
    )
    fit = RegressionFit(
        matvec(to_original, ols.beta + (shift + best.beta) * residual_norm[:, None]),
        std_errors_of(to_original, best.unscaled_covariance * variance[:, None, None]),
        _satterthwaite(best, to_original, residual_df),
        {"sigma": Estimate(np.sqrt(variance)), "log_likelihood": Estimate(-deviance / 2)},
        first_message(error, flag(~converged, _NOT_CONVERGED)),
        flag(is_zero.any(axis=1) & converged, BOUNDARY),
    )
    half = to_random @ root
    return fit, half @ half.mT * variance[:, None, None]


def _within_fit_if_close(data: SufficientStatistics) -> Array:
    """The within-group coefficients where that fit's R^2 is above 0.999, and otherwise 0.

    Subtracting that fit from the response avoids cancellation in the residual sum of squares.
    """
    products, sums = data.within[:, :-1, :-1], data.within[:, :-1, -1]
    inverse = inverse_and_inflation(products + 1e-12 * np.eye(products.shape[1]))[0]
    beta = matvec(inverse, sums)
    beta += matvec(inverse, sums - matvec(products, beta))
    is_close = np.vecdot(beta, sums) > 0.999 * data.within[:, -1, -1]
    return np.where(is_close[:, None], beta, 0)


def _satterthwaite(best: RemlCriterion, to_original: Array, residual_df: Array) -> Array:
    """Satterthwaite's df, (replicates, k): 2 / var(log v), for v a coefficient's variance.

    By the delta method that is 1 / (1 / (n - k) + g'H^-1 g), with g the gradient of log v, sigma
    moving with the root, and H the criterion's Hessian. A variance of 0 adds nothing.
    """
    derivatives = best.derivatives()
    variances = np.vecdot(to_original @ best.unscaled_covariance, to_original)
    changes = np.vecdot(
        to_original[:, None] @ derivatives.covariance_gradient, to_original[:, None]
    )
    values, vectors = eigen(derivatives.hessian)
    gradients = vectors.mT @ (changes / variances[:, None])
    is_curved = values > 1e-12 * values[:, -1:]
    from_root = vecmat(np.where(is_curved, 1 / values, 0), gradients**2)
    return 1 / (1 / residual_df[:, None] + from_root)
