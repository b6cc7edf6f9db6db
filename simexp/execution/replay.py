"""Rebuilding one replicate in this process, with nothing caught."""

from __future__ import annotations

from typing import Any

from simexp.core.calling import Caller
from simexp.core.datasets import replicate_of
from simexp.core.outputs import Simulated
from simexp.core.results import replicate_terms
from simexp.execution.environment import one_blas_thread
from simexp.execution.subjects import Source
from simexp.plan.cells import Cell
from simexp.plan.streams import Role


def rebuild(cell: Cell, replicate: int) -> Simulated:
    """A replicate's data set, exactly as the run drew it."""
    source = Source(cell)
    size = source.block_size
    with one_blas_thread():
        if size is None:
            return source.replicate(replicate)
        index, row = divmod(replicate, size)
        try:
            return replicate_of(source.block(source.streams[index], size), row)
        except Exception as error:
            block_error = error
        rng, failures, drawn = source.streams[index], {}, {}
        for position in range(size):
            try:
                drawn[position] = replicate_of(source.block(rng, 1), 0)
            except Exception as error:
                failures[position] = error
        if row in failures or not failures:
            raise failures.get(row, block_error)
        return drawn[row]


def call(cell: Cell, label: str, replicate: int, drawn: Simulated) -> dict[str, Any]:
    """term -> {field: value}, or term -> chart."""
    method = cell.methods[label]
    if method is None:
        return replicate_terms(drawn.diagnostics)
    with one_blas_thread():
        rng = cell.streams(Role.METHOD, label)[replicate]
        return Caller(method, cell.model).on_replicate(drawn.data, rng)
