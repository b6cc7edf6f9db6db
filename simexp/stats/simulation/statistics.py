"""Summary statistics of data sets, for matching moments and for checking models."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.datasets import Block, ColumnsWithForm, as_block, column, rectangles
from simexp.base.notation import Notation, parse
from simexp.base.parameters import signature_of
from simexp.base.plain_functions import function_name
from simexp.base.registry import Registry
from simexp.base.row_layout import label_numbers
from simexp.errors import ConfigError, StudyError
from simexp.expressions.formula import Formula
from simexp.expressions.functions import BY_GROUP, REDUCING, after_lags, over_present, sharing_work
from simexp.expressions.regressors import formula_inputs, text_inputs

RESIDUAL = "residual"
_ONLY = "only_column"


class Statistic:
    """A formula of a data set's columns, or a plain function of the data set.

    A formula that gives a value for each row is averaged. Where the data has one column, `mean`
    or `quantile(0.9)` is enough. Rows that miss a value in the formula's columns are left out,
    except that `isnan` sees them, and that lags and groups are taken before they go.
    """

    def __init__(self, written: Any) -> None:
        self.written = written
        self.formula: Formula | None = None
        if callable(written):
            self.label, self._arguments = function_name(written), list(signature_of(written))
            return
        if not isinstance(written, str):
            raise ConfigError.about("", written, "must be a formula or a function")
        self.label, (text, tree) = written, parse(written)
        match tree:
            case ast.Name(name) if name in REDUCING:
                text = f"{name}({_ONLY})"
            case ast.Call(ast.Name(name), [ast.Constant(value)]) if name in REDUCING:
                text = f"{name}({_ONLY}, {value!r})"
        self.formula = Formula(text)

    @property
    def uses_residuals(self) -> bool:
        return self.formula.uses(RESIDUAL) if self.formula else RESIDUAL in self._arguments

    def of(self, block: Block, like: Columns, whole: set[int] | None = None) -> Array:
        """The statistic of each data set, (data sets,). `like` is the observed data.

        `whole` caches the ids of the block's columns that have no missing values.
        """
        if self.formula is None:
            return self._by_function(block, like)
        observed = {name: x for name, x in block.data.items() if name != RESIDUAL}
        only = {_ONLY: column(observed, None)} if self.formula.uses(_ONLY) else {}
        inputs = formula_inputs(
            self.formula, block.data, {**text_inputs(self.formula, block.data, True), **only}
        )
        keep = block.keep
        if not all(
            _is_complete(x, block, set() if whole is None else whole) for x in inputs.values()
        ):
            if self.formula.is_serial or self.formula.calls & {"isnan", *BY_GROUP}:
                return _across_gaps(self.formula, inputs, block)
            complete = ~np.any([np.isnan(label_numbers(x)) for x in inputs.values()], axis=0)
            keep = complete if keep is None else keep & complete
        values = np.full(block.size, np.nan)
        for rows, part in rectangles(inputs, keep):
            if all(x.size for x in part.values()):
                found = np.atleast_2d(self.formula.evaluate(part))
                if self.formula.shifts_rows:
                    (found,) = after_lags(found)
                values[slice(None) if rows is None else rows] = found.mean(-1)
        return values

    def _by_function(self, block: Block, like: Columns) -> Array:
        """A function gets the data set, in the form that it came in, and `residual` if it asks."""

        def call(data: Columns, is_block: bool) -> Array:
            columns = {name: np.array(x) for name, x in data.items() if name != RESIDUAL}
            given = like.like(columns, is_block) if isinstance(like, ColumnsWithForm) else columns
            if not self.uses_residuals:
                return self.written(given)
            residual = column(data, RESIDUAL)
            if self._arguments[0] == RESIDUAL:
                return self.written(residual)
            return self.written(given, residual=residual)

        values: list[Array] | Array
        if not hasattr(self.written, "simexp_block"):
            values = [call(block.data_set(row), False) for row in range(block.size)]
        elif block.keep is None:
            values = call(block.data, True)
        else:
            values = [call(as_block(block.data_set(row)), True)[0] for row in range(block.size)]
        try:
            return np.asarray(values, dtype=float).reshape(block.size)
        except (TypeError, ValueError):
            raise StudyError(
                f"the statistic {self.label} must give one number for a data set"
            ) from None


def _is_complete(x: Array, block: Block, known: set[int]) -> bool:
    if id(x) in known:
        return True
    if x.dtype.kind != "f" or (x.size and np.isnan(x.min())):
        return False
    if any(x is own for own in block.data.values()):
        known.add(id(x))
    return True


def _across_gaps(formula: Formula, inputs: Columns, block: Block) -> Array:
    formula, values = formula.across_gaps(), np.full(block.size, np.nan)
    average = over_present(lambda x: x.mean(-1))
    for rows, part in rectangles(inputs, block.keep):
        if all(x.size for x in part.values()):
            found = np.atleast_2d(formula.evaluate(part))
            values[slice(None) if rows is None else rows] = average(found)
    return values


class Statistics(Notation):
    """A list of statistics, or a mapping from labels to them."""

    def __init__(self, written: Any) -> None:
        self.written = written
        if isinstance(written, Mapping):
            pairs = list(written.items())
        elif isinstance(written, list | tuple):
            pairs = [(None, item) for item in written]
        else:
            pairs = [(None, written)]
        self.items: dict[str, Statistic] = {}
        for position, (label, item) in enumerate(pairs):
            try:
                statistic = Statistic(item)
            except ConfigError as error:
                raise error.under(str(position if label is None else label)) from None
            label = str(label or statistic.label)
            if label in self.items:
                raise ConfigError(
                    f"lists {label!r} twice; give each a label, as in {{a: ..., b: ...}}"
                )
            self.items[label] = statistic

    @classmethod
    def from_config(cls, value: object, registry: Registry | None) -> Self:
        return cls(value)

    def to_config(self) -> object:
        return self.written

    def identity(self) -> object:
        return {label: s.formula or s.written for label, s in self.items.items()}

    def __len__(self) -> int:
        return len(self.items)

    def of(self, block: Block, like: Columns) -> Array:
        """Each data set's statistics, (data sets, statistics). `like` is the observed data."""
        whole: set[int] = set()
        with sharing_work():
            values = [statistic.of(block, like, whole) for statistic in self.items.values()]
        return np.column_stack(values)

    def observed(self, data: Columns, block: Block | None = None) -> Array:
        """The statistics of the data, (statistics,). It raises ValueError if one is not finite."""
        values = self.of(block or Block.of(data), data)[0]
        if not np.isfinite(values).all():
            raise ValueError(
                f"the statistic {list(self.items)[np.argmin(np.isfinite(values))]} is not "
                "finite on the data"
            )
        return values
