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
NO_FREEDOM = "the coefficients and the absorbed effects leave no degrees of freedom"


class LeastSquaresOptions(NamedTuple):
    """How the rows of a least-squares fit count."""

    errors: CovarianceType = CovarianceType()
    weights: Array | None = None
    """Inverse variances, up to a factor; 0 in a row that is not present."""
    absorb: Sequence[Groups] = ()


class WithinTransform:
    """Puts a problem's variables in the form to which ordinary least squares applies.

    Rows are multiplied by the roots of their weights, and absorbed effects are taken out. Those
    hold the intercept, which then has no coefficient.
    """

    def __init__(self, x: Regressors, options: LeastSquaresOptions) -> None:
        self._weights = options.weights
        if self._weights is None and x.present is not None:
            self._weights = x.present.astype(float)
        self._roots = None if self._weights is None else np.sqrt(self._weights)
        self.absorbed = None
        if options.absorb:
            roots = np.ones(x.shape) if self._roots is None else self._roots
            within = options.errors.clusters if options.errors.kind == "cr2" else None
            self.absorbed = FixedEffects(options.absorb, roots, within)
        self.collinear = _ABSORBED if self.absorbed else COLLINEAR

    def design(self, x: Regressors) -> tuple[Array, Array]:
        """Z and the map back from its coefficients."""
        if self.absorbed is None:
            return x.standardised(self._weights)
        z, back = x._replace(intercept=True).standardised(self._weights)
        return self.absorbed.remove(z[:, 1:]), back[:, 1:, 1:]

    def response(self, y: Array) -> Array:
        if self._roots is not None:
            y = y * self._roots
        if self.absorbed is None:
            return y
        once = self.absorbed.remove(y[:, None])  # this leaves the rounding of a large mean
        return self.absorbed.remove(once)[:, 0]


class LeastSquaresSolution(NamedTuple):
    beta: Array
    residuals: Array
    inverse: Array
    is_collinear: Array


def solve(z: Array, y: Array) -> LeastSquaresSolution:
    """b = (Z'Z)^-1 Z'y."""
    inverse, inflation = inverse_and_inflation(gram(z, z))
    beta = matvec(inverse, matvec(z, y))
    residuals = y - vecmat(beta, z)
    poor = inflation > 1e4
    if poor.any():  # a step of refinement wins back the lost digits
        beta[poor] += matvec(inverse[poor], matvec(z[poor], residuals[poor]))
        residuals[poor] = y[poor] - vecmat(beta[poor], z[poor])
    return LeastSquaresSolution(beta, residuals, inverse, inflation > LARGEST_INFLATION)


def linear_regression(y: Array, x: Regressors, options: LeastSquaresOptions) -> RegressionFit:
    """Its other term is `sigma`."""
    is_plain = options.errors.kind == "classical" and options.weights is None
    if not (is_plain and not options.absorb and x.present is None and x.width <= FEW_COLUMNS):
        return _from_residuals(y, x, options)
    fit, is_exact = _from_cross_products(y, x)
    if is_exact.all():
        return fit
    redo = np.flatnonzero(~is_exact)
    careful = _from_residuals(y[redo], x.take(redo), options)
    fit.coefficients[redo], fit.std_errors[redo] = careful.coefficients, careful.std_errors
    fit.others["sigma"].estimate[redo] = careful.others["sigma"].estimate
    error = None
    if careful.error is not None:
        error = np.full(len(y), None, object)
        error[redo] = careful.error
    return RegressionFit(fit.coefficients, fit.std_errors, fit.df, fit.others, error)


def _from_residuals(y: Array, x: Regressors, options: LeastSquaresOptions) -> RegressionFit:
    transformed = WithinTransform(x, options)
    z, back = transformed.design(x)
    solved = solve(z, transformed.response(y))
    fit = LeastSquaresFit(z, solved.inverse, back, solved.residuals, x.rows(), transformed.absorbed)
    error = flag(solved.is_collinear, transformed.collinear)
    return summarised(fit, solved.beta, options.errors, error)


def summarised(
    fit: LeastSquaresFit, beta: Array, errors: CovarianceType, error: Array | None
) -> RegressionFit:
    spread = coefficient_covariance(fit, errors)
    sigma = np.sqrt(np.vecdot(fit.residuals, fit.residuals) / fit.freedom)
    return RegressionFit(
        matvec(fit.back, beta),
        spread.std_errors,
        spread.df,
        {"sigma": Estimate(sigma)},
        first_message(flag(fit.freedom < 1, NO_FREEDOM), spread.error, error),
        cautions=spread.cautions,
    )


