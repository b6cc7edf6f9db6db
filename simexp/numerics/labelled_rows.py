"""Places, sums and ranks along the last axis, within the groups that a column of labels marks.

Where `counts` is given, the last axis holds data sets of those sizes, end to end.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from simexp.numerics.row_layout import places_in_runs
from simexp.values.arrays import Array


def label_numbers(labels: Array) -> Array:
    """Numbers that are equal where the labels are, and NaN where a label is missing."""
    if labels.dtype.kind in "fiub":
        return labels
    if labels.dtype.kind in "mM":
        codes = np.unique(labels, return_inverse=True)[1].reshape(labels.shape)
        return np.where(np.isnat(labels), np.nan, codes)
    cells = labels.ravel().tolist()
    present = {cell for cell in cells if not _is_missing(cell)}
    in_order = sorted(present, key=lambda cell: (type(cell).__name__, cell))
    numbers = {cell: float(number) for number, cell in enumerate(in_order)}
    return np.reshape([numbers.get(cell, math.nan) for cell in cells], labels.shape)


def _is_missing(cell: Any) -> bool:
    if cell is None or type(cell).__name__ == "NAType":  # pandas' NA cannot be compared
        return True
    return bool(cell != cell or cell == "")


class Runs:
    """All rows on one line, each group's together and in their own order."""

    def __init__(self, labels: Array, counts: Array | None = None) -> None:
        if not labels.ndim:
            raise ValueError("groups need a column of labels, not one value")
        self._shape = labels.shape
        line = label_numbers(labels).ravel()
        if counts is None:
            counts = np.full(math.prod(labels.shape[:-1]), labels.shape[-1])
        firsts = (np.cumsum(counts) - counts)[counts > 0]
        rises = np.ones(line.size, dtype=bool)
        rises[1:] = (line[1:] >= line[:-1]) | np.isnan(line[1:])
        rises[firsts] = True
        self._order = None
        if not rises.all():
            self._order = np.lexsort((line, np.repeat(np.arange(counts.size), counts)))
            line = line[self._order]
        is_start = np.ones(line.size, dtype=bool)
        is_start[1:] = line[1:] != line[:-1]
        is_start[firsts] = True
        self.starts = np.flatnonzero(is_start)
        self.sizes = np.diff(self.starts, append=line.size)
        self._unlabelled = np.isnan(line[self.starts])

    def lined_up(self, x: Array) -> Array:
        line = np.broadcast_to(x, self._shape).ravel()
        return line if self._order is None else line[self._order]

    def put_back(self, line: Array) -> Array:
        """Values in the order of the runs, as the rows lay. A row with no label gets NaN."""
        if self._unlabelled.any():
            line = np.where(np.repeat(self._unlabelled, self.sizes), np.nan, line)
        if self._order is None:
            return line.reshape(self._shape)
        result = np.empty_like(line)
        result[self._order] = line
        return result.reshape(self._shape)

    def for_each_row(self, by_group: Array) -> Array:
        return self.put_back(np.repeat(by_group, self.sizes))


def position(labels: Array, counts: Array | None = None) -> Array:
    runs = Runs(labels, counts)
    return runs.put_back(places_in_runs(runs.sizes).astype(float))


def group_size(labels: Array, counts: Array | None = None) -> Array:
    runs = Runs(labels, counts)
    return runs.for_each_row(runs.sizes.astype(float))


def group_sum(x: Array, labels: Array, counts: Array | None = None) -> Array:
    """Of the values that are there; missing for a group that has none."""
    runs, sums, present = _sums(x, labels, counts)
    return runs.for_each_row(np.where(present > 0, sums, np.nan))


def group_mean(x: Array, labels: Array, counts: Array | None = None) -> Array:
    """Of the values that are there; missing for a group that has none."""
    runs, sums, present = _sums(x, labels, counts)
    return runs.for_each_row(sums / np.where(present > 0, present, np.nan))


def _sums(x: Array, labels: Array, counts: Array | None) -> tuple[Runs, Array, Array]:
    """The groups, with the sum and the number of each one's values."""
    runs = Runs(np.broadcast_arrays(labels, x)[0], counts)
    line = runs.lined_up(np.asarray(x, dtype=float))
    missing = np.isnan(line)
    if not missing.any():
        return runs, np.add.reduceat(line, runs.starts), runs.sizes
    sums = np.add.reduceat(np.where(missing, 0, line), runs.starts)
    return runs, sums, np.add.reduceat(~missing, runs.starts, dtype=int)


def rank(x: Array) -> Array:
    """From 1. Ties share the mean of their ranks, and what is missing stays so."""
    order = np.argsort(x, axis=-1)
    ties = Runs(np.take_along_axis(x, order, -1))
    ranks = ties.for_each_row(ties.starts % max(x.shape[-1], 1) + (ties.sizes + 1) / 2)
    result = np.empty(x.shape)
    np.put_along_axis(result, order, ranks, -1)
    return result
