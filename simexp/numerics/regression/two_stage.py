"""Two-stage least squares."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy

from simexp.numerics.regression.linear import Options, Transformed, solve, summarised
from simexp.numerics.regression.matrices import diagonal, gram, inverse_and_inflation
from simexp.numerics.regression.products import matvec, vecmat
from simexp.numerics.regression.results import Regression, first_message
from simexp.numerics.regression.robust import Errors, Projection, spread_of
from simexp.numerics.regression.standardising import LARGEST_INFLATION, Regressors
from simexp.values.arrays import Array
from simexp.values.outputs import Estimate, flag

_INSTRUMENTS = "the instruments are collinear, with each other or with the exogenous regressors"
_UNIDENTIFIED = "the instruments do not move the endogenous regressors separately"
_NO_F = "the first stage has too few clusters, or a row of leverage 1, so its F cannot be computed"


def two_stage(
    y: Array, x: Regressors, endogenous: Sequence[int], excluded: Sequence[Array], options: Options
) -> tuple[Regression, list[Estimate]]:
    """b = (F'F)^-1 F'y, where F holds the regressors' fitted values on the instruments.

    The residuals are y - Z b, from the regressors themselves. `endogenous` are places among
    `x.columns`, and for each comes the F test that the `excluded` instruments do not move it.
    """
    transformed = Transformed(x, options)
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
        stage = Projection(instruments, first.inverse, unit, first.residuals, rows, absorbed)
        tests.append(_f_test(stage, first.beta, len(excluded), options.errors))
    response = transformed.response(y)
    second = solve(fitted, response)
    residuals = response - vecmat(second.beta, z)
    error = first_message(
        flag(inverse_and_inflation(gram(z, z))[1] > LARGEST_INFLATION, transformed.collinear),
        flag(first.is_collinear | (stage.freedom < 1), _INSTRUMENTS),
        flag(second.is_collinear, _UNIDENTIFIED),
    )
    fit = Projection(fitted, second.inverse, back, residuals, rows, absorbed)
    return summarised(fit, second.beta, options.errors, error), tests


def _f_test(stage: Projection, beta: Array, count: int, errors: Errors) -> Estimate:
    """Wald's statistic b'V^-1 b for the last `count` coefficients, divided by their number."""
    spread = spread_of(stage, errors)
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
