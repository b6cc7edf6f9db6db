"""Comparing two computations of the same replicates."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array
from simexp.base.outputs import NUMBERS, TEXTS
from simexp.store.segments import Segment

TOLERANCE = 1e-9
_ROUNDING = 1e-14
_OF_THE_MOMENT = (
    *("Timeout", "WorkerDied", "UncompletedJobError", "OSError", "TimeoutError", "TimeoutExpired"),
    *("BlockingIOError", "BrokenPipeError", "ConnectionError", "ConnectionResetError"),
    *("BrokenProcessPool", "TerminatedWorkerError"),
)
_OUT_OF_MEMORY = re.compile(
    r"(?i)MemoryError|out ?of ?memory|bad_alloc|(not|n't|unable to) allocate"
)

Key = tuple[str, str]
"""A term and a field."""


def is_of_the_moment(error: str) -> bool:
    """Whether a failure says more about the machine at that moment than about the code."""
    kind = error.removeprefix("in the model: ").partition(":")[0]
    return kind in _OF_THE_MOMENT or bool(_OUT_OF_MEMORY.search(error))


def whole_failures(segment: Segment) -> Iterator[tuple[int, str]]:
    if None in segment.slabs:
        replicates = segment.read(None, "replicate").tolist()
        yield from zip(replicates, segment.read(None, "error"), strict=True)


class Values:
    """One method's numbers for the replicates `start` to `stop`, with NaN where there are none."""

    def __init__(self, segments: Iterable[Segment], start: int, stop: int) -> None:
        self.start, self.stop = start, stop
        self.columns: dict[Key, Array] = {}
        self.errors: dict[int, str] = {}
        self._segments = [s for s in segments if s.start < stop and start < s.stop]
        for segment in self._segments:
            self._add(segment)

    def _add(self, segment: Segment) -> None:
        for replicate, error in whole_failures(segment):
            if self.start <= replicate < self.stop:
                self.errors[replicate] = error
        for term in segment.slabs:
            if term is None:
                continue
            replicates = segment.read(term, "replicate")
            low, high = np.searchsorted(replicates, [self.start, self.stop]).tolist()
            for name in (*NUMBERS, "truth"):
                if low < high and segment.holds(term, name):
                    column = self.columns.setdefault((term, name), self.blank())
                    column[replicates[low:high] - self.start] = segment.read(term, name, low, high)

    def remarks(self) -> set[tuple[int, str | None, str]]:
        """Each error and warning, with its replicate and term."""
        found = set()
        for segment in self._segments:
            for term, slab in segment.slabs.items():
                for name in set(TEXTS).intersection(slab.names):
                    replicates = segment.read(term, "replicate")
                    low, high = np.searchsorted(replicates, [self.start, self.stop]).tolist()
                    texts = segment.read(term, name, low, high) if low < high else ()
                    for replicate, text in zip(replicates[low:high].tolist(), texts, strict=True):
                        if text:
                            found.add((replicate, term, f"{name} {text}"))
        return found

    def beside(self, segment: Segment) -> tuple[Values, Values]:
        """These values and a segment's, both cut to the replicates that they share."""
        start = max(self.start, segment.start)
        stop = max(min(self.stop, segment.stop), start)
        return Values(self._segments, start, stop), Values([segment], start, stop)

    def blank(self) -> Array:
        return np.full(self.stop - self.start, np.nan)

    def describe(self, key: Key, replicate: int) -> str:
        if replicate in self.errors:
            return f"a failure ({self.errors[replicate][:200]})"
        value = self.columns.get(key, self.blank())[replicate - self.start]
        return "missing" if np.isnan(value) else repr(float(value))


class Difference(NamedTuple):
    replicate: int
    is_rounding: bool
    """Whether all of the column agrees to about `TOLERANCE`."""


def differences(first: Values, second: Values) -> dict[Key, Difference]:
    """The columns that are not the same bit for bit, each with a replicate that shows it."""
    comparable = np.ones(first.stop - first.start, bool)
    ran_in_both = comparable.copy()
    for replicate, error in (*first.errors.items(), *second.errors.items()):
        ran_in_both[replicate - first.start] = False
        if is_of_the_moment(error):
            comparable[replicate - first.start] = False
    found = {}
    for key in {**first.columns, **second.columns}:
        a, b = first.columns.get(key, first.blank()), second.columns.get(key, second.blank())
        rows = ran_in_both if key[1] == "truth" else comparable
        unequal = rows & (a != b) & ~(np.isnan(a) & np.isnan(b))
        if not unequal.any():
            continue
        far = unequal & ~_close(a, b)
        shown = far if far.any() else unequal
        found[key] = Difference(first.start + int(shown.argmax()), not far.any())
    return found


def unconfirmed(first: Values, second: Values) -> set[int]:
    """The replicates whose errors or warnings differ. That alone may be the machine's doing."""
    return {replicate for replicate, _, _ in first.remarks() ^ second.remarks()}


def _close(a: Array, b: Array) -> Array:
    """Whether values agree to `TOLERANCE`, relative to each or to the column's median size."""
    finite = np.abs(a[np.isfinite(a)])
    typical = float(np.median(finite)) if finite.size else 0.0
    return np.isclose(a, b, rtol=TOLERANCE, atol=TOLERANCE * typical + _ROUNDING)
