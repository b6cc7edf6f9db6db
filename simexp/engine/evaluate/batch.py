"""What comes back from a piece of work: result rows as arrays by term, and failures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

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
        self._single_rows: dict[Term, tuple[list[int], list[Fields]]] = {}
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
            if term not in self._single_rows:
                self._single_rows[term] = ([], [])
                self._chunks.setdefault(term, [])
            replicates, rows = self._single_rows[term]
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
        """Add the slice `rows` of a block's results. `first` is the block's first replicate."""
        self._flush_single_rows()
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
                earlier = chunk.get("warning", blank("warning", replicates.size))
                chunk["warning"] = np.asarray(np.frompyfunc(joined, 2, 1)(earlier, warnings))
            self._chunks.setdefault(term, []).append({"replicate": replicates, **chunk})

    def _flush_single_rows(self) -> None:
        for term, (replicates, rows) in self._single_rows.items():
            chunk = {"replicate": np.array(replicates, dtype=np.int64)}
            for name in set().union(*rows):
                dtype = object if name in TEXTS else float
                chunk[name] = np.array([row.get(name) for row in rows], dtype)
            self._chunks[term].append(chunk)
        self._single_rows = {}

    def finish(
        self, given: Mapping[str, float], known: Mapping[str, float], caution: str | None
    ) -> dict[Term, Columns]:
        """The columns of each term, with `fail_on` applied and the numbers of failed rows blanked.

        A `given` truth (the config's) overrides the model's, and a `known` one fills its gaps.
        `caution` is a warning for every row.
        """
        self._flush_single_rows()
        terms = {term: concatenate(chunks) for term, chunks in self._chunks.items()}
        for term, columns in terms.items():
            if self._fail_on and "warning" in columns:
                self._apply_fail_on(columns)
            if caution:
                earlier = columns.get("warning", blank("warning", columns["replicate"].size))
                columns["warning"] = np.array([joined(text, caution) for text in earlier], object)
            for name in TEXTS:
                if name in columns:
                    present = columns[name].astype(bool)
                    columns[name] = np.where(present, columns[name], None)  # type: ignore[call-overload]
                    if not present.any():
                        del columns[name]
            if "error" in columns:
                for name in columns.keys() & NUMBERS:
                    columns[name][columns["error"].astype(bool)] = np.nan
            if term is None:
                continue
            if term in given or EVERY_TERM in given:
                columns["truth"] = np.array(given[term if term in given else EVERY_TERM])
            elif term in known and "truth" not in columns:
                columns["truth"] = np.array(known[term])
            elif term in known:
                columns["truth"][np.isnan(columns["truth"])] = known[term]
        return terms

    def _apply_fail_on(self, columns: Columns) -> None:
        errors = columns.setdefault("error", blank("error", columns["replicate"].size))
        for row, warning in enumerate(columns["warning"]):
            if warning and not errors[row] and is_chosen(warning, self._fail_on):
                errors[row], columns["warning"][row] = warning, None


def is_chosen(warning: str, fail_on: Sequence[str]) -> bool:
    """Whether `fail_on` makes this warning a failure: by "*", or by a substring in any case."""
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
    """Raised with a `Failure` that ends the whole run, not just one row."""


@dataclass
class Evaluated:
    """A piece's rows up to the replicate `reached`, with the time taken in all and by blocks."""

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
    """The files of the modules that the worker has loaded since it last reported, by name."""
