"""Users' own measures, with a bootstrap Monte Carlo error."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.outputs import NUMBERS
from simexp.errors import ConfigError, describe
from simexp.expressions.formula import Formula
from simexp.summary.measures import RELEASED_MEASURES, Measure
from simexp.summary.sample import Sample

RESAMPLES = 200
SIZES = (2000, 10_000, 50_000)
"""The sizes of resample that are tried in turn."""
_OFF_CENTRE = 0.3
_VALUES_AT_A_TIME = 2**16
_COLUMNS = (*NUMBERS, "truth")
_PROGRAMMING_ERRORS = (TypeError, NameError, AttributeError, ImportError)
"""The errors that show a mistake in a function, rather than numbers that do not suit it."""


class _NotOneNumber(ValueError):
    pass


def columns_of(formula: Formula) -> list[str]:
    """The columns that a measure takes. A function of one other argument takes the estimates."""
    return [name for name in _COLUMNS if formula.uses(name)] or ["estimate"]


def check_measures(measures: Mapping[str, Formula]) -> None:
    for name, formula in measures.items():
        if name in RELEASED_MEASURES:
            raise ConfigError("is a built-in measure; choose another name", f"measures.{name}")
        if not callable(formula.source) or len(formula.names) > 1:
            formula.require(_COLUMNS, f"measures.{name}")
        _dry_run(name, formula)


def _dry_run(name: str, formula: Formula) -> None:
    """Refuse a measure that fails on made-up rows. A function's numerical failures are excused."""
    x = np.random.default_rng(0).permutation(np.linspace(-2, 3, 500))
    made_up = {
        "estimate": x,
        "std_error": 1 + np.abs(x) / 10,
        "conf_low": x - 2,
        "conf_high": x + 2,
        "p_value": np.exp(-x * x),
        "truth": np.full(x.size, 0.5),
    }
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            _evaluate(formula, {column: made_up[column] for column in columns_of(formula)})
    except _NotOneNumber as error:
        raise ConfigError(str(error), f"measures.{name}") from None
    except Exception as error:
        if not callable(formula.source) or isinstance(error, _PROGRAMMING_ERRORS):
            problem = f"cannot be computed: {describe(error)}"
            raise ConfigError(problem, f"measures.{name}") from None


def _evaluate(formula: Formula, columns: Columns) -> float:
    output = formula.evaluate(columns)
    if output is None or isinstance(output, str | Mapping):
        raise _NotOneNumber(f"must give one number, not {type(output).__name__}")
    value = np.asarray(output, dtype=float)
    if value.size != 1:
        rule = "must give one number for all the replicates, as mean(...) does"
        raise _NotOneNumber(f"{rule}, not {value.size}")
    return float(value.item())


def custom_measures(measures: Mapping[str, Formula], sample: Sample) -> Iterator[Measure]:
    """The user's measures, each on the rows that have all its columns, if the term has them."""
    for name, formula in measures.items():
        found = {column: sample.finite(column) for column in columns_of(formula)}
        columns = {column: values for column, values in found.items() if values is not None}
        if len(columns) < len(found):
            continue
        usable = np.flatnonzero(~np.any([np.isnan(values) for values in columns.values()], axis=0))
        try:
            value = _evaluate(formula, {key: values[usable] for key, values in columns.items()})
            yield Measure(
                name, value, _bootstrap_error(formula, columns, usable, value), usable.size
            )
        except Exception as error:
            note = f"the measure failed: {describe(error)}"
            yield Measure(name, math.nan, math.nan, usable.size, note)


def _bootstrap_error(formula: Formula, columns: Columns, usable: Array, value: float) -> float:
    """The m-out-of-n bootstrap error: the sd over resamples of m of the n rows, times sqrt(m / n).

    That needs the measure to be about the same at m rows as at n, as a far quantile is not. So m
    grows while the resamples centre away from the value.
    """
    n = usable.size
    if n < 2:
        return math.nan
    for most in SIZES:
        size = min(n, most)
        resampled = np.concatenate(list(_bootstrap_values(formula, columns, usable, size)))
        sd = float(resampled.std(ddof=1))
        if size == n or abs(resampled.mean() - value) <= _OFF_CENTRE * sd:
            break
    return sd * math.sqrt(size / n)


def _bootstrap_values(
    formula: Formula, columns: Columns, usable: Array, size: int
) -> Iterator[Array]:
    """The measure on each resample. A formula takes several at once, one in each row."""
    rng, most = np.random.default_rng(0), max(_VALUES_AT_A_TIME // size, 1)
    for start in range(0, RESAMPLES, most):
        count = min(most, RESAMPLES - start)
        rows = usable[rng.integers(usable.size, size=(count, size))]
        block = {key: values[rows] for key, values in columns.items()}
        if formula.reduces and np.shape(values := formula.evaluate(block)) == (count, 1):
            yield np.asarray(values[:, 0], dtype=float)
        else:
            singles = ({key: x[row] for key, x in block.items()} for row in range(count))
            yield np.array([_evaluate(formula, single) for single in singles])
