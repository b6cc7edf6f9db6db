"""Calling any method on one data set or on a block, whichever it was written for."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from simexp.calling.foreign_results import terms_of
from simexp.interfaces.methods import Estimator, Method
from simexp.interfaces.model import Model
from simexp.interfaces.parameters import signature_of
from simexp.interfaces.plain_functions import FunctionPlugin
from simexp.values import written
from simexp.values.arrays import Array, Columns, DataSet
from simexp.values.charts import Chart, Illustrated
from simexp.values.datasets import (
    Formed,
    as_block,
    as_columns,
    copied,
    rectangles,
    with_own_objects,
    without,
)
from simexp.values.levels import at_level, level_of
from simexp.values.terms import (
    BlockTerms,
    Fields,
    ReplicateTerms,
    block_terms,
    scatter,
)

_ENTRY = {"estimator": "estimate", "checker": "check", "integrator": "integrate"}


class Caller:
    """A method, with what it asks for worked out once.

    A plain function gets the data as the model returned it; a class gets a dict of columns.
    """

    def __init__(self, method: Method, model: Model | None = None) -> None:
        self.method = method
        self.in_blocks = method.in_blocks
        self._raw = isinstance(method, FunctionPlugin)
        self._entry: Callable[..., Any] = getattr(method, _ENTRY[method.kind])
        if isinstance(method, FunctionPlugin):
            self._entry = functools.partial(method.function, **method.keywords)
        names = signature_of(self._entry)
        self._level = method._own_level
        self._on_data = method.kind != "integrator"
        self._hidden = () if self._raw else written.current().unnamed
        self.wants_rng = "rng" in names and not self.in_blocks
        self._context = {"model": model} if method.kind == "checker" and "model" in names else {}

    def on_replicate(
        self, data: DataSet, rng: np.random.Generator | None, with_charts: bool = False
    ) -> ReplicateTerms:
        if self._hidden:
            data = without(data, self._hidden)
        if self.in_blocks:
            terms = self.on_block(as_block(copied(data)), 1)
            return {term: _first_row(given) for term, given in terms.items()}
        if self._on_data:
            data = copied(data) if self._raw else Formed(data)
        output = self.call(data, rng)
        if self._level is None:
            checked = terms_of(output)
        else:
            with at_level(self._level):
                checked = terms_of(output)
        if with_charts and isinstance(output, Illustrated):
            checked |= {f"chart of {chart.title}": chart for chart in output.charts()}
        return checked

    def call(self, data: DataSet, rng: np.random.Generator | None) -> Any:
        """The method's own output for one replicate, on the data itself and not a copy."""
        if self.wants_rng:
            return self._entry(data, rng=rng, **self._context)
        return self._entry(data, **self._context)

    def on_block(
        self, data: DataSet, size: int, keep: Array | None = None, points: bool = False
    ) -> BlockTerms:
        """For a method written for blocks. With `points`, it may give the estimates alone."""
        if keep is not None and isinstance(self.method, Estimator) and self.method._takes_keep:
            return block_terms(self.method._estimate_kept(as_columns(data), keep), size)
        estimate = getattr(self.method, "point_block" if points else "estimate_block")
        pieces = []
        for rows, part in rectangles(data, keep):
            own = part if self._raw and isinstance(part, np.ndarray) else as_columns(part)
            output = estimate(with_own_objects(own))
            with at_level(self._level or level_of()):
                terms = block_terms(output, size if rows is None else rows.size)
            if rows is None:
                return terms
            pieces.append((rows, terms))
        return dict(scatter(pieces, size))


def _first_row(given: Columns | Chart) -> Fields | Chart:
    if isinstance(given, Chart):
        return given
    return {field: values[0] for field, values in given.items()}
