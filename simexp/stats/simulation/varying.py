"""Simulating data sets that each have parameters of their own, a block at a time.

A model's parameters are declared as numbers, but most block code works as well on a column of
them. Whether this model's does is found out by trial, against the model at plain numbers.
"""

from __future__ import annotations

import contextlib
import copy
import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.datasets import Block, take
from simexp.base.model import Model, parts_of
from simexp.base.parameters import Parameter, class_parameters
from simexp.base.plain_functions import FunctionPlugin
from simexp.base.plugin import Record
from simexp.errors import ConfigError, describe
from simexp.stats.simulation.simulating import MissingPattern, simulate_block, simulate_one, stacked

_SHAPES = ((-1, 1), (-1,))
_REFUSALS = (ConfigError, ValueError, ArithmeticError)
_POINTS = 3
_EACH = 60


class Varying:
    """Simulates one data set at each of many parameter vectors, and gives its `width` summaries.

    `like` is the observed data. `examples`, name -> (draws,), are parameters for the trial of
    whether the model takes arrays of them.
    """

    def __init__(
        self,
        model: Model,
        like: Columns,
        summarise: Callable[[Block], Array],
        width: int,
        examples: Columns,
    ) -> None:
        self._model, self._pattern = model, MissingPattern(like)
        self._summarise, self._width = summarise, width
        self._paths = {name: model.path_of(name) for name in examples}
        is_function = isinstance(model, FunctionPlugin)
        self._takes_keywords = is_function and model.arguments().keys() >= examples.keys()
        self.cause = ""
        """The first error that the model raised, in brackets."""
        self._shape = self._working_shape(examples) if model.in_blocks else None

    def summaries(self, values: Columns, rng: np.random.Generator) -> tuple[Array, int]:
        """(data sets, summaries), with NaN where the model refuses; and how often it did so."""
        count = len(next(iter(values.values())))
        found, allowed = np.full((count, self._width), np.nan), np.ones(count, dtype=bool)
        for name, path in self._paths.items():
            allowed &= _declared(self._model, path).allows(values[name])
        places, size = np.flatnonzero(allowed), self._model.block_size
        for start in range(0, len(places), size):
            rows = places[start : start + size]
            done, blocks = self._blocks(take(values, rows), len(rows), rng)
            allowed[rows[~done]] = False
            if blocks:
                found[rows[done]] = np.concatenate([self._summaries_of(block) for block in blocks])
        return found, count - int(allowed.sum())

    def refused(self, values: Columns) -> Array:
        """A mask of the parameter vectors that break a rule of the model's, which blocks skip.

        All are checked only if it refuses one of a sample that includes each parameter's extremes.
        """
        count = len(next(iter(values.values())))
        ends = [pick(values[name]) for name in self._paths for pick in (np.argmin, np.argmax)]
        if all(self._model_at(values, row) for row in (*ends, *range(0, count, count // 20 + 1))):
            return np.zeros(count, dtype=bool)
        return np.array([self._model_at(values, row) is None for row in range(count)])

    def _summaries_of(self, block: Block) -> Array:
        return self._summarise(self._pattern.of(block))

    def _model_at(self, values: Columns, row: int | np.integer) -> Model | None:
        try:
            return self._model.at({name: float(values[name][row]) for name in self._paths})
        except ConfigError:
            return None

    def _blocks(
        self, values: Columns, size: int, rng: np.random.Generator
    ) -> tuple[Array, list[Block]]:
        """Which of these were simulated, and their data sets."""
        if self._shape:
            with contextlib.suppress(*_REFUSALS):  # one of them is enough to stop them all
                return np.ones(size, dtype=bool), [
                    self._simulate_vectorised(values, self._shape, rng)
                ]
        done, singles = np.zeros(size, dtype=bool), []
        for row in range(size):
            try:
                singles.append(self._one({k: float(values[k][row]) for k in self._paths}, rng))
                done[row] = True
            except _REFUSALS as error:
                self.cause = self.cause or f" ({describe(error)})"
        return done, stacked(singles)

    def _one(self, values: Mapping[str, float], rng: np.random.Generator) -> Columns:
        if self._takes_keywords:  # `at` would read the function's signature again
            model = copy.copy(self._model)
            vars(model)["keywords"] = {**vars(model)["keywords"], **values}
            self._model = model  # with what it has worked out about the function
        else:
            model = self._model.at(values)
        if model.in_blocks:
            return simulate_block(model, rng, 1).data_set(0)
        return simulate_one(model, rng)

    def _simulate_vectorised(
        self, values: Columns, shape: tuple[int, ...], rng: np.random.Generator
    ) -> Block:
        columns = {path: values[name].reshape(shape) for name, path in self._paths.items()}
        size = len(next(iter(columns.values())))
        return simulate_block(_unchecked(self._model, columns), rng, size)

    def _working_shape(self, examples: Columns) -> tuple[int, ...] | None:
        """The shape, (-1, 1) or (-1,), in which the model takes a parameter's array; or None."""
        count = len(next(iter(examples.values())))
        rows = [row for row in range(min(count, 10 * _POINTS)) if self._model_at(examples, row)]
        if len(rows) < _POINTS:
            return None
        points = take(examples, rows[:_POINTS])
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            for shape in _SHAPES:
                with contextlib.suppress(Exception):  # it is not written for such a shape
                    if self._works(points, shape) and self._works_at_ends(examples, rows[0], shape):
                        return shape
        return None

    def _works_at_ends(self, examples: Columns, middle: int, shape: tuple[int, ...]) -> bool:
        """The trial at each parameter's extremes, where a branch such as `np.all(mu > 0)` shows."""
        for values in examples.values():
            order = np.argsort(values)
            for inwards in (0, len(order) // 100, len(order) // 10):
                rows = [order[inwards], order[-1 - inwards], middle]
                if all(self._model_at(examples, row) for row in rows):
                    with contextlib.suppress(*_REFUSALS):
                        if not self._works(take(examples, rows), shape):
                            return False
                        break
        return True

    def _works(self, points: Columns, shape: tuple[int, ...]) -> bool:
        """Each data set must be the one that the model gives at its parameters, on the same draws.

        Where the parameters decide how many draws are taken, as for counts, that holds only if they
        are all alike. Mixed ones must then give the right distributions.
        """

        def pairs(which: Array) -> list[tuple[Array, Array]]:
            mixed = self._summaries_of(
                self._simulate_vectorised(take(points, which), shape, np.random.default_rng(0))
            )
            found = []
            for point in np.unique(which):
                model = self._model_at(points, point)
                assert model is not None
                plain = self._summaries_of(
                    simulate_block(model, np.random.default_rng(0), len(which))
                )
                found.append((mixed[which == point], plain[which == point]))
            return found

        def are_equal(which: Array) -> bool:
            return all(np.allclose(a, b, 1e-7, 0, equal_nan=True) for a, b in pairs(which))

        sizes = (7, 11)  # two, so that no other axis can pass for that of the data sets
        if all(are_equal(np.arange(size) % _POINTS) for size in sizes):
            return True
        if not all(are_equal(np.zeros(size, dtype=int)) for size in sizes):
            return False
        each = min(_EACH, max(2**22 // self._model.values_per_replicate // _POINTS, 20))
        return all(_are_alike(a, b) for a, b in pairs(np.arange(_POINTS * each) % _POINTS))


def _are_alike(a: Array, b: Array) -> bool:
    """By Mann and Whitney's test of each column of two samples of one size."""
    balance = np.nan_to_num(np.sign(a[:, None] - b[None])).mean(axis=(0, 1))
    return bool((np.abs(balance) < 4.5 * math.sqrt(2 / (3 * len(a)))).all())


def _declared(model: Model, path: str) -> Parameter:
    """The field that holds the number at a path."""
    holder: Any = model
    found = Parameter(path, float)
    for key in path.split("."):
        if isinstance(holder, Record) and not isinstance(holder, FunctionPlugin):
            found = class_parameters(type(holder))[key]
        holder = parts_of(holder)[key]
    return found


def _unchecked(holder: Any, values: Mapping[str, Array]) -> Any:
    """A copy with arrays at some dotted paths, which its own checks would refuse."""
    if "" in values:
        return values[""]
    parts, below = parts_of(holder), defaultdict[str, dict[str, Array]](dict)
    for path, value in values.items():
        head, _, rest = path.partition(".")
        below[head][rest] = value
    changes = {key: _unchecked(parts[key], inner) for key, inner in below.items()}
    if isinstance(holder, FunctionPlugin):
        return holder.replace(**changes)
    if isinstance(holder, Record):
        changed = object.__new__(type(holder))  # without what was worked out from the old values
        vars(changed).update(parts | changes)
        return changed
    return parts | changes if isinstance(holder, Mapping) else tuple((parts | changes).values())
