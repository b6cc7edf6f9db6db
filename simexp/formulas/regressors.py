"""Responses and regressors, named by columns or by formulas of columns."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simexp.errors import ConfigError, StudyError
from simexp.formulas.formula import Formula
from simexp.numerics.labelled_rows import label_numbers
from simexp.values.arrays import Array, Columns
from simexp.values.datasets import column, find_name
from simexp.values.outputs import CHAIN_COLUMN

INTERCEPT = "intercept"


def formula_inputs(
    formula: Formula, data: Mapping[str, Array], others: Mapping[str, Any]
) -> dict[str, Any]:
    """The columns that a formula names, whatever their letter case, and the `others`."""
    names = [*formula.names, *(name for name in data if formula.uses(name))]
    return {**{name: column(data, name) for name in names if name not in others}, **others}


def text_inputs(formula: Formula, data: Mapping[str, Array], compared: bool = False) -> Columns:
    """The columns that are not numbers, but that it takes as groups' labels, or may compare."""
    names = formula.names if compared and formula.compares_text else formula.label_names
    texts = {}
    for name in names:
        found = find_name(name, data)
        if found is not None and np.asarray(data[found]).dtype.kind not in "fiub":
            try:
                column(data, found)
            except StudyError:
                texts[name] = np.asarray(data[found])
    return texts


@functools.lru_cache(maxsize=256)
def _formula(text: str) -> Formula | None:
    try:
        return None if text.isidentifier() else Formula(text)
    except ConfigError:
        return None


def names_in(text: str) -> list[str]:
    """The columns that a column's name or a formula refers to, in lower case."""
    formula = _formula(text)
    return [name.casefold() for name in (formula.names if formula else [text])]


def takes_lags(text: str) -> bool:
    """Whether a formula relates each row to those before it."""
    formula = _formula(text)
    return formula is not None and formula.is_serial


def is_undefined(data: Columns, text: str, values: Array) -> Array | np.bool | bool:
    """For each data set, whether a formula's `values` are NaN in a row that has what it needs."""
    formula = None if find_name(text, data) else _formula(text)
    if formula is None or formula.is_serial or "where" in formula.calls:  # that blanks on purpose
        return False
    undefined = np.isnan(values)
    if undefined.any():
        for x in formula_inputs(formula, data, text_inputs(formula, data, True)).values():
            undefined &= ~np.isnan(label_numbers(x))
    return undefined.any(axis=-1)


def variable(data: Columns, text: str) -> Array:
    """The column of this name, or else the formula's value."""
    formula = None if find_name(text, data) else _formula(text)
    if formula is None:
        return column(data, text)
    inputs = formula_inputs(formula, data, text_inputs(formula, data, True))
    return np.broadcast_to(formula.evaluate(inputs), next(iter(data.values())).shape)


def regressor_names(data: Columns, regressors: Sequence[str] | None, *taken: str) -> list[str]:
    """Those given, or else every column that is not taken."""
    if regressors is None:
        used = [name for formula in filter(None, map(_formula, taken)) for name in formula.names]
        left_out = {find_name(name, data) for name in (*taken, *used)}
        regressors = [name for name in data if name not in (*left_out, CHAIN_COLUMN)]
    if len({INTERCEPT, "sigma", "rho", "log_likelihood", *regressors}) < len(regressors) + 4:
        raise StudyError(
            f"the regressors {', '.join(regressors)} repeat a name, or take that of another term"
        )
    return list(regressors)


def predictor(data: Columns, fit: Mapping[str, Array], names: Sequence[str]) -> Array:
    """A block's linear predictor."""
    slopes = sum(fit[name][:, None] * variable(data, name) for name in names)
    return np.asarray(slopes + (fit[INTERCEPT][:, None] if INTERCEPT in fit else 0))


def design_matrix(
    data: Columns, response: str, names: Sequence[str], intercept: bool
) -> tuple[Array, Array, Array]:
    """The response and regressors on the complete rows of one data set, and which those are."""
    y = variable(data, response)
    columns = [variable(data, name) for name in names]
    if intercept:
        columns.insert(0, np.ones(len(y)))
    x = np.column_stack(columns)
    complete = ~np.isnan(y + x.sum(axis=1))
    return y[complete], x[complete], complete
