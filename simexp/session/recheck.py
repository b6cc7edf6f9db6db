"""Computing some stored replicates again, to see whether the study still gives them."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from simexp.execution.outcomes import Evaluated
from simexp.plan import spot_checks
from simexp.plan.cells import Cell
from simexp.plan.ranges import Ranges
from simexp.plan.spot_checks import Stock
from simexp.store.comparison import Key, Values, differences, is_of_the_moment, whole_failures
from simexp.store.compatibility import describe_cell
from simexp.store.rows import CellRecord
from simexp.store.segments import Segment

Compute = Callable[[Mapping[tuple[int, str], Ranges], Callable[[Evaluated], None]], None]
"""Computes these replicates of each cell and method, and passes on each piece."""

_EXAMPLES = 3
_MORE_TRIES = 10
_SECONDS_FOR_MORE_TRIES = 1.0


class _Suspect(NamedTuple):
    """Some fresh rows in which a column differs from the stored one."""

    cell: int
    fresh: Values
    is_rounding: bool
    text: str


@dataclass
class Rechecked:
    replicates: int = 0
    """How many were computed again, counted over cells and methods."""
    differing: dict[str, str] = field(default_factory=dict)
    """For each method whose rows differ, an example in words."""
    unsteady: dict[str, list[str]] = field(default_factory=dict)
    """For each method, the terms that differ between two fresh computations."""
    strays: set[str] = field(default_factory=set)
    """The methods whose rows take random numbers from outside `rng`."""


class Recheck:
    """With `exact`, rows of the user's code must have the same bits. Others need only be close."""

    def __init__(
        self, cells: Sequence[Cell], records: Sequence[CellRecord], compute: Compute, exact: bool
    ) -> None:
        self._cells, self._records, self._compute, self._exact = cells, records, compute, exact
        self._suspects: dict[tuple[str, Key], list[_Suspect]] = {}
        self._rechecked = Rechecked()

    def run(self, share: float) -> Rechecked:
        stocks = [
            _stock(index, cell, record, label)
            for index, (cell, record) in enumerate(zip(self._cells, self._records, strict=True))
            for label in record.segments
        ]
        self._compute(spot_checks.choose(stocks, share), self._compare_with_stored)
        # A coarse timing may well come out the same twice, so try more often where that is quick.
        began = time.monotonic()
        for _ in range(_MORE_TRIES):
            if self._suspects:
                self._compute(self._suspected(), self._compare_with_fresh)
            if time.monotonic() - began > _SECONDS_FOR_MORE_TRIES:
                break
        for (label, _), suspects in self._suspects.items():
            self._rechecked.differing.setdefault(label, suspects[0].text)
        return self._rechecked

    def _compare_with_stored(self, evaluated: Evaluated) -> None:
        index = evaluated.piece.cell
        record = self._records[index]
        exact = self._exact and self._cells[index].has_own_code
        for batch in evaluated.batches:
            label, start, stop = batch.method, batch.start, batch.stop
            self._rechecked.replicates += stop - start
            if evaluated.strays:
                self._rechecked.strays.add(label)
            stored = Values(record.segments[label], start, stop)
            fresh = Values([Segment.of(batch, record.id)], start, stop)
            for key, (replicate, is_rounding) in differences(stored, fresh).items():
                if is_rounding and not exact:
                    continue
                cell = describe_cell(record.factors)
                where = f"replicate {replicate} of {cell}" if cell else f"replicate {replicate}"
                text = (
                    f"{label!r} gives other rows than it did: in {where}, {_column(key)} was "
                    f"{stored.describe(key, replicate)} and is now {fresh.describe(key, replicate)}"
                )
                suspects = self._suspects.setdefault((label, key), [])
                suspects.append(_Suspect(index, fresh, is_rounding, text))
                suspects.sort(key=lambda suspect: (suspect.is_rounding, suspect.cell))
                del suspects[_EXAMPLES:]

    def _suspected(self) -> dict[tuple[int, str], Ranges]:
        wanted: dict[tuple[int, str], Ranges] = {}
        for (label, _), suspects in self._suspects.items():
            for cell, fresh, *_ in suspects:
                wanted.setdefault((cell, label), Ranges()).add(fresh.start, fresh.stop)
        return wanted

    def _compare_with_fresh(self, evaluated: Evaluated) -> None:
        """Drop the suspicion from each column that does not even agree with itself."""
        for batch in evaluated.batches:
            segment = Segment.of(batch, 0)
            for (label, key), suspects in list(self._suspects.items()):
                if label != batch.method:
                    continue
                ours = [suspect.fresh for suspect in suspects if suspect.cell == batch.cell]
                found = [differences(*fresh.beside(segment)).get(key) for fresh in ours]
                wobbles = [difference for difference in found if difference is not None]
                if any(not difference.is_rounding for difference in wobbles):
                    del self._suspects[label, key]
                    terms = self._rechecked.unsteady.setdefault(label, [])
                    if key[0] not in terms:
                        terms.append(key[0])
                elif wobbles and suspects[0].is_rounding:
                    del self._suspects[label, key]


def _column(key: Key) -> str:
    term, name = key
    return f"the {name}" if term == "estimate" else f"the {name} of {term!r}"


def _stock(index: int, cell: Cell, record: CellRecord, label: str) -> Stock:
    held = record.held(label)
    failed = set()
    for segment in record.segments[label]:
        for replicate, error in whole_failures(segment):
            failed.add(replicate)
            if is_of_the_moment(error):
                held.remove(replicate, replicate + 1)
    held.remove(0, record.methods[label].get("unchecked", 0))
    successes = (r for start, stop in held for r in range(start, stop) if r not in failed)
    method = cell.methods[label]
    unit = 1
    if cell.block_size and (method is None or method.in_blocks):
        unit = cell.block_size
    kind = (*record.code, *record.methods[label]["code"])
    return Stock(index, label, kind, held, unit, next(successes, None), frozenset(failed))
