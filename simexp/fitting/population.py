"""Population values of a distribution, for use as true values."""

from __future__ import annotations

import math

import numpy as np
import scipy

from simexp.interfaces.sampler import Moments, Sampler
from simexp.values.arrays import Array, Real


def population_quantile(sampler: Sampler | None, p: float) -> float | None:
    if sampler is None or not sampler.knows("quantile_at"):
        return None
    value = sampler.quantile_at(p)
    return None if np.ndim(value) else float(value)


def unique_quantile(sampler: Sampler | None, p: float) -> float | None:
    """NaN where the distribution function is flat at p, so that a whole range would do."""
    value = population_quantile(sampler, p)
    if sampler is None or value is None:
        return None
    tail = min(p, 1 - p)
    near, far = (
        float(sampler.quantile_at(p + step * tail) - sampler.quantile_at(p - step * tail))
        for step in (1e-9, 0.5)
    )
    return value if near <= 1e-3 * far or near <= 1e-14 * abs(value) else math.nan


def centre_of_symmetry(sampler: Sampler) -> float:
    """NaN unless the distribution is known to be symmetric."""
    centre = unique_quantile(sampler, 0.5)
    if centre is None:
        return math.nan
    u = np.array([1e-6, 1e-3, 0.05, 0.2, 0.4])
    below, above = centre - sampler.quantile_at(u), sampler.upper_quantile_at(u) - centre
    return centre if np.allclose(below, above, rtol=1e-6, atol=0) else math.nan


def population_values(sampler: Sampler | None) -> dict[str, float]:
    """The `mean`, `median` and `variance`, as far as they exist and are known.

    A median that is not unique is NaN.
    """
    if sampler is None:
        return {}
    values = {**sampler.moments()._asdict(), "median": unique_quantile(sampler, 0.5)}
    numbers = {term: float(v) for term, v in values.items() if v is not None and np.ndim(v) == 0}
    return {term: value for term, value in numbers.items() if not math.isinf(value)}


def population_trimmed_mean(sampler: Sampler | None, fraction: float) -> float | None:
    """The mean of the quantile function between `fraction` and 1 - `fraction`."""
    median = population_quantile(sampler, 0.5)
    if fraction == 0:
        return population_values(sampler).get("mean")
    if sampler is None or median is None:
        return None
    low, high = (float(sampler.quantile_at(p)) for p in (fraction, 1 - fraction))
    if sampler.discrete:
        values = np.unique(sampler.quantile_at(np.linspace(fraction, 1 - fraction, 2**14)))
        masses = np.diff(np.clip(sampler.cdf_at(values), fraction, 1 - fraction), prepend=fraction)
        return float(values @ masses / (1 - 2 * fraction))

    def excess(u: float) -> float:  # folded about the median, so that symmetry gives exactly 0
        return float(sampler.quantile_at(u) + sampler.upper_quantile_at(u) - 2 * median)

    tolerance = 1e-11 * (high - low)
    area = scipy.integrate.quad(excess, fraction, 0.5, epsabs=tolerance, full_output=1)[0]
    return median + float(area) / (1 - 2 * fraction)


def moments_by_quantiles(sampler: Sampler) -> Moments:
    """The mean and variance by integrating the quantile function, where that settles."""
    centre = float(sampler.quantile_at(0.5))
    spread = float(sampler.quantile_at(0.75) - sampler.quantile_at(0.25)) or 1.0

    def moment(power: int) -> float | None:
        def folded(u: Array) -> Real:
            sides = (sampler.quantile_at(u), sampler.upper_quantile_at(u))
            return sum(((side - centre) / spread) ** power for side in sides)

        found = scipy.integrate.tanhsinh(folded, 0, 0.5, atol=1e-9, rtol=1e-9)
        return float(found.integral) if found.error < 1e-6 else None

    first, second = moment(1), moment(2)
    if first is None:
        return Moments()
    variance = None if second is None else (second - first * first) * spread * spread
    return Moments(centre + first * spread, variance)
