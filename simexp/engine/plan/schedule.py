"""The order and size of tasks. It follows measured speed, and has no effect on any result."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from simexp.engine.plan.cells import Cell
from simexp.engine.plan.ranges import Ranges

MAX_REPLICATES = 2**17
MAX_PIECES = 128
GROWTH = 8


class Piece(NamedTuple):
    """A unit of work: the replicates `start` to `stop` of the methods `labels` in one cell."""

    cell: int
    labels: tuple[str, ...]
    start: int
    stop: int


def checkpoints(cap: int) -> Iterator[int]:
    """The counts at which `until` is checked: 100, 200, 300, 400, 500, 700, 900, ..., the cap."""
    count = 100
    while count < cap:
        yield count
        count = (count * 5 + 399) // 400 * 100  # a quarter more, rounded up to a hundred
    yield cap


@dataclass
class _CellProgress:
    """A cell's finished replicates by method, its current target `limit`, and its speed."""

    done: dict[str, Ranges]
    block: int
    limit: int = 0
    targets: Iterator[int] = field(default_factory=lambda: iter(()))
    block_seconds: float | None = None
    replicate_seconds: float = 0.0
    largest_piece: int = 0


class Schedule:
    """Hands out the missing work, lowest replicates first, so that cells advance together.

    `replicates` may differ by cell. `is_precise(cell, count)` makes each cell stop at the first
    checkpoint where it holds.
    """

    def __init__(
        self,
        cells: Sequence[Cell],
        replicates: int | Sequence[int],
        done: Mapping[tuple[int, str], Ranges],
        is_precise: Callable[[int, int], bool] | None = None,
    ) -> None:
        self._cells, self._is_precise = cells, is_precise
        self._queue: list[tuple[int, Piece]] = []
        self._first_piece_seconds: float | None = None
        self.imprecise: list[int] = []
        """The cells that reached the cap before their precision."""
        self.total = self.finished = 0
        """Counts of method-replicates, the unit of progress."""
        self._progress = []
        for index, cell in enumerate(cells):
            by_method = {label: done.get((index, label)) or Ranges() for label in cell.methods}
            stored = max(ranges.end for ranges in by_method.values())
            cap = replicates if isinstance(replicates, int) else replicates[index]
            targets = [n for n in checkpoints(cap) if n >= stored] if is_precise else [cap]
            self._progress.append(
                _CellProgress(by_method, cell.block_size or 1, targets=iter(targets))
            )
            self.finished += sum(ranges.count for ranges in by_method.values())
            self._advance(index)

    @property
    def waiting(self) -> bool:
        return bool(self._queue)

    def reached(self, cell: int, label: str) -> int:
        """How many replicates of a method are done, counting from 0 without a gap."""
        return self._progress[cell].done[label].prefix

    def _advance(self, index: int) -> None:
        """Once a cell has reached its target, queue the work up to its next one, if it has any."""
        progress = self._progress[index]
        while all(ranges.prefix >= progress.limit for ranges in progress.done.values()):
            if progress.limit and self._is_precise and self._is_precise(index, progress.limit):
                return
            start, stop = progress.limit, next(progress.targets, None)
            if stop is None:
                if self._is_precise:
                    self.imprecise.append(index)
                return
            progress.limit = stop
            self.total += (stop - start) * len(progress.done)
            edges = {start, stop}
            for ranges in progress.done.values():
                edges.update(edge for pair in ranges for edge in pair if start < edge < stop)
            for low, high in itertools.pairwise(sorted(edges)):
                missing = tuple(label for label, have in progress.done.items() if low not in have)
                if missing:
                    self._push(Piece(index, missing, low, high))

    def _push(self, piece: Piece) -> None:
        if piece.start < piece.stop:
            heapq.heappush(self._queue, (piece.start, piece))

    def take(self, seconds: float) -> list[Piece]:
        """Pieces that should together take about `seconds`; at least one, if any is waiting."""
        pieces: list[Piece] = []
        left, replicates = seconds, 0
        while self._queue and len(pieces) < MAX_PIECES and replicates < MAX_REPLICATES:
            whole = self._queue[0][1]
            piece = whole._replace(stop=self._piece_stop(whole, seconds))
            cost = self._estimated_seconds(piece)
            if pieces and (cost is None or cost > left):
                break
            heapq.heappop(self._queue)
            self._push(whole._replace(start=piece.stop))
            pieces.append(piece)
            if cost is None:
                break
            left -= cost
            replicates += piece.stop - piece.start
        return pieces

    def _piece_stop(self, piece: Piece, seconds: float) -> int:
        """Where to cut a piece so that it takes about `seconds`: at a block's end, if possible."""
        progress = self._progress[piece.cell]
        block = progress.block
        methods = [self._cells[piece.cell].methods[label] for label in piece.labels]
        smallest = block if all(m is None or m.in_blocks for m in methods) else 1
        size = smallest
        if progress.block_seconds is not None:
            if smallest < block:
                # Each slice of a block simulates all of it, so a slice must be worth that.
                seconds = max(seconds, 4 * progress.block_seconds)
            rate = progress.block_seconds / block + progress.replicate_seconds
            most = min(GROWTH * max(progress.largest_piece, 8), MAX_REPLICATES)
            size = max(int(min(seconds / max(rate, 1e-9), most)), smallest)
        stop = piece.start + size
        if (block_end := stop - stop % block) > piece.start:
            stop = block_end
        return min(stop, piece.stop)

    def _estimated_seconds(self, piece: Piece) -> float | None:
        progress = self._progress[piece.cell]
        if progress.block_seconds is None:
            return self._first_piece_seconds
        blocks = _blocks_spanned(piece.start, piece.stop, progress.block)
        return (
            blocks * progress.block_seconds
            + (piece.stop - piece.start) * progress.replicate_seconds
        )

    def seconds_left(self) -> float | None:
        """The time that the waiting work would take one worker; None before anything is timed."""
        costs = [self._estimated_seconds(piece) for _, piece in self._queue]
        return None if None in costs else sum(cost or 0.0 for cost in costs)

    def record(self, piece: Piece, reached: int, seconds: float, block_seconds: float) -> None:
        """Note that a piece was done up to `reached`. The rest of it is handed out again."""
        self._push(piece._replace(start=reached))
        count = reached - piece.start
        if not count:
            return
        progress = self._progress[piece.cell]
        if progress.block_seconds is None:
            self._first_piece_seconds = seconds
        progress.block_seconds = block_seconds / _blocks_spanned(
            piece.start, reached, progress.block
        )
        progress.replicate_seconds = (seconds - block_seconds) / count
        progress.largest_piece = max(progress.largest_piece, count)
        for label in piece.labels:
            progress.done[label].add(piece.start, reached)
        self.finished += count * len(piece.labels)
        self._advance(piece.cell)


def _blocks_spanned(start: int, stop: int, size: int) -> int:
    return (stop - 1) // size - start // size + 1
