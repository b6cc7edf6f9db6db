"""How the rows of a block lie in its arrays, and sums and ranks within their groups.

Where `counts` is given, the last axis holds data sets of those sizes, end to end.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from simexp.base.arrays import Array
from simexp.base.copies import is_na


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


def _is_missing(cell: object) -> bool:
    return cell is None or is_na(cell) or bool(cell != cell or cell == "")


class SortedGroups:
    """The rows of a block sorted by data set and label, so that each group is one run.

    `labels` is (..., rows). `starts` and `sizes` are (groups,), and index the flat, sorted rows.
    """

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
        """A value for each row, flat and in the sorted order."""
        line = np.broadcast_to(x, self._shape).ravel()
        return line if self._order is None else line[self._order]

    def put_back(self, line: Array) -> Array:
        """The inverse of `lined_up`. A row with no label gets NaN."""
        if self._unlabelled.any():
            line = np.where(np.repeat(self._unlabelled, self.sizes), np.nan, line)
        if self._order is None:
            return line.reshape(self._shape)
        result = np.empty_like(line)
        result[self._order] = line
        return result.reshape(self._shape)

    def for_each_row(self, by_group: Array) -> Array:
        """A value for each group, (groups,), repeated for its rows in the shape of `labels`."""
        return self.put_back(np.repeat(by_group, self.sizes))


def position(labels: Array, counts: Array | None = None) -> Array:
    """Each row's number within its group, from 0, in the shape of `labels`."""
    runs = SortedGroups(labels, counts)
    return runs.put_back(places_in_runs(runs.sizes).astype(float))


def group_size(labels: Array, counts: Array | None = None) -> Array:
    runs = SortedGroups(labels, counts)
    return runs.for_each_row(runs.sizes.astype(float))


def group_sum(x: Array, labels: Array, counts: Array | None = None) -> Array:
    """For each row, the sum of its group's values that are not NaN; NaN if there are none."""
    runs, sums, present = _sums(x, labels, counts)
    return runs.for_each_row(np.where(present > 0, sums, np.nan))


def group_mean(x: Array, labels: Array, counts: Array | None = None) -> Array:
    """For each row, the mean of its group's values that are not NaN; NaN if there are none."""
    runs, sums, present = _sums(x, labels, counts)
    return runs.for_each_row(sums / np.where(present > 0, present, np.nan))


def _sums(x: Array, labels: Array, counts: Array | None) -> tuple[SortedGroups, Array, Array]:
    """The groups, with the sum and the number of each one's values."""
    runs = SortedGroups(np.broadcast_arrays(labels, x)[0], counts)
    line = runs.lined_up(np.asarray(x, dtype=float))
    missing = np.isnan(line)
    if not missing.any():
        return runs, np.add.reduceat(line, runs.starts), runs.sizes
    sums = np.add.reduceat(np.where(missing, 0, line), runs.starts)
    return runs, sums, np.add.reduceat(~missing, runs.starts, dtype=int)


def rank(x: Array) -> Array:
    """Mid-ranks along the last axis, from 1. NaN stays NaN."""
    order = np.argsort(x, axis=-1)
    ties = SortedGroups(np.take_along_axis(x, order, -1))
    ranks = ties.for_each_row(ties.starts % max(x.shape[-1], 1) + (ties.sizes + 1) / 2)
    result = np.empty(x.shape)
    np.put_along_axis(result, order, ranks, -1)
    return result


