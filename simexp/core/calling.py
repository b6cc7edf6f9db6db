"""Calling any method on one data set or on a block, whichever it was written for."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from simexp.core.charts import Chart
from simexp.core.datasets import Formed, as_block, as_columns, copied, rectangles, with_own_objects
from simexp.core.functions import FunctionPlugin
from simexp.core.methods import Method
from simexp.core.model import Model
from simexp.core.outputs import Array
from simexp.core.parameters import signature_of
from simexp.core.results import block_terms, replicate_terms, scatter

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
        self._on_data = method.kind != "integrator"
        self.wants_rng = "rng" in names and not self.in_blocks
        self._context = {"model": model} if method.kind == "checker" and "model" in names else {}

    def on_replicate(self, data: Any, rng: np.random.Generator | None) -> dict[str, Any]:
        """term -> {field: value}, or term -> chart."""
        if self.in_blocks:
            return {
                term: given if isinstance(given, Chart) else {k: v[0] for k, v in given.items()}
                for term, given in self.on_block(as_block(copied(data)), 1).items()
            }
        if self._on_data:
            data = copied(data) if self._raw else Formed(data)
        return replicate_terms(self.call(data, rng))

    def call(self, data: Any, rng: np.random.Generator | None) -> Any:
        """The method's own output for one replicate, on the data itself and not a copy."""
        if self.wants_rng:
            return self._entry(data, rng=rng, **self._context)
        return self._entry(data, **self._context)

    def on_block(
        self, data: Any, size: int, keep: Array | None = None, points: bool = False
    ) -> dict[str, Any]:
        """term -> {field: array}, or term -> chart, for a method written for blocks."""
        estimate = getattr(self.method, "point_block" if points else "estimate_block")
        pieces = []
        for rows, part in rectangles(data, keep):
            own = part if self._raw and isinstance(part, np.ndarray) else as_columns(part)
            terms = block_terms(
                estimate(with_own_objects(own)), size if rows is None else rows.size
            )
            if rows is None:
                return terms
            pieces.append((rows, terms))
        return scatter(pieces, size)
