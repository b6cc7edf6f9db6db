"""Rebuilding one replicate in this process, with nothing caught."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from simexp.core.calling import Caller
from simexp.core.datasets import replicate_of
from simexp.core.levels import at_level
from simexp.core.outputs import Simulated
from simexp.core.results import replicate_terms
from simexp.execution.environment import one_blas_thread
from simexp.execution.subjects import Source
from simexp.execution.surroundings import Surroundings, Watch
from simexp.plan.cells import Cell
from simexp.plan.streams import Role

T = TypeVar("T")


def _settled(cell: Cell, labels: tuple[str, ...], work: Callable[[Surroundings], T]) -> T:
    surroundings = Surroundings(Watch(), cell, labels)
    with one_blas_thread(), at_level(cell.level):
        return surroundings.settle(lambda: work(surroundings), lambda result: 0)


def rebuild(cell: Cell, replicate: int) -> Simulated:
    """A replicate's data set, exactly as the run drew it."""
    return _settled(cell, (), lambda surroundings: _draw(Source(cell), surroundings, replicate))


def _draw(source: Source, surroundings: Surroundings, replicate: int) -> Simulated:
    size = source.block_size
    if size is None:
        return surroundings.call(None, replicate, 0, source.replicate, replicate)
    index, row = divmod(replicate, size)
    first = index * size
    try:
        block = surroundings.call(None, first, 1, source.block, source.streams[index], size)
        return replicate_of(block, row)
    except Exception as error:
        block_error = error
    rng, failures, drawn = source.streams[index], {}, {}
    for position in range(size):
        try:
            single = surroundings.call(None, first + position, 0, source.block, rng, 1)
            drawn[position] = replicate_of(single, 0)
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
    on_replicate = Caller(method, cell.model).on_replicate

    def work(surroundings: Surroundings) -> dict[str, Any]:
        rng = cell.streams(Role.METHOD, label)[replicate]
        return surroundings.call(label, replicate, 0, on_replicate, drawn.data, rng)

    return _settled(cell, (label,), work)
