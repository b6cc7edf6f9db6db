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
    """Some replicates of some methods in one cell."""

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
class _Progress:
    done: dict[str, Ranges]
    block: int
    limit: int = 0
    stages: Iterator[int] = field(default_factory=lambda: iter(()))
    per_block: float | None = None
    per_replicate: float = 0.0
    largest: int = 0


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
            held = {label: done.get((index, label)) or Ranges() for label in cell.methods}
            stored = max(ranges.end for ranges in held.values())
            cap = replicates if isinstance(replicates, int) else replicates[index]
            stages = [n for n in checkpoints(cap) if n >= stored] if is_precise else [cap]
            self._progress.append(_Progress(held, cell.block_size or 1, stages=iter(stages)))
            self.finished += sum(ranges.count for ranges in held.values())
            self._advance(index)

    @property
    def targets(self) -> list[int]:
        """The replicates that each cell is to hold, as far as is known."""
        return [progress.limit for progress in self._progress]

    @property
    def waiting(self) -> bool:
        return bool(self._queue)

    def reached(self, cell: int, label: str) -> int:
        return self._progress[cell].done[label].prefix

    def _advance(self, index: int) -> None:
        """If the cell holds all that was asked of it, decide whether to ask for more."""
        progress = self._progress[index]
        while all(ranges.prefix >= progress.limit for ranges in progress.done.values()):
            if progress.limit and self._is_precise and self._is_precise(index, progress.limit):
                return
            start, stop = progress.limit, next(progress.stages, None)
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
                missing = tuple(label for label, held in progress.done.items() if low not in held)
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
            piece = whole._replace(stop=self._stop(whole, seconds))
            cost = self._seconds(piece)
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

    def _stop(self, piece: Piece, seconds: float) -> int:
        progress = self._progress[piece.cell]
        block = progress.block
        methods = [self._cells[piece.cell].methods[label] for label in piece.labels]
        smallest = block if all(m is None or m.in_blocks for m in methods) else 1
        size = smallest
        if progress.per_block is not None:
            if smallest < block:
                # Each slice of a block simulates all of it, so a slice must be worth that.
                seconds = max(seconds, 4 * progress.per_block)
            rate = progress.per_block / block + progress.per_replicate
            most = min(GROWTH * max(progress.largest, 8), MAX_REPLICATES)
            size = max(int(min(seconds / max(rate, 1e-9), most)), smallest)
        stop = piece.start + size
        if stop // block * block > piece.start:
            stop = stop // block * block
        return min(stop, piece.stop)

    def _seconds(self, piece: Piece) -> float | None:
        progress = self._progress[piece.cell]
        if progress.per_block is None:
            return self._first_piece_seconds
        blocks = _blocks(piece.start, piece.stop, progress.block)
        return blocks * progress.per_block + (piece.stop - piece.start) * progress.per_replicate

    def seconds_left(self) -> float | None:
        """The time that the waiting work would take one worker; None before anything is timed."""
        costs = [self._seconds(piece) for _, piece in self._queue]
        return None if None in costs else sum(cost or 0.0 for cost in costs)

    def record(self, piece: Piece, reached: int, seconds: float, block_seconds: float) -> None:
        """Note that a piece was done up to `reached`. The rest of it is handed out again."""
        self._push(piece._replace(start=reached))
        count = reached - piece.start
        if not count:
            return
        progress = self._progress[piece.cell]
        if progress.per_block is None:
            self._first_piece_seconds = seconds
        progress.per_block = block_seconds / _blocks(piece.start, reached, progress.block)
        progress.per_replicate = (seconds - block_seconds) / count
        progress.largest = max(progress.largest, count)
        for label in piece.labels:
            progress.done[label].add(piece.start, reached)
        self.finished += count * len(piece.labels)
        self._advance(piece.cell)


def _blocks(start: int, stop: int, size: int) -> int:
    return (stop - 1) // size - start // size + 1
