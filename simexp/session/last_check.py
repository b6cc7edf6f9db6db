"""After the last row: computing a replicate once more, to see whether the code repeats."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from simexp.engine.evaluate.batch import Evaluated
from simexp.engine.plan.cells import Cell
from simexp.engine.plan.plugin_parts import code_objects
from simexp.engine.plan.ranges import Ranges
from simexp.errors import SimexpWarning, StudyError
from simexp.session.recheck import Compute
from simexp.session.repeatability import CAUSES, Drift, phrase
from simexp.store.comparison import Values, differences, whole_failures
from simexp.store.rows import CellRecord, Series
from simexp.store.segments import Segment

SECONDS, SHARE_OF_THE_RUN = 1.0, 0.01
"""The check may take the longer of these."""
_SECONDS_FOR_FURTHER_CELLS = 0.05
_MOST_CANDIDATES = 100
_FOR_TIED_VALUES = 20


class _Candidate(NamedTuple):
    cell: Cell
    record: CellRecord
    segment: Segment
    seconds: float
    """What one replicate costs."""

    @property
    def code(self) -> Hashable:
        """Equal for the cells in which its method runs the same code."""
        label = self.segment.method
        plugins = (self.cell.generator, self.cell.subject, self.cell.methods[label])
        return label, frozenset(map(id, code_objects(plugins)))


class LastCheck:
    """Tries each method once for each piece of the user's code, and in more cells if it can."""

    def __init__(self) -> None:
        self._cheapest: dict[tuple[int, str], _Candidate] = {}

    def note(self, cell: Cell, record: CellRecord, segment: Segment, done: Evaluated) -> None:
        if not (cell.has_own_code and segment.succeeded):
            return
        count = segment.stop - segment.start
        blocks = math.ceil(count / (cell.block_size or 1))
        each = (done.seconds - done.block_seconds) / count / len(done.piece.labels)
        seconds = max(done.block_seconds / blocks + each, 1e-9)
        key = (record.id, segment.method)
        if key not in self._cheapest or seconds < self._cheapest[key].seconds:
            self._cheapest[key] = _Candidate(cell, record, segment, seconds)

    def _affordable(self, run_seconds: float) -> Iterator[tuple[_Candidate, int]]:
        """The candidates to compute again, each with a number of replicates."""
        by_code: dict[Hashable, list[_Candidate]] = {}
        for candidate in sorted(self._cheapest.values(), key=lambda c: c.seconds):
            by_code.setdefault(candidate.code, []).append(candidate)
        first = [group[0] for group in by_code.values()]
        further = [candidate for group in by_code.values() for candidate in group[1:]]
        further = further[:: 1 + len(further) // _MOST_CANDIDATES]
        for candidates, seconds in ((first, SECONDS), (further, _SECONDS_FOR_FURTHER_CELLS)):
            seconds_left = max(seconds, SHARE_OF_THE_RUN * run_seconds)
            for candidate in candidates:
                if affordable := int(seconds_left / candidate.seconds):
                    is_tied = _has_ties(candidate.record, candidate.segment.method)
                    count = min(_FOR_TIED_VALUES if is_tied else 1, affordable)
                    seconds_left -= count * candidate.seconds
                    yield candidate, count

    def run(self, records: Sequence[CellRecord], compute: Compute, run_seconds: float) -> None:
        positions = {record.id: position for position, record in enumerate(records)}
        wanted = {
            (positions[record.id], segment.method): _last(record, segment, count)
            for (_, record, segment, _), count in self._affordable(run_seconds)
        }
        drifts: dict[str, Drift] = {}

        def compare(evaluated: Evaluated) -> None:
            record = records[evaluated.piece.cell]
            for batch in evaluated.batches:
                stored = Values(record.segments[batch.method], batch.start, batch.stop)
                fresh = Values([Segment.of(batch, record.id)], batch.start, batch.stop)
                for key, difference in differences(stored, fresh).items():
                    if not difference.is_rounding:
                        drift = drifts.setdefault(batch.method, Drift(record, batch.method))
                        drift.note(key, stored, fresh, evaluated.seconds)

        if wanted:
            with contextlib.suppress(StudyError):  # the rows are all there
                compute(wanted, compare)
        if faults := {label: drift.faults for label, drift in drifts.items() if drift.faults}:
            message = (
                f"the study does not repeat: computing a replicate again changed {phrase(faults)}. "
                f"So its seed does not fix its rows, and workers may share draws. {CAUSES}"
            )
            warnings.warn(message, SimexpWarning, stacklevel=4)


def _has_ties(record: CellRecord, label: str) -> bool:
    """Whether a method's estimates are discrete, and so may come out the same by chance."""
    for term in record.terms(label)[:_FOR_TIED_VALUES]:
        values = Series(record, label, term).read("estimate", slice(100))
        if values is not None and 1 < np.unique(values).size < values.size:
            return True
    return False


def _last(record: CellRecord, segment: Segment, count: int) -> Ranges:
    """Up to `count` stored replicates, which end with the segment's last success."""
    failed = {replicate for replicate, _ in whole_failures(segment)}
    stop = segment.stop
    while stop - 1 in failed:
        stop -= 1
    chosen = record.held(segment.method)
    chosen.remove(stop, chosen.end)
    chosen.remove(0, max(stop - count, record.methods[segment.method].get("unchecked", 0), 0))
    return chosen
