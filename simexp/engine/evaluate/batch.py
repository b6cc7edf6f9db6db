"""What comes back from a piece of work: result rows as arrays by term, and failures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simexp.base.arrays import Array, Columns, Real
from simexp.base.charts import Chart, ChartData
from simexp.base.outputs import EVERY_TERM, NUMBERS, TEXTS, joined
from simexp.base.terms import BlockTerms, Fields, blank
from simexp.engine.plan.schedule import Piece

Term = str | None
"""None marks the row of a replicate in which the whole method failed."""


@dataclass
class Batch:
    """One method's rows for the replicates `start` to `stop` of one cell.

    Each term has `replicate` and the columns that the method gave. A `truth` that is the same in
    every row is a 0-d array.
    """

    cell: int
    method: str
    start: int
    stop: int
    terms: dict[Term, Columns]
    charts: list[ChartData] = field(default_factory=list)

    @property
    def succeeded(self) -> bool:
        """Whether any row is free of error."""
        return any(
            "error" not in columns or not columns["error"].astype(bool).all()
            for columns in self.terms.values()
        )


class Collector:
    """Gathers one method's rows, from single replicates and from blocks, in replicate order."""

    def __init__(self, fail_on: Sequence[str] = ()) -> None:
        self._fail_on = fail_on
        self._chunks: dict[Term, list[Columns]] = {}
        self._singles: dict[Term, tuple[list[int], list[Fields]]] = {}
        self.charts: list[ChartData] = []

    def add_replicate(
        self,
        replicate: int,
        terms: Mapping[Term, Fields | Chart],
        truth: Mapping[str, Real] | None,
        warning: str | None,
    ) -> None:
        for term, fields in terms.items():
            if type(fields) is not dict:
                continue
            if warning:
                fields["warning"] = joined(fields.get("warning"), warning)
            if truth and term is not None and term in truth:
                fields["truth"] = truth[term]
            if term not in self._singles:
                self._singles[term] = ([], [])
                self._chunks.setdefault(term, [])
            replicates, rows = self._singles[term]
            replicates.append(replicate)
            rows.append(fields)

    def add_block(
        self,
        first: int,
        rows: slice,
        terms: BlockTerms,
        truth: Mapping[str, Real],
        warnings: Array | None,
    ) -> None:
        """Keep some `rows` of a block whose first replicate is `first`."""
        self._close_singles()
        replicates = np.arange(first + rows.start, first + rows.stop)
        for term, fields in terms.items():
            if isinstance(fields, Chart):
                continue
            # A column may be a view of the block's data, which must not be kept alive.
            chunk = {name: values[rows].copy() for name, values in fields.items()}
            if term in truth:
                values = np.asarray(truth[term], dtype=float)
                chunk["truth"] = values[rows] if values.ndim else np.full(replicates.size, values)
            if warnings is not None:
                own = chunk.get("warning", blank("warning", replicates.size))
                chunk["warning"] = np.asarray(np.frompyfunc(joined, 2, 1)(own, warnings))
            self._chunks.setdefault(term, []).append({"replicate": replicates, **chunk})

    def _close_singles(self) -> None:
        for term, (replicates, rows) in self._singles.items():
            chunk = {"replicate": np.array(replicates, dtype=np.int64)}
            for name in set().union(*rows):
                chunk[name] = np.array(
                    [row.get(name) for row in rows], object if name in TEXTS else float
                )
            self._chunks[term].append(chunk)
        self._singles = {}

    def finish(
        self, given: Mapping[Any, float], known: Mapping[Any, float], caution: str | None
    ) -> dict[Term, Columns]:
        self._close_singles()
        terms = {term: concatenate(chunks) for term, chunks in self._chunks.items()}
        for term, columns in terms.items():
            if self._fail_on and "warning" in columns:
                self._fail_the_warned(columns)
            if caution:
                own = columns.get("warning", blank("warning", columns["replicate"].size))
                columns["warning"] = np.array([joined(text, caution) for text in own], object)
            for name in TEXTS:
                if name in columns:
                    present = columns[name].astype(bool)
                    columns[name] = np.where(present, columns[name], None)  # type: ignore[call-overload]
                    if not present.any():
                        del columns[name]
            if "error" in columns:
                for name in columns.keys() & NUMBERS:
                    columns[name][columns["error"].astype(bool)] = np.nan
            if term is not None and (term in given or EVERY_TERM in given):
                columns["truth"] = np.array(given[term if term in given else EVERY_TERM])
            elif term in known and "truth" not in columns:
                columns["truth"] = np.array(known[term])
            elif term in known:
                columns["truth"][np.isnan(columns["truth"])] = known[term]
        return terms

    def _fail_the_warned(self, columns: Columns) -> None:
        errors = columns.setdefault("error", blank("error", columns["replicate"].size))
        for row, warning in enumerate(columns["warning"]):
            if warning and not errors[row] and is_chosen(warning, self._fail_on):
                errors[row], columns["warning"][row] = warning, None


def is_chosen(warning: str, fail_on: Sequence[str]) -> bool:
    return any(text == "*" or text.casefold() in warning.casefold() for text in fail_on)


def concatenate(chunks: list[Columns]) -> Columns:
    if len(chunks) == 1:
        return chunks[0]
    return {
        name: np.concatenate(
            [c[name] if name in c else blank(name, c["replicate"].size) for c in chunks]
        )
        for name in set().union(*chunks)
    }


@dataclass(frozen=True)
class Failure:
    cell: int
    method: str
    replicate: int
    message: str
    traceback: str


class Stop(Exception):
    """Carries a failure that ends the run out of the loops."""


@dataclass
class Evaluated:
    piece: Piece
    reached: int
    seconds: float
    block_seconds: float
    batches: list[Batch]
    failures: list[Failure]
    """One example of each message."""
    strays: bool = False
    """Whether random numbers came from anywhere but `rng`."""
    own_generators: list[str] = field(default_factory=list)
    """The names of the user's own generators among those sources."""
    modules: dict[str, str] = field(default_factory=dict)
    """The file of each module that its process holds and has not yet told of, by name."""
