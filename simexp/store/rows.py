"""The rows of a run, indexed by cell and method, and read a column at a time."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd
import pyarrow as pa

from simexp.base.arrays import Array
from simexp.base.identity import Spec, call_form, digest, identity, legible
from simexp.base.outputs import EVERY_TERM, Null
from simexp.config.grid import Factors
from simexp.engine.evaluate.batch import Term
from simexp.engine.plan.cells import CellSpec
from simexp.engine.plan.ranges import Ranges
from simexp.errors import ConfigError, suggest
from simexp.store.segments import Segment, factor_table, table_of


class MethodRecord(TypedDict):
    """What is kept about a method in a cell. Version 0.1 kept the first three."""

    kind: str
    spec: Spec | None
    """None for a model's diagnostics."""
    code: dict[str, str]
    """The fingerprint of each piece of its code, by name."""
    level: NotRequired[float | None]
    """Of its intervals, where that is known."""
    truths: NotRequired[dict[str, str]]
    """By term, where the truth came from."""
    nulls: NotRequired[dict[str, list[Any]]]
    """By term, the value and the side that its p-value tests."""
    unchecked: NotRequired[int]
    """The replicates below this cannot be computed again."""
    origin: NotRequired[str]
    """A mark that its rows bear in the parts: a hash of the specs, then its writer's token."""


@dataclass
class CellRecord:
    """What is kept about a cell. Its `id` stays the same when a run is extended."""

    id: int
    factors: Factors
    spec: CellSpec
    code: dict[str, str]
    """The fingerprints of the generator's and the subject's code, by name."""
    methods: dict[str, MethodRecord]
    """By label."""
    segments: dict[str, list[Segment]] = field(default_factory=dict, repr=False)

    def to_json(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "segments"}

    def add(self, segment: Segment) -> None:
        bisect.insort(self.segments.setdefault(segment.method, []), segment, key=lambda s: s.start)

    def mark(self, method: str, writer: str) -> None:
        """Give a method an `origin`, unless it has rows that were stored without one."""
        if method not in self.segments:
            self.methods[method].setdefault("origin", self._subject(method) + writer)

    def owns(self, method: str, origin: str | None) -> bool:
        """Whether rows with this mark are its own. An earlier simexp drops the record's mark."""
        if "origin" in self.methods[method]:
            return origin == self.methods[method]["origin"]
        return origin is None or origin.startswith(self._subject(method))

    def _subject(self, method: str) -> str:
        return digest([self.spec, self.methods[method]["spec"]]).hex()[:8]

    def held(self, method: str) -> Ranges:
        ranges = Ranges()
        for segment in self.segments.get(method, []):
            ranges.add(segment.start, segment.stop)
        return ranges

    def truth_source(self, method: str, term: Term) -> str | None:
        """Where a term's truth came from, or why it has none."""
        if term is None:
            return None
        sources = self.methods[method].get("truths", {})
        return sources.get(term, sources.get(EVERY_TERM))

    def null(self, method: str, term: Term) -> Null | None:
        """What a term's p-value tests; None where that was not recorded."""
        nulls = self.methods[method].get("nulls")
        return None if nulls is None else Null(*nulls.get(term or "", nulls[EVERY_TERM]))

    def test_kind(self, method: str, term: str) -> str | None:
        """Whether a rejection rate is "size" or "power". None where the truth does not say."""
        truths = {s.slabs[term].truth for s in self.segments.get(method, []) if term in s.slabs}
        truth, null = truths.pop() if len(truths) == 1 else None, self.null(method, term)
        if truth is None or null is None:
            return None
        if null.is_exact(truth):
            return "size"
        return None if null.holds(truth) else "power"

    def terms(self, method: str) -> list[Term]:
        """A method's terms, in order of first appearance however the work was cut."""
        return list(dict.fromkeys(t for s in self.segments.get(method, []) for t in s.slabs))

    def has_term(self, method: str, term: Term) -> bool:
        return any(term in s.slabs for s in self.segments.get(method, []))


