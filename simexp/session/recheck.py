"""Computing stored replicates again, to see whether the study still gives them."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from simexp.engine.evaluate.batch import Evaluated
from simexp.engine.plan.cells import Cell
from simexp.engine.plan.ranges import Ranges
from simexp.session.repeatability import Drift
from simexp.store.comparison import Key, Values, differences, unconfirmed, whole_failures
from simexp.store.compatibility import describe_cell
from simexp.store.rows import CellRecord
from simexp.store.segments import Segment

SHARE_CHECKED = 0.02
_STRETCHES = 4
_GOLDEN = (math.sqrt(5) - 1) / 2


class StoredReplicates(NamedTuple):
    """The stored replicates of one method in one cell, from which a sample is taken."""

    cell: int
    label: str
    kind: Hashable
    """Equal for cells that run the same plugins."""
    held: Ranges
    unit: int
    """The replicates that cost as much as one: a whole block, where that is how they are made."""
    first_success: int | None
    failed: frozenset[int]


def choose_replicates(
    stocks: Sequence[StoredReplicates], share: float
) -> Mapping[tuple[int, str], Ranges]:
    """About this share of each method's work, spread over the cells, and one success at least."""
    groups: dict[Hashable, list[StoredReplicates]] = {}
    for stock in stocks:
        if stock.held.count:
            groups.setdefault((stock.label, stock.kind), []).append(stock)
    chosen: dict[tuple[int, str], Ranges] = {}
    for group in groups.values():
        has_success = False
        for stock, units in _allotted(group, share):
            ranges = chosen[stock.cell, stock.label] = _within(stock, units)
            failures = sum(replicate in ranges for replicate in stock.failed)
            has_success = has_success or failures < ranges.count
        working = [stock for stock in group if stock.first_success is not None]
        if working and not has_success:
            stock = working[0]
            first = stock.first_success or 0
            chosen.setdefault((stock.cell, stock.label), Ranges()).add(first, first + 1)
    return chosen


def _units(stock: StoredReplicates) -> int:
    return math.ceil(stock.held.count / stock.unit)


def _allotted(
    group: list[StoredReplicates], share: float
) -> Iterator[tuple[StoredReplicates, int]]:
    wanted = max(math.ceil(share * sum(map(_units, group))), 1)
    if wanted >= len(group):
        for stock in group:
            yield stock, max(round(share * _units(stock)), 1)
        return
    for step in range(wanted):
        # An even step would meet the same level of the grid's last factor each time.
        place = (step + (step + 1) * _GOLDEN % 1) / wanted
        yield group[int(place * len(group))], 1