class Layout:
    """A variable has the shape `shape`, whose last axis is the rows. A vector has one axis more.

    Data sets of unequal size lie end to end, in the shape (1, all rows), and `counts` says how many
    rows each has. So nothing is padded until the block is finished.
    """

    def __init__(self, shape: tuple[int, ...], counts: Array | None = None) -> None:
        self.shape, self.counts = shape, counts

    @classmethod
    def end_to_end(cls, counts: Array) -> Layout:
        return cls((1, int(counts.sum())), counts)

    @cached_property
    def lengths(self) -> Any:
        """For each row, the number of rows in its data set."""
        if self.counts is None:
            return self.shape[-1]
        return np.repeat(self.counts, self.counts)[None]

    @cached_property
    def places(self) -> Array:
        """Each row's number in its data set."""
        if self.counts is None:
            return np.arange(self.shape[-1])
        return places_in_runs(self.counts)[None]

    def is_vector(self, value: object) -> bool:
        return getattr(value, "ndim", 0) > len(self.shape)

    def is_by_row(self, value: Any) -> bool:
        """Whether it is an array that holds a number, not a vector, for each row."""
        has_rows = 0 < getattr(value, "ndim", 0) <= len(self.shape)
        return has_rows and value.shape[-1] in (1, self.shape[-1])

    def aligned(self, operands: list[Array]) -> list[Array]:
        """The operands, with an axis added to those by row if any is a vector, to broadcast."""
        if not any(map(self.is_vector, operands)):
            return operands
        return [x[..., None] if self.is_by_row(x) else x for x in operands]

    def totals(self, whole_numbers: Array) -> Array:
        """The sum over each data set's rows."""
        if self.counts is None:
            return np.asarray(whole_numbers.sum(axis=-1))
        running = np.concatenate([[0], np.cumsum(whole_numbers)])
        return np.diff(running[np.cumsum(self.counts)], prepend=0)

    def by_rectangles(
        self, function: Callable[[Layout, dict[str, object]], object], values: Mapping[str, Any]
    ) -> Array:
        """`function` applied to each batch of equally long data sets, joined as (1, all rows).

        It gets the batch's layout, and the `values` reshaped to (data sets, rows).
        """
        order, shapes = self._rectangles
        is_own = {name for name, x in values.items() if self.is_own(x)}
        gathered = {
            name: x[0][order] for name, x in values.items() if np.ndim(x) and name not in is_own
        }
        pieces, start = [], 0
        for shape in shapes:
            part, stop = Layout(shape), start + shape[0] * shape[1]
            own = dict(values)
            for name, x in gathered.items():
                own[name] = x[start:stop].reshape(shape + x.shape[1:])
            for name in is_own:
                own[name] = part.lengths if values[name] is self.lengths else part.places
            found = part.filled(function(part, own))
            pieces.append(found.reshape(stop - start, *found.shape[2:]))
            start = stop
        joined = np.concatenate(pieces)
        result = np.empty_like(joined)
        result[order] = joined
        return result[None]

    def is_own(self, value: object) -> bool:
        """Whether it is this layout's `lengths` or `places`."""
        return any(value is vars(self).get(name, self) for name in ("lengths", "places"))

    @cached_property
    def _rectangles(self) -> tuple[Array, Sequence[tuple[int, int]]]:
        """The rows in the order of their data sets' sizes, and the shapes that they then form."""
        assert self.counts is not None
        by_size = np.argsort(self.counts, kind="stable")
        counts, starts = self.counts[by_size], (np.cumsum(self.counts) - self.counts)[by_size]
        order = np.repeat(starts, counts) + places_in_runs(counts)
        widths, heights = np.unique(counts[counts > 0], return_counts=True)
        return order, list(zip(heights.tolist(), widths.tolist(), strict=True))

    def filled(self, value: object) -> Array:
        """The value for every row, without a copy."""
        array = np.asarray(value)
        shape = self.shape + array.shape[len(self.shape) :]
        return array if array.shape == shape else np.broadcast_to(array, shape)

    @cached_property
    def keep(self) -> Array | None:
        """Which places of a `padded` array are rows; None if all are."""
        if self.counts is None or self.counts.min() == self.counts.max():
            return None
        return np.asarray(np.arange(self.counts.max()) < self.counts[:, None])

    def padded(self, x: Array) -> Array:
        """`x` as (data sets, rows of the longest), padded with NaN, or with 0 if not of floats."""
        if self.counts is None:
            return x
        if self.keep is None:
            return x.reshape(self.counts.size, -1)
        result = np.full(self.keep.shape, np.nan if x.dtype.kind == "f" else 0, x.dtype)
        result[self.keep] = x[0]
        return result


def places_in_runs(sizes: Array) -> Array:
    """0, 1, ... along each of some runs that lie end to end."""
    ends = np.cumsum(sizes)
    return np.arange(ends[-1] if ends.size else 0) - np.repeat(ends - sizes, sizes)
