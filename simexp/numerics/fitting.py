"""Running a model or an estimator inside another method, a block at a time."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from simexp.core.calling import Caller
from simexp.core.datasets import (
    Formed,
    as_block,
    as_columns,
    checked_block,
    checked_replicate,
    chunk_sizes,
    take,
)
from simexp.core.errors import ShapeError, StudyError, describe
from simexp.core.formula import Formula
from simexp.core.functions import FunctionPlugin
from simexp.core.methods import Estimator
from simexp.core.model import Model
from simexp.core.outputs import Array, Columns, Simulated
from simexp.core.results import scatter
from simexp.numerics.variables import require_at_run

DIAGNOSTIC_TERMS = ("log_likelihood", "overidentification", "zero_probabilities")
"""Terms that describe a fit, and are not parameters."""
INNER_MODEL: dict[str, Any] = {"presets": {"n": 1}}
"""For `param`: a model that takes its size from the data needs no `n`."""
_CACHED_VALUES = 2**24


class Block(NamedTuple):
    data: Columns
    size: int
    keep: Array | None = None

    @classmethod
    def of(cls, data: Columns) -> Block:
        return cls(as_block(data), 1)


def rows_in(data: Columns) -> int:
    lengths = {np.shape(values)[:1] for values in data.values()}
    if len(lengths) != 1 or lengths == {()}:
        raise StudyError("this needs a data set whose columns are of one length")
    return len(next(iter(data.values())))


def simulate_one(model: Model, rng: np.random.Generator) -> Columns:
    output = model.simulate(rng)
    return as_columns(checked_replicate(output.data if isinstance(output, Simulated) else output))


def simulate(
    model: Model, rng: np.random.Generator, count: int, like: Columns | None = None
) -> Iterator[Block]:
    """`count` data sets in blocks. A lone column takes the name of the lone column in `like`."""
    for size in chunk_sizes(count, model.block_size):
        if model.in_blocks:
            made = checked_block(model.simulate_block(rng, size), size)
            blocks = [Block(as_columns(made.data), size, made.keep)]
        else:
            singles = [simulate_one(model, rng) for _ in range(size)]
            runs = (
                list(run)
                for _, run in itertools.groupby(singles, lambda d: [x.shape for x in d.values()])
            )
            blocks = [
                Block({k: np.stack([d[k] for d in run]) for k in run[0]}, len(run)) for run in runs
            ]
        for block in blocks:
            if like is not None and len(like) == len(block.data) == 1:
                block = block._replace(data=dict(zip(like, block.data.values(), strict=True)))
            yield block


class FixedDraws:
    """A stream that can be started again, for simulating with the same draws at each parameter.

    Its standard draws are remembered, which changes no value and saves most of the time.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._seed = int(rng.integers(2**63))
        self._known: dict[Any, tuple[Array, Any]] = {}
        self._room = _CACHED_VALUES

    def restart(self) -> np.random.Generator:
        return _Remembering(np.random.PCG64(self._seed), self)

    def draw(
        self, rng: np.random.Generator, name: str, size: Any = None, *more: Any, **options: Any
    ) -> Any:
        fresh = functools.partial(getattr(np.random.Generator, name), rng, size, *more, **options)
        if more or options or not isinstance(size, int | tuple) or np.prod(size) < 1024:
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


class _Remembering(np.random.Generator):
    def __init__(self, bits: np.random.BitGenerator, memory: FixedDraws) -> None:
        super().__init__(bits)
        for name in ("random", "standard_normal", "standard_exponential"):
            setattr(self, name, functools.partial(memory.draw, np.random.Generator(bits), name))


class Fitter:
    """An estimator, called on data sets like `data` by its block path where it has one."""

    def __init__(self, estimator: Estimator, data: Columns) -> None:
        self.estimator, self._caller = estimator, Caller(estimator)
        self._formed = (
            data if isinstance(data, Formed) and isinstance(estimator, FunctionPlugin) else None
        )
        self.last_failure = ""

    def _as_given(self, data: Columns, is_block: bool) -> Any:
        return data if self._formed is None else self._formed.like(data, is_block)

    def one(self, data: Columns, rng: np.random.Generator | None) -> dict[str, dict[str, Any]]:
        """term -> field -> value. A failure is raised."""
        terms = self._caller.on_replicate(self._as_given(data, self._caller.in_blocks), rng)
        terms = {term: fields for term, fields in terms.items() if isinstance(fields, dict)}
        for fields in terms.values():
            if fields.get("error"):
                raise ValueError(fields["error"])
        return terms

    def many(
        self, block: Block, rng: np.random.Generator | None, points: bool = False
    ) -> dict[str, Columns]:
        """term -> field -> array. A data set on which the estimator fails gets NaN."""
        if self._caller.in_blocks:
            try:
                terms = self._caller.on_block(
                    self._as_given(block.data, True), block.size, block.keep, points
                )
            except (StudyError, ShapeError):
                raise
            except Exception as error:
                self.last_failure = describe(error)
            else:
                return {t: self._without_failed(f) for t, f in terms.items() if isinstance(f, dict)}
        pieces = []
        for row in range(block.size):
            data = take(block.data, row)
            try:
                pieces.append(
                    (
                        row,
                        self.one(data if block.keep is None else take(data, block.keep[row]), rng),
                    )
                )
            except (StudyError, ShapeError):
                raise
            except Exception as error:
                self.last_failure = describe(error)
        return scatter(pieces, block.size)

    def _without_failed(self, fields: Columns) -> Columns:
        if "error" not in fields or not (failed := fields["error"].astype(bool)).any():
            return fields
        self.last_failure = fields["error"][failed][0]
        return {k: np.where(failed, np.nan, v) for k, v in fields.items() if not v.dtype.hasobject}

    def estimates(
        self, block: Block, terms: Sequence[str], rng: np.random.Generator | None
    ) -> Array:
        """(data sets, terms)."""
        found, missing = self.many(block, rng, points=True), np.full(block.size, np.nan)
        return np.column_stack([found.get(term, {}).get("estimate", missing) for term in terms])


def point_estimates(fit: Mapping[str, Mapping[str, Any]]) -> dict[str, float]:
    return {
        t: f["estimate"] for t, f in fit.items() if "estimate" in f and t not in DIAGNOSTIC_TERMS
    }


def warnings_of(fit: Mapping[str, Mapping[str, Any]]) -> list[str]:
    return list(
        dict.fromkeys(fields["warning"] for fields in fit.values() if fields.get("warning"))
    )


def fitted_model(
    model: Model, data: Columns, estimates: Mapping[str, float], parameters: Mapping[str, Formula]
) -> tuple[Model, str | None]:
    """The model at a fit, for data sets like `data`; and a warning about terms left unused.

    A term sets the parameter of its name. `parameters` sets others, by formulas of the terms.
    """
    model = model.given(data)
    values = {term: value for term, value in estimates.items() if model.value_of(term) is not None}
    for name, formula in parameters.items():
        require_at_run(formula, estimates, f"parameters.{name}")
        if model.value_of(name) is None:
            raise StudyError(f"parameters.{name}: the model {model.name} has no such number")
        values[name] = float(formula.evaluate(estimates))
    if not values:
        raise StudyError(
            f"no term of the fit ({', '.join(estimates)}) is a parameter of {model.name}; "
            "map them with `parameters`"
        )
    unused = [
        t for t in estimates if t not in values and not any(f.uses(t) for f in parameters.values())
    ]
    warning = f"the model has no parameter for the fitted {', '.join(unused)}" if unused else None
    return model.at(values), warning
