"""Ordinary and two-stage least squares."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from simexp.base.arrays import Array
from simexp.base.outputs import Estimate, flag
from simexp.stats.descriptive import first_message
from simexp.stats.design.grouping import Groups
from simexp.stats.design.standardising import COLLINEAR, LARGEST_INFLATION, Regressors
from simexp.stats.matrices import FEW_COLUMNS, diagonal, gram, inverse_and_inflation, matvec, vecmat
from simexp.stats.regression.covariance import (
    CovarianceType,
    LeastSquaresFit,
    coefficient_covariance,
)
from simexp.stats.regression.fixed_effects import FixedEffects
from simexp.stats.regression.results import Fit, RegressionFit

_ABSORBED = f"{COLLINEAR}, with each other or with the absorbed effects"
_NO_DF = "the coefficients and the absorbed effects leave no degrees of freedom"
_INSTRUMENTS = "the instruments are collinear, with each other or with the exogenous regressors"
_UNIDENTIFIED = "the instruments do not move the endogenous regressors separately"
_NO_F = "the first stage has too few clusters, or a row of leverage 1, so its F cannot be computed"


class LeastSquaresOptions(NamedTuple):
    """The kind of standard errors, the weights, and the factors to absorb as fixed effects."""

    errors: CovarianceType = CovarianceType()
    weights: Array | None = None
    """Inverse variances, up to a factor; 0 in a row that is not present."""
    absorb: Sequence[Groups] = ()


class _WithinTransform:
    """Reduces a weighted regression with fixed effects to ordinary least squares.

    Rows are multiplied by the square roots of their weights, and the effects are projected out
    (Frisch-Waugh-Lovell). They span the intercept, which then has no coefficient.
    """

    def __init__(self, x: Regressors, options: LeastSquaresOptions) -> None:
        self._weights = options.weights
        if self._weights is None and x.present is not None:
            self._weights = x.present.astype(float)
        self._sqrt_weights = None if self._weights is None else np.sqrt(self._weights)
        self.absorbed = None
        if options.absorb:
            sqrt_weights = np.ones(x.shape) if self._sqrt_weights is None else self._sqrt_weights
            within = options.errors.clusters if options.errors.kind == "cr2" else None
            self.absorbed = FixedEffects(options.absorb, sqrt_weights, within)
        self.collinear_message = _ABSORBED if self.absorbed else COLLINEAR

    def design(self, x: Regressors) -> tuple[Array, Array]:
        """The standardised Z, and the map from its coefficients to the regressors' own."""
        if self.absorbed is None:
            return x.standardised(self._weights)
        z, to_original = x._replace(intercept=True).standardised(self._weights)
        return self.absorbed.remove(z[:, 1:]), to_original[:, 1:, 1:]

    def response(self, y: Array) -> Array:
        if self._sqrt_weights is not None:
            y = y * self._sqrt_weights
        if self.absorbed is None:
            return y
        once = self.absorbed.remove(y[:, None])  # this leaves the rounding of a large mean
        return self.absorbed.remove(once)[:, 0]


class LeastSquaresSolution(NamedTuple):
    beta: Array
    residuals: Array
    gram_inverse: Array
    is_collinear: Array


def solve(z: Array, y: Array) -> LeastSquaresSolution:
    """b = (Z'Z)^-1 Z'y, (replicates, k), for z (replicates, k, rows) and y (replicates, rows)."""
    inverse, inflation = inverse_and_inflation(gram(z, z))
    beta = matvec(inverse, matvec(z, y))
    residuals = y - vecmat(beta, z)
    poor = inflation > 1e4
    if poor.any():  # a step of refinement wins back the lost digits
        beta[poor] += matvec(inverse[poor], matvec(z[poor], residuals[poor]))
        residuals[poor] = y[poor] - vecmat(beta[poor], z[poor])
    return LeastSquaresSolution(beta, residuals, inverse, inflation > LARGEST_INFLATION)


def linear_regression(y: Array, x: Regressors, options: LeastSquaresOptions) -> RegressionFit:
    """Least squares of y, (replicates, rows), on x. The other term is the residual sd, `sigma`."""
    is_plain = options.errors.kind == "classical" and options.weights is None
    if not (is_plain and not options.absorb and x.present is None and x.width <= FEW_COLUMNS):
        return _from_residuals(y, x, options)
    fit, is_accurate = _from_cross_products(y, x)
    if is_accurate.all():
        return fit
    redo = np.flatnonzero(~is_accurate)
    refit = _from_residuals(y[redo], x.take(redo), options)
    fit.coefficients[redo], fit.std_errors[redo] = refit.coefficients, refit.std_errors
    fit.others["sigma"].estimate[redo] = refit.others["sigma"].estimate
    error = None
    if refit.error is not None:
        error = np.full(len(y), None, object)
        error[redo] = refit.error
    return RegressionFit(fit.coefficients, fit.std_errors, fit.df, fit.others, error)


def _from_residuals(y: Array, x: Regressors, options: LeastSquaresOptions) -> RegressionFit:
    transformed = _WithinTransform(x, options)
    z, to_original = transformed.design(x)
    solved = solve(z, transformed.response(y))
    fit = LeastSquaresFit(
        z, solved.gram_inverse, to_original, solved.residuals, x.rows(), transformed.absorbed
    )
    error = flag(solved.is_collinear, transformed.collinear_message)
    return _with_std_errors(fit, solved.beta, options.errors, error)


