"""Sets of replicates, held as sorted half-open ranges."""

from __future__ import annotations

import bisect
from collections.abc import Iterator


class Ranges:
    def __init__(self) -> None:
        self._edges: list[int] = []  # start, stop, start, stop, ...

    def add(self, start: int, stop: int) -> None:
        self._set(start, stop, is_member=True)

    def remove(self, start: int, stop: int) -> None:
        if start < stop:
            self._set(start, stop, is_member=False)

    def _set(self, start: int, stop: int, is_member: bool) -> None:
        low, high = bisect.bisect_left(self._edges, start), bisect.bisect_right(self._edges, stop)
        # An odd position is inside a range. An end is an edge where membership changes there.
        ends = ((start, low), (stop, high))
        self._edges[low:high] = [end for end, position in ends if position % 2 != is_member]

    def complement(self, end: int) -> Ranges:
        """The replicates below `end` that are not in this set."""
        others = Ranges()
        if end:
            others.add(0, end)
        for start, stop in self:
            others.remove(start, stop)
        return others

    def by_rank(self, low: int, high: int) -> Iterator[tuple[int, int]]:
        """The ranges that hold `sorted(members)[low:high]`."""
        before = 0
        for start, stop in self:
            first, last = max(start + low - before, start), min(start + high - before, stop)
            if first < last:
                yield first, last
            before += stop - start

    def __contains__(self, replicate: int) -> bool:
        return bisect.bisect_right(self._edges, replicate) % 2 == 1

    def overlaps(self, start: int, stop: int) -> bool:
        after = bisect.bisect_right(self._edges, start)
        return after % 2 == 1 or (after < len(self._edges) and self._edges[after] < stop)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return zip(self._edges[::2], self._edges[1::2], strict=True)

    @property
    def count(self) -> int:
        return sum(stop - start for start, stop in self)

    @property
    def prefix(self) -> int:
        """How many replicates are there from 0 without a gap."""
        return self._edges[1] if self._edges and self._edges[0] == 0 else 0

    @property
    def end(self) -> int:
        return self._edges[-1] if self._edges else 0