def _within(stock: StoredReplicates, units: int) -> Ranges:
    """A few stretches, from its early rows to its late ones, and others in each cell."""
    chosen = Ranges()
    count, stretches = stock.held.count, min(units, _STRETCHES)
    for step in range(stretches):
        low, high = count * step // stretches, count * (step + 1) // stretches
        size = (units * (step + 1) // stretches - units * step // stretches) * stock.unit
        room = max(high - low - size, 0) if units < _units(stock) else 0
        offset = int(room * ((stock.cell + step + 1) * _GOLDEN % 1))
        first = (low + offset) // stock.unit * stock.unit
        last = first + size if units < _units(stock) else high
        for start, stop in stock.held.by_rank(first, last):
            chosen.add(start, stop)
    return chosen


Compute = Callable[[Mapping[tuple[int, str], Ranges], Callable[[Evaluated], None]], None]
"""Computes these replicates of each cell and method, and passes on each piece."""

_EXAMPLES = 3
_MORE_TRIES = 10
_SECONDS_FOR_MORE_TRIES = 1.0
_GROWTH = 8


class _Suspect(NamedTuple):
    """Some fresh rows in which a column differs from the stored one."""

    cell: int
    fresh: Values
    is_rounding: bool
    text: str


@dataclass
class Rechecked:
    """What computing stored replicates again has shown."""

    stored: int
    """Replicates, counted over cells and methods, as the next two are."""
    replicates: int = 0
    """Those that were computed again."""
    unconfirmed: int = 0
    """Those among them that timed out this time, say, or gave another warning."""
    differing: dict[str, str] = field(default_factory=dict)
    """For each method whose rows differ, an example in words."""
    drifts: dict[str, Drift] = field(default_factory=dict)
    """For each method, what differs between two fresh computations."""
    strays: set[str] = field(default_factory=set)
    """The methods whose rows take random numbers from outside `rng`."""

    @property
    def share(self) -> float:
        return (self.replicates - self.unconfirmed) / self.stored if self.stored else 1.0

    @property
    def unsteady(self) -> dict[str, list[str]]:
        """The terms that could not be compared."""
        return {label: drift.terms for label, drift in self.drifts.items()}

    @property
    def is_proof(self) -> bool:
        """Whether every stored row was computed again and agrees, timings aside."""
        are_timings = all(drift.is_only_of_timings for drift in self.drifts.values())
        return self.share == 1 and not self.differing and are_timings


class Recheck:
    """Computes stored replicates again in growing rounds, and compares them with the store.

    With `exact`, rows of the user's code must have the same bits. Others need only be close.
    """

    def __init__(
        self, cells: Sequence[Cell], records: Sequence[CellRecord], compute: Compute, exact: bool
    ) -> None:
        self._cells, self._records, self._compute, self._exact = cells, records, compute, exact
        self._suspects: dict[tuple[str, Key], list[_Suspect]] = {}
        self._left = {
            (index, label): _stock(index, cell, record, label)
            for index, (cell, record) in enumerate(zip(cells, records, strict=True))
            for label in record.segments
        }
        """Each holds what has not been computed again."""
        stored = sum(records[index].held(label).count for index, label in self._left)
        self._rechecked = Rechecked(stored)

    def run(self, share: float, seconds: float = 0.0) -> Rechecked:
        """Check this share, and then as much of the rest as fits in `seconds`."""
        rechecked = self._rechecked
        speed = self._round(share)
        deadline = time.monotonic() + seconds
        while not rechecked.differing and (left := self._count_left()):
            count = min(speed * (deadline - time.monotonic()), _GROWTH * rechecked.replicates)
            if count < min(left, max(rechecked.replicates / 10, 1)):
                break
            speed = self._round(min(count / left, 1.0))
        return rechecked

    def _count_left(self) -> int:
        return sum(stock.held.count for stock in self._left.values())

    def _round(self, share: float) -> float:
        """Check this share of what is left. Returns the speed, in replicates a second."""
        began, before = time.monotonic(), self._rechecked.replicates
        stocks = list(self._left.values())
        self._compute(choose_replicates(stocks, share), self._compare_with_stored)
        speed = (self._rechecked.replicates - before) / max(time.monotonic() - began, 1e-6)
        # A coarse timing may well come out the same twice, so try more often where that is quick.
        began = time.monotonic()
        for _ in range(_MORE_TRIES):
            if self._suspects:
                self._compute(self._suspected(), self._compare_with_fresh)
            if time.monotonic() - began > _SECONDS_FOR_MORE_TRIES:
                break
        for (label, _), suspects in self._suspects.items():
            self._rechecked.differing.setdefault(label, suspects[0].text)
        return speed

    def _compare_with_stored(self, evaluated: Evaluated) -> None:
        index = evaluated.piece.cell
        record, rechecked = self._records[index], self._rechecked
        exact = self._exact and self._cells[index].has_own_code
        for batch in evaluated.batches:
            label, start, stop = batch.method, batch.start, batch.stop
            stock = self._left[index, label]
            stock.held.remove(start, stop)
            if stock.first_success is not None and stock.first_success not in stock.held:
                self._left[index, label] = stock._replace(first_success=None)
            if evaluated.strays:
                rechecked.strays.add(label)
            stored = Values(record.segments[label], start, stop)
            fresh = Values([Segment.of(batch, record.id)], start, stop)
            rechecked.replicates += stop - start
            rechecked.unconfirmed += len(unconfirmed(stored, fresh))
            drifting = rechecked.drifts[label].fresh if label in rechecked.drifts else {}
            for key, (replicate, is_rounding) in differences(stored, fresh).items():
                if key in drifting or (is_rounding and not exact):
                    continue
                cell = describe_cell(record.factors)
                where = f"replicate {replicate} of {cell}" if cell else f"replicate {replicate}"
                text = (
                    f"{label!r} gives other rows than it did: in {where}, {describe_column(key)} "
                    f"was {stored.describe(key, replicate)} and is now "
                    f"{fresh.describe(key, replicate)}"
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
                found = [differences(*first.beside(segment)).get(key) for first in ours]
                wobbles = [difference for difference in found if difference is not None]
                if any(not difference.is_rounding for difference in wobbles):
                    del self._suspects[label, key]
                    record, span = self._records[batch.cell], (batch.start, batch.stop)
                    stored, fresh = Values(record.segments[label], *span), Values([segment], *span)
                    drift = self._rechecked.drifts.setdefault(label, Drift(record, label))
                    drift.note(key, stored, fresh, evaluated.seconds)
                elif wobbles and suspects[0].is_rounding:
                    del self._suspects[label, key]


def describe_column(key: Key) -> str:
    term, name = key
    return f"the {name}" if term == "estimate" else f"the {name} of {term!r}"


def _stock(index: int, cell: Cell, record: CellRecord, label: str) -> StoredReplicates:
    held = record.held(label)
    failed = {r for segment in record.segments[label] for r, _ in whole_failures(segment)}
    held.remove(0, record.methods[label].get("unchecked", 0))
    successes = (r for start, stop in held for r in range(start, stop) if r not in failed)
    method = cell.methods[label]
    unit = 1
    if cell.block_size and (method is None or method.in_blocks):
        unit = cell.block_size
    kind = (*record.code, *record.methods[label]["code"])
    return StoredReplicates(
        index, label, kind, held, unit, next(successes, None), frozenset(failed)
    )