def _with_std_errors(
    fit: LeastSquaresFit, beta: Array, errors: CovarianceType, error: Array | None
) -> RegressionFit:
    covariance = coefficient_covariance(fit, errors)
    sigma = np.sqrt(np.vecdot(fit.residuals, fit.residuals) / fit.residual_df)
    return RegressionFit(
        matvec(fit.to_original, beta),
        covariance.std_errors,
        covariance.df,
        {"sigma": Estimate(sigma)},
        first_message(flag(fit.residual_df < 1, _NO_DF), covariance.error, error),
        cautions=covariance.cautions,
    )


def _from_cross_products(y: Array, x: Regressors) -> tuple[RegressionFit, Array]:
    """The classical fit from X'X, X'y and y'y alone, which copies no data.

    It also returns a mask of the replicates in which cancellation has cost under four digits.
    """
    size, n = x.shape
    k, first = x.width, int(x.intercept)
    products = np.empty((size, k + 1, k + 1))
    variables = [*x.columns, y]
    if x.intercept:
        products[:, 0, 0] = n
    for i, a in enumerate(variables, first):
        if x.intercept:
            products[:, 0, i] = products[:, i, 0] = np.einsum("ij->i", a)
        for j, b in enumerate(variables[i - first :], i):
            products[:, i, j] = products[:, j, i] = np.vecdot(a, b)
    norms = np.sqrt(diagonal(products))
    cosines = products / (norms[:, :, None] * norms[:, None])
    inverse, inflation = inverse_and_inflation(cosines[:, :k, :k])
    beta = matvec(inverse, cosines[:, :k, k])
    unexplained = 1 - np.vecdot(beta, cosines[:, :k, k])
    sigma = norms[:, k] * np.sqrt(unexplained / (n - k))
    fit = RegressionFit(
        beta * norms[:, k:] / norms[:, :k],
        sigma[:, None] * np.sqrt(diagonal(inverse)) / norms[:, :k],
        float(n - k),
        {"sigma": Estimate(sigma)},
    )
    return fit, inflation < 1e4 * unexplained


def least_squares(
    y: Array, columns: Sequence[Array], intercept: bool = True, errors: str = "classical"
) -> Fit:
    """Ordinary least squares for each replicate of a block.

    `y` and each column are (replicates, rows). `errors` is classical, or hc0 to hc3.
    """
    with np.errstate(all="ignore"):
        fit = linear_regression(
            y, Regressors(columns, y.shape, intercept), LeastSquaresOptions(CovarianceType(errors))
        )
    return Fit(fit.coefficients, fit.std_errors, fit.others["sigma"].estimate ** 2, fit.error)


def two_stage(
    y: Array,
    x: Regressors,
    endogenous: Sequence[int],
    excluded: Sequence[Array],
    options: LeastSquaresOptions,
) -> tuple[RegressionFit, list[Estimate]]:
    """Two-stage least squares: b = (F'F)^-1 F'y, with F the regressors fitted on the instruments.

    The residuals are y - Z b, from the regressors themselves. `endogenous` are indices into
    `x.columns`. It also returns, for each of them, the first stage's F test of the `excluded`
    instruments.
    """
    transformed = _WithinTransform(x, options)
    exogenous = [column for j, column in enumerate(x.columns) if j not in endogenous]
    z, to_original = transformed.design(x)
    instruments, to_instruments = transformed.design(x._replace(columns=[*exogenous, *excluded]))
    rows, absorbed = x.rows(), transformed.absorbed
    fitted, tests = z.copy(), []
    for position in endogenous:
        j = position + z.shape[1] - len(x.columns)
        first = solve(instruments, z[:, j])
        fitted[:, j] -= first.residuals
        identity = np.broadcast_to(np.eye(instruments.shape[1]), to_instruments.shape)
        stage = LeastSquaresFit(
            instruments, first.gram_inverse, identity, first.residuals, rows, absorbed
        )
        tests.append(_f_test(stage, first.beta, len(excluded), options.errors))
    response = transformed.response(y)
    second = solve(fitted, response)
    residuals = response - vecmat(second.beta, z)
    error = first_message(
        flag(
            inverse_and_inflation(gram(z, z))[1] > LARGEST_INFLATION, transformed.collinear_message
        ),
        flag(first.is_collinear | (stage.residual_df < 1), _INSTRUMENTS),
        flag(second.is_collinear, _UNIDENTIFIED),
    )
    fit = LeastSquaresFit(fitted, second.gram_inverse, to_original, residuals, rows, absorbed)
    return _with_std_errors(fit, second.beta, options.errors, error), tests


def _f_test(stage: LeastSquaresFit, beta: Array, count: int, errors: CovarianceType) -> Estimate:
    """Wald's statistic b'V^-1 b for the last `count` coefficients, divided by their number."""
    covariance = coefficient_covariance(stage, errors)
    std_errors = np.sqrt(diagonal(covariance.matrix))[:, -count:]
    correlation = (
        covariance.matrix[:, -count:, -count:] / std_errors[:, None] / std_errors[..., None]
    )
    inverse, inflation = inverse_and_inflation(correlation)
    t = beta[:, -count:] / std_errors
    f = np.vecdot(t, matvec(inverse, t)) / count
    df = np.broadcast_to(covariance.df, beta.shape)[:, -count:].min(axis=1)
    test = Estimate(f, p_value=scipy.special.fdtrc(count, df, f))
    return dataclasses.replace(test, error=flag(inflation > LARGEST_INFLATION, _NO_F))
