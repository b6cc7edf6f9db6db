"""After the last row: computing a replicate once more, to see whether the code repeats."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Hashable, Sequence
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
_FOR_TIED_VALUES = 20


class _Candidate(NamedTuple):
    record: CellRecord
    segment: Segment
    seconds: float
    """What one replicate costs."""


class LastCheck:
    """Each method is tried once for each piece of the user's code that it runs with."""

    def __init__(self) -> None:
        self._cheapest: dict[tuple[str, Hashable], _Candidate] = {}
        self._code: dict[tuple[int, str], Hashable] = {}

    def note(self, cell: Cell, record: CellRecord, segment: Segment, done: Evaluated) -> None:
        if not (cell.has_own_code and segment.succeeded):
            return
        label, count = segment.method, segment.stop - segment.start
        if (record.id, label) not in self._code:
            plugins = (cell.generator, cell.subject, cell.methods[label])
            self._code[record.id, label] = frozenset(map(id, code_objects(plugins)))
        blocks = -(-count // (cell.block_size or 1))
        each = (done.seconds - done.block_seconds) / count / len(done.piece.labels)
        seconds = done.block_seconds / blocks + each
        key = (label, self._code[record.id, label])
        if key not in self._cheapest or seconds < self._cheapest[key].seconds:
            self._cheapest[key] = _Candidate(record, segment, seconds)

    def run(self, records: Sequence[CellRecord], compute: Compute, run_seconds: float) -> None:
        positions = {record.id: position for position, record in enumerate(records)}
        seconds_left = max(SECONDS, SHARE_OF_THE_RUN * run_seconds)
        wanted: dict[tuple[int, str], Ranges] = {}
        for record, segment, seconds in sorted(self._cheapest.values(), key=lambda c: c.seconds):
            if seconds > seconds_left:
                break
            count = _FOR_TIED_VALUES if _has_ties(record, segment.method) else 1
            count = min(count, int(seconds_left / max(seconds, 1e-9)))
            seconds_left -= count * seconds
            wanted[positions[record.id], segment.method] = _last(record, segment, count)
        drifts: dict[str, Drift] = {}

        def compare(evaluated: Evaluated) -> None:
            record = records[evaluated.piece.cell]
            for batch in evaluated.batches:
                stored = Values(record.segments[batch.method], batch.start, batch.stop)
                fresh = Values([Segment.of(batch, record.id)], batch.start, batch.stop)
                for key, difference in differences(stored, fresh).items():
                    if not difference.is_rounding:
                        drift = drifts.setdefault(batch.method, Drift(record, batch.method))
                        drift.note(key, fresh, evaluated.seconds)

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
    """A count, or a yes or no, may well come out the same by chance."""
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
