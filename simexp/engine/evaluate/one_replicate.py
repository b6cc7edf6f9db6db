"""Rebuilding one replicate in this process, with nothing caught."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import TypeVar

from simexp.base.calling import Caller, row_of
from simexp.base.datasets import replicate_of
from simexp.base.outputs import Simulated
from simexp.base.terms import ReplicateTerms, replicate_terms
from simexp.engine.evaluate.conditions import one_blas_thread
from simexp.engine.evaluate.evaluation import DataSource, block_streams
from simexp.engine.plan.cells import Cell
from simexp.engine.plan.streams import Role
from simexp.engine.usercode.isolation import Isolation, ProcessWatch

T = TypeVar("T")


def _settled(cell: Cell, labels: tuple[str, ...], work: Callable[[Isolation], T]) -> T:
    isolation = Isolation(ProcessWatch(), cell, labels)
    with one_blas_thread(), cell.surroundings():
        return isolation.settle(lambda: work(isolation), lambda result: 0)


def rebuild(cell: Cell, replicate: int) -> Simulated:
    """A replicate's data set, exactly as the run drew it."""
    return _settled(cell, (), lambda isolation: _draw(DataSource(cell), isolation, replicate))


def _draw(source: DataSource, isolation: Isolation, replicate: int) -> Simulated:
    size = source.block_size
    if size is None:
        return isolation.call(None, replicate, 0, source.replicate, replicate)
    index, row = divmod(replicate, size)
    first = index * size
    try:
        block = isolation.call(None, first, 1, source.block, source.streams[index], size)
        return replicate_of(block, row)
    except Exception as error:
        block_error = error
    rng, failures, drawn = source.streams[index], {}, {}
    for position in range(size):
        try:
            drawn[position] = isolation.call(None, first + position, 0, source.block_of_one, rng)
        except Exception as error:
            failures[position] = error
    if row in failures or not failures:
        raise failures.get(row, block_error)
    return drawn[row]


def call(cell: Cell, label: str, replicate: int, drawn: Simulated) -> ReplicateTerms:
    """A method's terms for a replicate that `rebuild` has drawn, with the run's random numbers."""
    method = cell.methods[label]
    if method is None:
        return replicate_terms(drawn.diagnostics)
    caller = Caller(method, cell.model)

    def work(isolation: Isolation) -> ReplicateTerms:
        if streams := block_streams(cell, label, caller):
            source, size = DataSource(cell), cell.block_size or 1
            index, row = divmod(replicate, size)
            first = index * size
            with contextlib.suppress(Exception):  # the run then took the replicate alone
                block = isolation.call(None, first, 1, source.block, source.streams[index], size)
                arguments = (block.data, size, block.keep, False, streams[index])
                return row_of(isolation.call(label, first, 1, caller.on_block, *arguments), row)
        rng = cell.streams(Role.METHOD, label)[replicate]
        return isolation.call(label, replicate, 0, caller.on_replicate, drawn.data, rng)

    return _settled(cell, (label,), work)
