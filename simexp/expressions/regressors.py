"""Responses and regressors, named by columns or by formulas of columns."""

from __future__ import annotations

import functools
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.datasets import column, find_name
from simexp.base.outputs import CHAIN_COLUMN
from simexp.base.row_layout import label_numbers
from simexp.errors import ConfigError, SimexpWarning, StudyError
from simexp.expressions.formula import Formula

INTERCEPT = "intercept"


def formula_inputs(
    formula: Formula, data: Mapping[str, Array], others: Mapping[str, object]
) -> dict[str, Any]:
    """The columns that a formula names, whatever their letter case, and the `others`."""
    warn_of_misread_names(formula, data)
    names = [*formula.names, *(name for name in data if formula.uses(name))]
    return {**{name: column(data, name) for name in names if name not in others}, **others}


def warn_of_misread_names(formula: Formula, columns: Collection[str]) -> None:
    """Warn where a column's name in a formula is read as a constant or as arithmetic."""
    text = formula.source if isinstance(formula.source, str) else ""
    for name in columns:
        if name.lower() in formula.constants and name.lower() not in columns:
            message = f"in {text}, {name.lower()} is the constant; for the column, write {name}"
        elif not name.isidentifier() and _is_bare(name, text):
            message = f"in {text}, {name} is not read as a name; for the column, write `{name}`"
        else:
            continue
        warnings.warn(message, SimexpWarning, stacklevel=2)


def _is_bare(name: str, text: str) -> bool:
    """Whether a name such as Mkt-RF or 2020 stands in the text outside backticks and quotes."""
    if not (name[:1].isalpha() or re.fullmatch(r"\d{4}", name)) or name[0] not in text:
        return False
    outside = re.sub(r"`[^`]*`|'[^']*'", " ", text)
    spaced = r"\s*".join(map(re.escape, re.findall(r"\w+|\S", name)))
    return bool(re.search(rf"(?<![\w.]){spaced}(?![\w.])", outside))


def text_inputs(formula: Formula, data: Mapping[str, Array], compared: bool = False) -> Columns:
    """The text columns that a formula takes as groups' labels, or, if `compared`, compares."""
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
        if not (text.isidentifier() or find_name(text, data)):
            _refuse_formula(text)
        return column(data, text)
    inputs = formula_inputs(formula, data, text_inputs(formula, data, True))
    return np.broadcast_to(formula.evaluate(inputs), next(iter(data.values())).shape)


def _refuse_formula(text: str) -> None:
    """If it was meant as a formula, say what is wrong with it, and not that it is no column."""
    try:
        if re.search(r"[()*<>=`]", text):
            Formula(text)
    except ConfigError as error:
        raise StudyError(f"{text} is neither a column nor a formula: {error}") from None


def regressor_names(data: Columns, regressors: Sequence[str] | None, *taken: str) -> list[str]:
    """The `regressors`; if None, every column that the `taken` names or formulas do not use."""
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
    """The linear predictor (replicates, rows), from `fit`: term -> coefficients (replicates,)."""
    slopes = sum(fit[name][:, None] * variable(data, name) for name in names)
    return np.asarray(slopes + (fit[INTERCEPT][:, None] if INTERCEPT in fit else 0))


def design_matrix(
    data: Columns, response: str, names: Sequence[str], intercept: bool
) -> tuple[Array, Array, Array]:
    """y (m,) and X (m, k) on one data set's m complete rows, and the mask (rows,) of those."""
    y = variable(data, response)
    columns = [variable(data, name) for name in names]
    if intercept:
        columns.insert(0, np.ones(len(y)))
    x = np.column_stack(columns)
    complete = ~np.isnan(y + x.sum(axis=1))
    return y[complete], x[complete], complete
