"""An estimator's errors on data sets simulated from a model, for checkers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from simexp.calling.simulating import simulate
from simexp.fitting.fitter import Fitter
from simexp.interfaces.model import Model
from simexp.numerics.intervals import covers, own_or_normal, t_critical
from simexp.values.arrays import Array, Columns
from simexp.values.levels import STUDY_LEVEL, level_of
from simexp.values.outputs import NUMBERS, Estimate


class Trials(NamedTuple):
    """A term's results, with NaN where the fit failed or does not give them."""

    error: Array
    covers: Array
    p_value: Array


def trials(
    fitter: Fitter,
    model: Model,
    truth: Mapping[str, float],
    count: int,
    rng: np.random.Generator,
    like: Columns,
    level: float,
) -> dict[str, Trials]:
    """By term. `truth` adds to what the model knows. A missing interval is the normal one."""
    truth = {**fitter.estimator.truth(model), **truth}
    sized = [(block.size, fitter.many(block, rng)) for block in simulate(model, rng, count, like)]

    def gathered(term: str, field: str) -> Array:
        parts = [terms.get(term, {}).get(field, np.full(size, np.nan)) for size, terms in sized]
        return np.concatenate(parts)

    found = {}
    for term in dict.fromkeys(term for _, terms in sized for term in terms):
        x, s, low, high, p = (gathered(term, field) for field in NUMBERS)
        true = truth.get(term, np.nan)
        covered = covers(*own_or_normal(x, s, low, high, level), true)
        found[term] = Trials(np.where(np.isfinite(x), x - true, np.nan), covered, p)
    return found


def mean_test(
    values: Array, expected: float, is_share: bool, alternative: str = "two-sided"
) -> Estimate:
    """The mean of the values that are there, and the test that it is `expected`.

    The test is the exact binomial for a share, and otherwise Student's t.
    """
    values = values[~np.isnan(values)]
    mean, error = values.mean(), values.std(ddof=1) / math.sqrt(values.size)
    if is_share:
        exact = scipy.stats.binomtest(int(values.sum()), values.size, expected, alternative)
        ends = scipy.stats.binomtest(int(values.sum()), values.size).proportion_ci(level_of())
        return Estimate(mean, error, ends.low, ends.high, exact.pvalue)
    if error:
        t = float((mean - expected) / error)
    elif mean == expected:
        t = math.nan
    else:
        t = math.copysign(math.inf, mean - expected)
    below = 0.5 if math.isnan(t) else scipy.special.stdtr(values.size - 1, t)
    above = 0.5 if math.isnan(t) else scipy.special.stdtr(values.size - 1, -t)
    half = t_critical(values.size - 1, STUDY_LEVEL) * error
    p_value = {"less": below, "greater": above}.get(alternative, 2 * min(below, above))
    return Estimate(mean, error, mean - half, mean + half, p_value)
