"""Choosing the stored replicates that are computed again before the rest are reused."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

from simexp.plan.ranges import Ranges

SHARE = 0.02
_STRETCHES = 4
_GOLDEN = (math.sqrt(5) - 1) / 2


class Stock(NamedTuple):
    """What one cell holds of one method."""

    cell: int
    label: str
    kind: Hashable
    """Equal for cells that run the same plugins."""
    held: Ranges
    unit: int
    """The replicates that cost as much as one: a whole block, where that is how they are made."""
    first_success: int | None
    failed: frozenset[int]


def choose(stocks: Sequence[Stock], share: float) -> Mapping[tuple[int, str], Ranges]:
    """About this share of each method's work, spread over the cells, and one success at least."""
    groups: dict[Hashable, list[Stock]] = {}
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


def _units(stock: Stock) -> int:
    return math.ceil(stock.held.count / stock.unit)


def _allotted(group: list[Stock], share: float) -> Iterator[tuple[Stock, int]]:
    wanted = max(math.ceil(share * sum(map(_units, group))), 1)
    if wanted >= len(group):
        for stock in group:
            yield stock, max(round(share * _units(stock)), 1)
        return
    for step in range(wanted):
        # An even step would meet the same level of the grid's last factor each time.
        place = (step + (step + 1) * _GOLDEN % 1) / wanted
        yield group[int(place * len(group))], 1


def _within(stock: Stock, units: int) -> Ranges:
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
