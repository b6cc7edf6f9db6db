"""Users' own measures, with a bootstrap Monte Carlo error."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from simexp.errors import ConfigError, describe
from simexp.formulas.formula import Formula
from simexp.summary.measures import MEASURES, Measure
from simexp.summary.sample import Sample
from simexp.values.outputs import NUMBERS

RESAMPLES = 200
MAX_RESAMPLE = 50_000
_COLUMNS = (*NUMBERS, "truth")


def _names(formula: Formula) -> list[str]:
    """The columns that a measure takes. A function of one other argument takes the estimates."""
    return [name for name in _COLUMNS if formula.uses(name)] or ["estimate"]


def check_measures(measures: Mapping[str, Formula]) -> None:
    for name, formula in measures.items():
        if name in MEASURES:
            raise ConfigError("is a built-in measure; choose another name", f"measures.{name}")
        if not callable(formula.source) or len(formula.names) > 1:
            formula.require(_COLUMNS, f"measures.{name}")


def evaluate(name: str, formula: Formula, sample: Sample) -> Measure | None:
    """The measure on the rows that have all its columns; None for a term that lacks one.

    Its error is the standard deviation of the measure over `RESAMPLES` bootstrap resamples.
    """
    found = {column: sample.finite(column) for column in _names(formula)}
    columns = {column: values for column, values in found.items() if values is not None}
    if len(columns) < len(found):
        return None
    usable = np.flatnonzero(~np.any([np.isnan(values) for values in columns.values()], axis=0))
    n = usable.size

    def at(rows: np.ndarray) -> float:
        value = np.asarray(formula.evaluate({k: v[rows] for k, v in columns.items()}), dtype=float)
        if value.size != 1:
            raise ValueError(f"a measure must give one number, not shape {value.shape}")
        return float(value.item())

    try:
        value = at(usable)
        # Past MAX_RESAMPLE rows, resample fewer and scale the error by the square root.
        rng, size = np.random.default_rng(0), min(n, MAX_RESAMPLE)
        again = [at(usable[rng.integers(n, size=size)]) for _ in range(RESAMPLES)] if n > 1 else []
    except Exception as error:
        return Measure(name, math.nan, math.nan, n, f"the measure failed: {describe(error)}")
    mcse = float(np.std(again, ddof=1)) * math.sqrt(size / n) if again else math.nan
    return Measure(name, value, mcse, n)