class Series:
    """The rows of one cell, method and term, in replicate order, and below any `limit`.

    A method of many terms comes in short slabs. Joining those costs more than computing on them,
    so each column is joined once and kept.
    """

    _SHORT_SLAB = 64

    def __init__(self, cell: CellRecord, method: str, term: Term, limit: int | None = None) -> None:
        self._term = term
        self._segments = [s for s in cell.segments.get(method, []) if term in s.slabs]
        slabs = [segment.slabs[term] for segment in self._segments]
        self._starts = [0, *itertools.accumulate(slab.size for slab in slabs)]
        self.size = self._starts[-1]
        truths = {slab.truth for slab in slabs}
        self._names = {"replicate", *(name for slab in slabs for name in slab.names)}
        if truths - {None}:
            self._names.add("truth")
        self._truth = truths.pop() if len(truths) == 1 else None
        self._has_short_slabs = self.size <= self._SHORT_SLAB * len(slabs)
        self._columns: dict[str, Array] = {}
        if limit is not None and (replicates := self.read("replicate")) is not None:
            self.size = int(np.searchsorted(replicates, limit))

    def read(self, name: str, rows: slice = slice(None)) -> Array | None:
        """Some rows of a column; None if it is null throughout. Do not write to it."""
        start, stop, _ = rows.indices(self.size)
        if name not in self._names or start >= stop:
            return None
        if name == "truth" and self._truth is not None:
            return np.broadcast_to(np.array(self._truth), stop - start)
        if not self._has_short_slabs:
            return self._join(name, start, stop)
        if name not in self._columns:
            self._columns[name] = np.concatenate([s.read(self._term, name) for s in self._segments])
        return self._columns[name][start:stop]

    def _join(self, name: str, start: int, stop: int) -> Array | None:
        values = None
        for k in range(
            bisect.bisect_right(self._starts, start) - 1, bisect.bisect_left(self._starts, stop)
        ):
            first = self._starts[k]
            low, high = max(start, first), min(stop, self._starts[k + 1])
            piece = self._segments[k].read(self._term, name, low - first, high - first)
            if piece.size == stop - start:
                return piece
            if values is None:
                values = np.empty(stop - start, piece.dtype)
            values[low - start : high - start] = piece
        return values


class Rows:
    """Every row of a run, or of all the jobs of a sweep."""

    def __init__(self, cells: Iterable[CellRecord]) -> None:
        self.cells = list(cells)

    @property
    def factors(self) -> dict[str, pa.Array]:
        return factor_table([cell.factors for cell in self.cells])

    def positions(self, levels: Mapping[str, object]) -> list[int]:
        """The cells that have these levels of some factors."""
        cells = self.cells
        positions = list(range(len(cells)))
        factors = list(self.factors)
        for name, level in levels.items():
            if name not in factors:
                raise ConfigError(f"is not a factor; {suggest(name, factors)}", f"cell.{name}")
            shown = {i: call_form(cells[i].factors.get(name)) for i in positions}
            spellings = call_form(identity(level)), call_form(legible(level))
            positions = [i for i in positions if shown[i] in spellings]
            if not positions:
                hint = suggest(level, dict.fromkeys(shown.values()))
                raise ConfigError.about(f"cell.{name}", level, f"no such level; {hint}")
        return positions

    def segments(self) -> Iterator[Segment]:
        for cell in self.cells:
            for group in cell.segments.values():
                yield from group

    def methods_without_success(self) -> set[str]:
        tried = {segment.method for segment in self.segments()}
        return tried - {segment.method for segment in self.segments() if segment.succeeded}

    @property
    def size(self) -> int:
        return sum(segment.size for segment in self.segments())

    def frame(self, methods: Sequence[str] | None = None) -> pd.DataFrame:
        """Rows by cell, replicate, method and term, whatever the order in which they were made."""
        factors = self.factors
        tables = []
        for row, cell in enumerate(self.cells):
            labels = [label for label in cell.methods if methods is None or label in methods]
            segments = [segment for label in labels for segment in _by_term(cell, label)]
            table = table_of(segments, factors, {cell.id: row})
            replicates = table["replicate"].to_numpy()
            if np.any(replicates[1:] < replicates[:-1]):
                table = table.take(np.argsort(replicates, kind="stable"))
            tables.append(table)
        joined = pa.concat_tables(tables or [table_of([], factors, {})])
        plain = [(f.name, getattr(f.type, "value_type", f.type)) for f in joined.schema]
        frame: pd.DataFrame = joined.cast(pa.schema(plain)).combine_chunks().to_pandas()
        return frame


def _by_term(cell: CellRecord, label: str) -> Iterator[Segment]:
    """A method's segments cut into one for each term, term by term."""
    for term in cell.terms(label):
        for s in cell.segments[label]:
            if term in s.slabs:
                yield Segment(cell.id, label, s.start, s.stop, s.succeeded, {term: s.slabs[term]})
