"""Calling any method on one data set or on a block, and reading what it returns."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
import pluggy

from simexp.base import column_texts, hooks
from simexp.base.arrays import Array, DataSet
from simexp.base.charts import Chart, Illustrated
from simexp.base.datasets import (
    ColumnsWithForm,
    as_block,
    as_columns,
    copied,
    rectangles,
    with_own_objects,
    without,
)
from simexp.base.levels import STUDY_LEVEL, at_level, level_of
from simexp.base.methods import ENTRY_POINTS, Method, Traits, asks_for_rng
from simexp.base.model import Model
from simexp.base.outputs import UNNAMED_TERM, Null
from simexp.base.parameters import signature_of
from simexp.base.plain_functions import FunctionPlugin
from simexp.base.registry import Readers, installed
from simexp.base.terms import (
    FIELDS,
    BlockTerms,
    ReplicateTerms,
    against,
    block_terms,
    replicate_terms,
    scatter,
)
from simexp.errors import ShapeError, StudyError

_current: ContextVar[Readers | None] = ContextVar("readers", default=None)


@contextlib.contextmanager
def read_by(readers: Readers) -> Iterator[None]:
    """Within it, results that simexp cannot read itself are offered to these readers."""
    token = _current.set(readers)
    try:
        yield
    finally:
        _current.reset(token)


def terms_of(output: object) -> ReplicateTerms:
    """A result for one replicate. The hook is asked only about what cannot be read without it."""
    try:
        return replicate_terms(output)
    except ShapeError:
        converted = _converted(output)
        if converted is None and isinstance(output, tuple):
            raise ShapeError(
                'returned a tuple; name its parts, as in {"estimate": b, "std_error": se}'
            ) from None
        if converted is None and not isinstance(output, Mapping):
            raise
    if converted is None and isinstance(output, Mapping):
        return _part_by_part(output)
    return replicate_terms(converted)


def _part_by_part(output: Mapping[object, object]) -> ReplicateTerms:
    """Read a dict that holds other libraries' results. Their terms are named `key.term`."""
    own, inner = {}, {}
    for key, value in output.items():
        converted = None if key in FIELDS or _is_readable(key, value) else _converted(value)
        if converted is None:
            own[key] = value
            continue
        for term, fields in replicate_terms(converted).items():
            inner[str(key) if term == UNNAMED_TERM else f"{key}.{term}"] = fields
    terms = replicate_terms(own) if own or not inner else {}
    if twice := sorted(terms.keys() & inner.keys()):
        raise ShapeError(f"returned the term {twice[0]!r} twice")
    return terms | inner


def _is_readable(key: object, value: object) -> bool:
    try:
        replicate_terms({key: value})
    except ShapeError:
        return False
    return True


def _converted(result: object) -> object:
    """What the hook `simexp_terms` makes of a result; None if no reader knows it."""
    readers = _current.get() or installed().readers
    return _manager(readers).hook.simexp_terms(result=result, level=level_of())


@functools.lru_cache(maxsize=8)
def _manager(readers: Readers) -> pluggy.PluginManager:
    manager = pluggy.PluginManager("simexp")
    manager.add_hookspecs(hooks)
    for reader in readers:
        manager.register(SimpleNamespace(simexp_terms=reader), str(len(manager.list_name_plugin())))
    return manager


class Caller:
    """Calls a method with the arguments that it asks for, and reads its output as terms.

    A plain function gets the data as the model returned it; a class gets a dict of columns.
    """

    def __init__(self, method: Method, model: Model | None = None) -> None:
        self.method = method
        self.in_blocks = method.in_blocks
        self._raw = isinstance(method, FunctionPlugin)
        self._entry: Callable[..., object] = getattr(method, ENTRY_POINTS[method.kind])
        if isinstance(method, FunctionPlugin):
            self._entry = functools.partial(method.function, **method.keywords)
        self.traits, names = Traits.of(method), method._entry_defaults()
        self._level = None if self.traits.level is STUDY_LEVEL else self.traits.level
        self.takes_keep = self.traits.unequal_sizes and "keep" in names
        is_one_sided = self.traits.alternative != "two_sided"
        self._states_a_null = is_one_sided or any(self.traits.null_values.values())
        self._on_data = method.kind != "integrator"
        self._hidden = () if self._raw else column_texts.current().unnamed
        self.wants_rng = asks_for_rng(method) or (self.traits.random and "rng" in names)
        self._context = {"model": model} if method.kind == "checker" and "model" in names else {}

    def _null_of(self, term: str) -> Null:
        return Null(self.traits.null_value(term), self.traits.alternative)

    def on_replicate(
        self, data: DataSet, rng: np.random.Generator | None, with_charts: bool = False
    ) -> ReplicateTerms:
        """The terms for one data set. A method written for blocks gets a block of one."""
        if self._hidden:
            data = without(data, self._hidden)
        if self.in_blocks:
            return row_of(self.on_block(as_block(copied(data)), 1, rng=rng), 0)
        if self._on_data:
            data = copied(data) if self._raw else ColumnsWithForm(data)
        output = self.call(data, rng)
        if self._level is None and not self._states_a_null:
            checked = terms_of(output)
        else:
            with at_level(self._level or level_of()), against(self._null_of):
                checked = terms_of(output)
        if with_charts and isinstance(output, Illustrated):
            checked |= {f"chart of {chart.title}": chart for chart in output.charts()}
        return checked

    def call(self, data: DataSet, rng: np.random.Generator | None) -> object:
        """The method's own output for one replicate, on the data itself and not a copy."""
        if self.wants_rng:
            return self._entry(data, rng=rng, **self._context)
        return self._entry(data, **self._context)

    def on_block(
        self,
        data: DataSet,
        size: int,
        keep: Array | None = None,
        points: bool = False,
        rng: np.random.Generator | None = None,
    ) -> BlockTerms:
        """For a method written for blocks. With `points`, it may give the estimates alone."""
        method: Any = self.method
        if self.wants_rng and rng is None:
            raise StudyError(
                f"{method.name} draws random numbers, so the method around it must take `rng` "
                "and pass it on"
            )
        asked: dict[str, object] = {"rng": rng} if self.wants_rng else {}
        estimate = method.estimate_block
        if keep is not None and self.takes_keep:
            asked["keep"], keep = keep, None
        elif points and not (asked and "rng" not in signature_of(method.point_block)):
            estimate = method.point_block
        pieces = []
        for rows, part in rectangles(data, keep):
            own = part if self._raw and isinstance(part, np.ndarray) else as_columns(part)
            output = estimate(with_own_objects(own), **asked)
            with at_level(self._level or level_of()), against(self._null_of):
                terms = block_terms(output, size if rows is None else rows.size)
            if rows is None:
                return terms
            pieces.append((rows, terms))
        return dict(scatter(pieces, size))


def row_of(terms: BlockTerms, row: int) -> ReplicateTerms:
    """One replicate's share of a block's terms."""
    return {
        term: given if isinstance(given, Chart) else {key: x[row] for key, x in given.items()}
        for term, given in terms.items()
    }


T = TypeVar("T")


def whole_or_singly(
    whole: Callable[[], T],
    single: Callable[[int], None],
    rows: range,
    on_failure: Callable[[BaseException], None],
    catchable: tuple[type[BaseException], ...] = (Exception,),
) -> T | None:
    """What `whole` gives for a block. If it raises, None, and `single` is called for each row.

    `on_failure` sees the block's error first, and raises where no retry could help.
    """
    try:
        return whole()
    except catchable as error:
        on_failure(error)
    for row in rows:
        single(row)
    return None
