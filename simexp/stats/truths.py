"""True values: a distribution's own, and a pilot test of those that a model only names.

A parameter called `mean` need not be the mean of the column that is averaged. So the estimator is
tried on large samples from the model, and the value is its truth only if the estimates agree.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from simexp.base.arrays import Array, Columns, Real
from simexp.base.datasets import Block
from simexp.base.methods import Estimator, Traits
from simexp.base.model import Model
from simexp.base.outputs import CHAIN_COLUMN
from simexp.base.sampler import Moments, Sampler
from simexp.stats.simulation.fitter import Fitter
from simexp.stats.simulation.simulating import simulate

WITHHELD = math.nan
"""Stands for a truth that the model seems to offer, but that may not be this term's."""
_SAMPLES = 32
_ROWS = 2**13
_ERRORS = 6
"""How many Monte Carlo standard errors the pilot's mean may lie from a claimed value."""


def _population_quantile(sampler: Sampler | None, p: float) -> float | None:
    if sampler is None or not sampler.knows("quantile_at"):
        return None
    value = sampler.quantile_at(p)
    return None if np.ndim(value) else float(value)


def unique_quantile(sampler: Sampler | None, p: float) -> float | None:
    """The p quantile; NaN if the distribution function is flat at p, and None if unknown."""
    value = _population_quantile(sampler, p)
    if sampler is None or value is None:
        return None
    tail = min(p, 1 - p)
    near, far = (
        float(sampler.quantile_at(p + step * tail) - sampler.quantile_at(p - step * tail))
        for step in (1e-9, 0.5)
    )
    return value if near <= 1e-3 * far or near <= 1e-14 * abs(value) else math.nan


def centre_of_symmetry(sampler: Sampler) -> float:
    """The median, if the quantiles are symmetric about it; otherwise NaN."""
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
    median = _population_quantile(sampler, 0.5)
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
    """The mean and variance, from E X^k = the integral of Q(u)^k over (0, 1).

    Q is the quantile function. A moment is None where the quadrature does not converge.
    """
    centre = float(sampler.quantile_at(0.5))
    iqr = float(sampler.quantile_at(0.75) - sampler.quantile_at(0.25)) or 1.0

    def moment(power: int) -> float | None:
        def folded(u: Array) -> Real:
            sides = (sampler.quantile_at(u), sampler.upper_quantile_at(u))
            return sum(((side - centre) / iqr) ** power for side in sides)

        found = scipy.integrate.tanhsinh(folded, 0, 0.5, atol=1e-9, rtol=1e-9)
        return float(found.integral) if found.error < 1e-6 else None

    first, second = moment(1), moment(2)
    if first is None:
        return Moments()
    variance = None if second is None else (second - first * first) * iqr * iqr
    return Moments(centre + first * iqr, variance)


def pooled_samples(model: Model, each: int, labels: Sequence[str] = ()) -> list[Columns]:
    """The pilot's data sets, each made by joining `each` of the model's own. The seed is fixed.

    The columns in `labels`, such as clusters, are renumbered so that the parts share no label.
    """
    rng, samples = np.random.default_rng(0), []
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        blocks = list(simulate(model, rng, _SAMPLES * each))
    singles = [(block, row) for block in blocks for row in range(block.size)]
    names = [name for name in blocks[0].data if name != CHAIN_COLUMN]
    for first in range(0, len(singles), each):
        group = singles[first : first + each]
        sample = {}
        for name in names:
            parts = [_rows(*one, name) for one in group]
            is_label = any(name.casefold() == label.casefold() for label in labels)
            sample[name] = _numbered_apart(parts) if is_label else np.concatenate(parts)
        samples.append(sample)
    return samples


def _numbered_apart(parts: Sequence[Array]) -> Array:
    numbered = []
    for place, part in enumerate(parts):
        codes = np.unique(part, return_inverse=True)[1] * len(parts) + place
        numbered.append(np.where(part == part, codes, np.nan))
    return np.concatenate(numbered)


def _rows(block: Block, row: int, name: str) -> Array:
    values = np.atleast_1d(block.data[name][row])
    return values if block.keep is None else values[block.keep[row]]


def finds(estimator: Estimator, samples: list[Columns], claims: Mapping[str, float]) -> set[str]:
    """The terms whose mean estimate over `samples` is within Monte Carlo error of the claim."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        fitter, rng = Fitter(estimator, samples[0]), np.random.default_rng(0)
        estimates = np.concatenate(
            [fitter.estimates(Block.of(sample), list(claims), rng) for sample in samples]
        )
    agreeing = set()
    for (term, value), own in zip(claims.items(), estimates.T, strict=True):
        rounding = 1e-9 * abs(value)
        allowed = _ERRORS * own.std(ddof=1) / math.sqrt(own.size) + rounding
        # Under a heavy tail that allows anything, so the estimates must also lie on both sides.
        one_side = max((own > value + rounding).sum(), (own < value - rounding).sum())
        if abs(own.mean() - value) <= allowed and one_side < own.size - 1:
            agreeing.add(term)
    return agreeing


def confirmed(
    estimator: Estimator, model: Model, claims: Mapping[str, float], population: Model | None = None
) -> dict[str, float]:
    """The claims (term -> value), with `WITHHELD` for those that the pilot rejects."""
    population = population or model._population
    if not claims or population is None:
        return dict(claims)
    try:
        each = min(max(_ROWS // population.values_per_replicate, 1), 1024)
        labels = Traits.of(estimator).groups
        # Series cannot be joined end to end, nor can groups that a formula makes.
        if Traits.of(estimator).serial or not all(label.isidentifier() for label in labels):
            each = 1
        agreeing = finds(estimator, pooled_samples(population, each, labels), claims)
    except Exception:  # the run itself will show what is wrong
        return dict(claims)
    return {term: value if term in agreeing else WITHHELD for term, value in claims.items()}
