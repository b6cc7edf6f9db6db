"""Segments: the unit in which rows are indexed, whether they are in memory or in a part."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from simexp.base.arrays import Array, Columns
from simexp.base.outputs import NUMBERS, TEXTS
from simexp.base.terms import blank
from simexp.config.grid import Factors
from simexp.engine.evaluate.batch import Batch, Term

VALUES = (*NUMBERS, "truth", *TEXTS)
COLUMNS = ("replicate", "method", "term", *VALUES)
_TYPES = {"replicate": pa.int64(), **dict.fromkeys(TEXTS, pa.string())}


@dataclass(slots=True, eq=False)
class Slab:
    """The rows of one term in one segment, in replicate order."""

    size: int
    names: tuple[str, ...]
    """The columns that are held. The others are null, or follow from the segment."""
    truth: float | None = None
    """The truth, where it is the same in every row."""
    non_finite: bool = False
    """Whether any estimate is NaN or infinite."""
    columns: Columns | None = None
    reader: Callable[[str, int, int], Array] | None = None
    offset: int = 0


@dataclass(slots=True, eq=False)
class Segment:
    """All rows of one method for the replicates `start` to `stop` of one cell."""

    cell: int
    method: str
    start: int
    stop: int
    succeeded: bool
    slabs: dict[Term, Slab]
    origin: str | None = None
    """The mark that it bears in a part."""

    @classmethod
    def of(cls, batch: Batch, cell: int) -> Segment:
        slabs = {}
        for term, columns in batch.terms.items():
            size = columns["replicate"].size
            held = {name: values for name, values in columns.items() if values.ndim}
            if size == batch.stop - batch.start:
                del held["replicate"]
            truth = float(columns["truth"]) if "truth" in columns.keys() - held.keys() else None
            non_finite = "estimate" in held and not np.isfinite(held["estimate"]).all()
            slabs[term] = Slab(size, tuple(sorted(held)), truth, non_finite, held)
        return cls(cell, batch.method, batch.start, batch.stop, batch.succeeded, slabs)

    @property
    def size(self) -> int:
        return sum(slab.size for slab in self.slabs.values())

    def read(self, term: Term, name: str, low: int = 0, high: int | None = None) -> Array:
        """A term's column, or its rows `low` to `high`."""
        slab = self.slabs[term]
        high = slab.size if high is None else high
        if name in slab.names:
            if slab.columns is not None:
                return slab.columns[name][low:high]
            assert slab.reader is not None
            return slab.reader(name, slab.offset + low, high - low)
        if name == "replicate":
            return np.arange(self.start + low, self.start + high)
        if name == "truth" and slab.truth is not None:
            return np.full(high - low, slab.truth)
        return blank(name, high - low)

    def holds(self, term: Term, name: str) -> bool:
        slab = self.slabs[term]
        return (
            name in slab.names
            or name == "replicate"
            or (name == "truth" and slab.truth is not None)
        )

    def cut(self, start: int, stop: int) -> Segment:
        """A copy in memory of some of its replicates."""
        terms: dict[Term, Columns] = {}
        for term, slab in self.slabs.items():
            low, high = np.searchsorted(self.read(term, "replicate"), [start, stop]).tolist()
            if low < high:
                names = ("replicate", *slab.names)
                terms[term] = {name: self.read(term, name, low, high).copy() for name in names}
                if slab.truth is not None:
                    terms[term]["truth"] = np.array(slab.truth)
        return Segment.of(Batch(self.cell, self.method, start, stop, terms), self.cell)

    def to_json(self) -> list[object]:
        slabs = [[term, s.size, s.names, s.truth, s.non_finite] for term, s in self.slabs.items()]
        return [self.cell, self.method, self.start, self.stop, self.succeeded, slabs]

    @classmethod
    def from_json(cls, entry: list[Any]) -> Segment:
        cell, method, start, stop, succeeded, listed = entry
        slabs = {term: Slab(size, tuple(names), *rest) for term, size, names, *rest in listed}
        return cls(cell, method, start, stop, succeeded, slabs)


def factor_array(values: Sequence[Any]) -> pa.Array:
    """A factor's level in each cell, in the narrowest type that holds them all."""
    given = [value for value in values if value is not None]
    if given and all(isinstance(value, bool) for value in given):
        return pa.array(values, pa.bool_())
    if given and all(type(value) in (int, float) for value in given):
        if all(isinstance(value, int) and abs(value) < 2**63 for value in given):
            return pa.array(values, pa.int64())
        if all(isinstance(value, float) or abs(value) <= 2**53 for value in given):
            return pa.array(values, pa.float64())
    return pa.array([_as_text(value) for value in values], pa.string())


def _as_text(level: object) -> str | None:
    if level is None:
        return None
    return str(level).lower() if isinstance(level, bool) else str(level)


def factor_table(cells: Sequence[Factors]) -> dict[str, pa.Array]:
    names = dict.fromkeys(name for factors in cells for name in factors)
    return {name: factor_array([factors.get(name) for factors in cells]) for name in names}


def table_of(
    segments: Sequence[Segment], factors: dict[str, pa.Array], row_of_cell: dict[int, int]
) -> pa.Table:
    """The rows of some segments, in their order. Text columns are dictionary-encoded."""
    slabs = [(segment, term) for segment in segments for term in segment.slabs]
    sizes = np.array([segment.slabs[term].size for segment, term in slabs], dtype=np.int64)

    def repeated(levels: pa.Array) -> pa.Array:
        if not pa.types.is_string(levels.type):
            return pa.array(np.repeat(levels.to_numpy(zero_copy_only=False), sizes), levels.type)
        coded = levels.dictionary_encode()
        codes = np.repeat(coded.indices.fill_null(-1).to_numpy(), sizes)
        return pa.DictionaryArray.from_arrays(
            codes, coded.dictionary, mask=codes < 0 if levels.null_count else None
        )

    rows = pa.array([row_of_cell[segment.cell] for segment, _ in slabs], pa.int64())
    columns = {name: repeated(levels.take(rows)) for name, levels in factors.items()}
    for name in COLUMNS:
        kind = _TYPES.get(name, pa.float64())
        if name in ("method", "term"):
            labels = [segment.method if name == "method" else term for segment, term in slabs]
            columns[name] = repeated(pa.array(labels, pa.string()))
        elif any(segment.holds(term, name) for segment, term in slabs):
            pieces = [segment.read(term, name) for segment, term in slabs]
            # Many small pieces are quicker joined; large ones are not copied.
            if sizes.mean() < 4096:
                pieces = [np.concatenate(pieces)]
            columns[name] = pa.chunked_array([_with_nulls(piece, kind) for piece in pieces], kind)
        else:
            columns[name] = pa.nulls(int(sizes.sum()), kind)
    return pa.table(columns)


def _with_nulls(values: Array, kind: pa.DataType) -> pa.Array:
    has_gaps = values.dtype.hasobject or bool(np.isnan(values.min()))
    return pa.array(values, kind, from_pandas=has_gaps)
