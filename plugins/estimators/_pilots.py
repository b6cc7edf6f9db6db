"""Whether a value that a model states by name is the one that an estimator aims at.

A parameter called `mean` need not be the mean of the column that is averaged. The estimator is
tried on large samples from the whole population, and the value stands only if it finds it.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from simexp import Array, Columns, Estimator, Model
from simexp.toolkit import CHAIN_COLUMN, Block, Fitter, simulate

WITHHELD = math.nan
"""In place of a truth that the model seems to offer, but that is not known to be this term's."""

SAMPLES = 32
_ROWS = 2**13
_ERRORS = 6


def pooled_samples(model: Model, each: int, labels: Sequence[str] = ()) -> list[Columns]:
    """`SAMPLES` data sets, each made of `each` of the model's own, end to end.

    The `labels`, such as clusters, are made distinct between those.
    """
    rng, samples = np.random.default_rng(0), []
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        blocks = list(simulate(model, rng, SAMPLES * each))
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
    """The terms whose estimates agree with the claimed values, within their Monte Carlo error."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        fitter, rng = Fitter(estimator, samples[0]), np.random.default_rng(0)
        estimates = np.concatenate(
            [fitter.estimates(Block.of(sample), list(claims), rng) for sample in samples]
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
        each = min(max(_ROWS // population.values_per_replicate, 1), 1024)
        labels = estimator._labels
        # Series cannot be joined end to end, nor can groups that a formula makes.
        if estimator._is_serial or not all(label.isidentifier() for label in labels):
            each = 1
        agreeing = finds(estimator, pooled_samples(population, each, labels), claims)
    except Exception:  # the run itself will show what is wrong
        return dict(claims)
    return {term: value if term in agreeing else WITHHELD for term, value in claims.items()}
