"""Proportional hazards with a Weibull baseline: shape t^(shape - 1) exp(x'b)."""

from __future__ import annotations

import numpy as np

from simexp.numerics.regression.matrices import WeightedGram, gram, inverse_and_inflation
from simexp.numerics.regression.newton import Replicates, Rule, Slope, climb
from simexp.numerics.regression.products import matvec, vecmat
from simexp.numerics.regression.results import Regression, first_message
from simexp.numerics.regression.risk_sets import NO_EVENTS
from simexp.numerics.regression.standardising import (
    COLLINEAR,
    LARGEST_INFLATION,
    Regressors,
    std_errors_of,
)
from simexp.values.arrays import Array
from simexp.values.outputs import Estimate, flag

_TOLERANCE = 1e-6
_NOT_POSITIVE = "a Weibull fit needs times above 0"
_NO_SHAPE = "the times are all equal, or the regressors fix them, so there is no shape to fit"
_NO_MAXIMUM = (
    "the regressors separate the events from the censored (as when an arm has none), or there "
    "are too few events, so the likelihood has no maximum"
)


def weibull(time: Array, event: Array, x: Regressors, shape: float | None) -> Regression:
    """With u = x'b + shape log t, the log-likelihood is sum d (u + log(shape / t)) - exp(u).

    That is concave in b and the shape together, so log t is one more regressor, unless `shape`
    fixes its coefficient. The other terms are `log_likelihood`, and the fitted `shape`.
    """
    present = np.ones(x.shape) if x.present is None else x.present.astype(float)
    is_not_positive = ((time <= 0) * present).any(axis=1)
    logs = np.log(np.where(time > 0, time, 1))
    columns = [*x.columns, logs] if shape is None else x.columns
    z, back = x._replace(columns=columns).standardised()
    weighted_gram, products = WeightedGram(z), gram(z, z)
    offset = logs * (shape or 0.0)
    rows, count, observed = x.rows(), event.sum(axis=1), matvec(z, event)

    def slope_at(beta: Array, some: Replicates) -> Slope:
        u = vecmat(beta, z[some]) + offset[some]
        hazards = np.exp(u) * present[some]
        value = np.vecdot(event[some], u) - hazards.sum(axis=1)
        score = observed[some] - matvec(z[some], hazards)
        information = weighted_gram.at(hazards, some)
        if shape is not None:
            return Slope(value + count[some] * np.log(shape), score, information)
        score[:, -1] += count[some] / beta[:, -1]
        information[:, -1, -1] += count[some] / beta[:, -1] ** 2
        value += count[some] * np.log(beta[:, -1] * back[some, -1, -1])
        return Slope(value, score, information)

    k = x.width
    design_inverse, own_inflation = inverse_and_inflation(products[:, :k, :k])
    inflation = inverse_and_inflation(products)[1]
    start = np.zeros(z.shape[:2])
    if shape is None:  # the log of an exponential has a standard deviation near 1
        start[:, -1] = np.sqrt(rows)
    u = np.where(present > 0, vecmat(start, z) + offset, -np.inf)
    largest = u.max(axis=1)
    level = np.log(count / np.exp(u - largest[:, None]).sum(axis=1)) - largest
    start[:, :k] = matvec(design_inverse, z[:, :k].sum(axis=2)) * level[:, None]
    tolerance = np.maximum(_TOLERANCE, 1e-14 * inflation) * np.sqrt(rows)
    is_wanted = (count > 0) & (inflation <= LARGEST_INFLATION)
    top = climb(slope_at, start, is_wanted, Rule(tolerance, count / rows))

    coefficients, std_errors = matvec(back, top.beta), std_errors_of(back, top.inverse)
    others = {"log_likelihood": Estimate(top.value - np.vecdot(event, logs))}
    if shape is None:
        others = {"shape": Estimate(coefficients[:, k], std_errors[:, k]), **others}
    error = first_message(
        flag(is_not_positive, _NOT_POSITIVE),
        flag(count == 0, NO_EVENTS),
        flag(own_inflation > LARGEST_INFLATION, COLLINEAR),
        flag(inflation > LARGEST_INFLATION, _NO_SHAPE),
        flag(~top.is_found, _NO_MAXIMUM),
    )
    return Regression(coefficients[:, :k], std_errors[:, :k], others=others, error=error)
