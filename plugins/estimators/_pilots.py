"""Whether a value that a model states by name is the one that an estimator aims at.

A parameter called `mean` need not be the mean of the column that is averaged. The estimator is
tried on large samples from the whole population, and the value stands only if it finds it.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping

import numpy as np

from simexp import Array, Columns, Estimator, Model
from simexp.toolkit import CHAIN_COLUMN, Block, Fitter, simulate

WITHHELD = math.nan
"""In place of a truth that the model seems to offer, but that is not known to be this term's."""

SAMPLES = 32
_ROWS = 2**13
_ERRORS = 6


def pooled_samples(model: Model, each: int) -> list[Columns]:
    """`SAMPLES` data sets, each made of `each` of the model's own, end to end."""
    rng, samples = np.random.default_rng(0), []
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        blocks = list(simulate(model, rng, SAMPLES * each))
    singles = [(block, row) for block in blocks for row in range(block.size)]
    names = [name for name in blocks[0].data if name != CHAIN_COLUMN]
    for first in range(0, len(singles), each):
        group = singles[first : first + each]
        samples.append(
            {name: np.concatenate([_rows(*one, name) for one in group]) for name in names}
        )
    return samples


def _rows(block: Block, row: int, name: str) -> Array:
    values = np.atleast_1d(block.data[name][row])
    return values if block.keep is None else values[block.keep[row]]


def finds(estimator: Estimator, samples: list[Columns], claims: Mapping[str, float]) -> set[str]:
    """The terms whose estimates agree with the claimed values, within their Monte Carlo error."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        fitter = Fitter(estimator, samples[0])
        estimates = np.concatenate(
            [fitter.estimates(Block.of(sample), list(claims), None) for sample in samples]
        )
    agreeing = set()
    for (term, value), found in zip(claims.items(), estimates.T, strict=True):
        slack = 1e-9 * abs(value)
        allowed = _ERRORS * found.std(ddof=1) / math.sqrt(found.size) + slack
        # Under a heavy tail that allows anything, so the estimates must also lie on both sides.
        one_side = max((found > value + slack).sum(), (found < value - slack).sum())
        if abs(found.mean() - value) <= allowed and one_side < found.size - 1:
            agreeing.add(term)
    return agreeing


def confirmed(
    estimator: Estimator, model: Model, claims: Mapping[str, float], population: Model | None = None
) -> dict[str, float]:
    """The claims about a model's population, with those that do not hold `WITHHELD`."""
    population = population or model._population
    if not claims or population is None:
        return dict(claims)
    try:
        # Series cannot be joined end to end.
        each = 1 if estimator._is_serial else max(_ROWS // population.values_per_replicate, 1)
        agreeing = finds(estimator, pooled_samples(population, min(each, 1024)), claims)
    except Exception:  # the run itself will show what is wrong
        return dict(claims)
    return {term: value if term in agreeing else WITHHELD for term, value in claims.items()}