def _from_cross_products(y: Array, x: Regressors) -> tuple[RegressionFit, Array]:
    """The classical fit from X'X, X'y and y'y alone, which copies no data.

    It comes with the replicates in which that has lost under four digits to cancellation.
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
    lengths = np.sqrt(diagonal(products))
    cosines = products / (lengths[:, :, None] * lengths[:, None])
    inverse, inflation = inverse_and_inflation(cosines[:, :k, :k])
    beta = matvec(inverse, cosines[:, :k, k])
    unexplained = 1 - np.vecdot(beta, cosines[:, :k, k])
    sigma = lengths[:, k] * np.sqrt(unexplained / (n - k))
    fit = RegressionFit(
        beta * lengths[:, k:] / lengths[:, :k],
        sigma[:, None] * np.sqrt(diagonal(inverse)) / lengths[:, :k],
        float(n - k),
        {"sigma": Estimate(sigma)},
    )
    return fit, inflation < 1e4 * unexplained


def least_squares(
    y: Array, columns: Sequence[Array], intercept: bool = True, errors: str = "classical"
) -> Fit:
    """`y` and each column are (replicates, rows). `errors` is classical, or hc0 to hc3."""
    with np.errstate(all="ignore"):
        fit = linear_regression(
            y, Regressors(columns, y.shape, intercept), LeastSquaresOptions(CovarianceType(errors))
        )
    return Fit(fit.coefficients, fit.std_errors, fit.others["sigma"].estimate ** 2, fit.error)


_INSTRUMENTS = "the instruments are collinear, with each other or with the exogenous regressors"
_UNIDENTIFIED = "the instruments do not move the endogenous regressors separately"
_NO_F = "the first stage has too few clusters, or a row of leverage 1, so its F cannot be computed"


def two_stage(
    y: Array,
    x: Regressors,
    endogenous: Sequence[int],
    excluded: Sequence[Array],
    options: LeastSquaresOptions,
) -> tuple[RegressionFit, list[Estimate]]:
    """b = (F'F)^-1 F'y, where F holds the regressors' fitted values on the instruments.

    The residuals are y - Z b, from the regressors themselves. `endogenous` are places among
    `x.columns`, and for each comes the F test that the `excluded` instruments do not move it.
    """
    transformed = WithinTransform(x, options)
    exogenous = [column for j, column in enumerate(x.columns) if j not in endogenous]
    z, back = transformed.design(x)
    instruments, to_instruments = transformed.design(x._replace(columns=[*exogenous, *excluded]))
    rows, absorbed = x.rows(), transformed.absorbed
    fitted, tests = z.copy(), []
    for place in endogenous:
        j = place + z.shape[1] - len(x.columns)
        first = solve(instruments, z[:, j])
        fitted[:, j] -= first.residuals
        unit = np.broadcast_to(np.eye(instruments.shape[1]), to_instruments.shape)
        stage = LeastSquaresFit(instruments, first.inverse, unit, first.residuals, rows, absorbed)
        tests.append(_f_test(stage, first.beta, len(excluded), options.errors))
    response = transformed.response(y)
    second = solve(fitted, response)
    residuals = response - vecmat(second.beta, z)
    error = first_message(
        flag(inverse_and_inflation(gram(z, z))[1] > LARGEST_INFLATION, transformed.collinear),
        flag(first.is_collinear | (stage.freedom < 1), _INSTRUMENTS),
        flag(second.is_collinear, _UNIDENTIFIED),
    )
    fit = LeastSquaresFit(fitted, second.inverse, back, residuals, rows, absorbed)
    return summarised(fit, second.beta, options.errors, error), tests


def _f_test(stage: LeastSquaresFit, beta: Array, count: int, errors: CovarianceType) -> Estimate:
    """Wald's statistic b'V^-1 b for the last `count` coefficients, divided by their number."""
    spread = coefficient_covariance(stage, errors)
    std_errors = np.sqrt(diagonal(spread.covariance))[:, -count:]
    correlation = (
        spread.covariance[:, -count:, -count:] / std_errors[:, None] / std_errors[..., None]
    )
    inverse, inflation = inverse_and_inflation(correlation)
    t = beta[:, -count:] / std_errors
    f = np.vecdot(t, matvec(inverse, t)) / count
    df = np.broadcast_to(spread.df, beta.shape)[:, -count:].min(axis=1)
    test = Estimate(f, p_value=scipy.special.fdtrc(count, df, f))
    return dataclasses.replace(test, error=flag(inflation > LARGEST_INFLATION, _NO_F))
