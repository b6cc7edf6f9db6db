"""Simulating data sets from a model inside a method, with fresh draws or with fixed ones."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.datasets import (
    Block,
    as_columns,
    checked_block,
    checked_replicate,
    chunk_sizes,
    find_name,
)
from simexp.base.model import Model
from simexp.base.outputs import Simulated

_CACHED_VALUES = 2**24


def simulate_one(model: Model, rng: np.random.Generator) -> Columns:
    output = model.simulate(rng)
    return as_columns(checked_replicate(output.data if isinstance(output, Simulated) else output))


def simulate(
    model: Model, rng: np.random.Generator, count: int, like: Columns | None = None
) -> Iterator[Block]:
    """`count` data sets in blocks, with the missing values of `like`, a data set.

    A lone column takes the name of the lone column there.
    """
    pattern = MissingPattern(like)
    for size in chunk_sizes(count, model.block_size):
        if model.in_blocks:
            yield pattern.of(simulate_block(model, rng, size))
        else:
            yield from map(pattern.of, stacked([simulate_one(model, rng) for _ in range(size)]))


def simulate_block(model: Model, rng: np.random.Generator, size: int) -> Block:
    made = checked_block(model.simulate_block(rng, size), size)
    return Block(as_columns(made.data), size, made.keep)


class MissingPattern:
    """Gives simulated blocks the missing values of a data set, and the name of its lone column."""

    def __init__(self, like: Columns | None) -> None:
        self._like, self._masks = like or {}, _missing_masks(like or {})

    def of(self, block: Block) -> Block:
        if len(self._like) == len(block.data) == 1:
            block = block._replace(data=dict(zip(self._like, block.data.values(), strict=True)))
        return _with_missing(block, self._masks) if self._masks else block


def _missing_masks(data: Columns) -> Columns:
    """Name -> mask of NaNs, for each column that has any."""
    marks = {name: np.isnan(x) for name, x in data.items() if np.asarray(x).dtype.kind == "f"}
    return {name: where for name, where in marks.items() if where.any()}


def _with_missing(block: Block, masks: Columns) -> Block:
    """The block with NaN at the masks, except in a column where the model has other NaNs."""
    columns = dict(block.data)
    for observed, where in masks.items():
        name = find_name(observed, columns)
        if name is None or block.keep is not None:
            continue
        x = columns[name]
        if (
            x.shape[1:] == where.shape
            and x.dtype.kind in "fiub"
            and not np.isnan(x[:, ~where]).any()
        ):
            columns[name] = np.where(where, np.nan, x)
    return block._replace(data=columns)


def stacked(singles: list[Columns]) -> list[Block]:
    """A block for each run of data sets whose columns have the same shapes."""
    blocks = []
    for _, group in itertools.groupby(singles, lambda data: [x.shape for x in data.values()]):
        run = list(group)
        columns = {name: np.stack([data[name] for data in run]) for name in run[0]}
        blocks.append(Block(columns, len(run)))
    return blocks


class FixedDraws:
    """Common random numbers: a stream that restarts, to give the same draws at each parameter.

    Its standard draws are cached, which changes no value and saves most of the time.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._seed = int(rng.integers(2**63))
        self._known: dict[tuple[object, ...], tuple[Array, Mapping[str, Any]]] = {}
        self._room = _CACHED_VALUES

    def restart(self) -> np.random.Generator:
        """A generator at the start of the fixed draws."""
        return _CachingGenerator(np.random.PCG64(self._seed), self)

    def draw(
        self, rng: np.random.Generator, name: str, size: Any = None, *more: Any, **options: Any
    ) -> Any:
        """`rng.<name>(size, ...)`, remembered if it is large and this state has been met."""
        fresh = functools.partial(getattr(np.random.Generator, name), rng, size, *more, **options)
        if more or options or not isinstance(size, int | tuple) or _count(size) < 1024:
            return fresh()
        key = name, size, repr(rng.bit_generator.state)
        if key not in self._known:
            values = fresh()
            self._room -= values.size
            if self._room < 0:
                return values
            self._known[key] = values, rng.bit_generator.state
        values, rng.bit_generator.state = self._known[key]
        return values.copy()


def _count(size: int | tuple[int, ...]) -> int:
    return size if isinstance(size, int) else math.prod(size)


class _CachingGenerator(np.random.Generator):
    def __init__(self, bits: np.random.BitGenerator, memory: FixedDraws) -> None:
        super().__init__(bits)
        for name in ("random", "standard_normal", "standard_exponential"):
            setattr(self, name, functools.partial(memory.draw, np.random.Generator(bits), name))
