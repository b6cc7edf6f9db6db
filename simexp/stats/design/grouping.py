"""The rows of a block in groups, such as clusters, which may differ by replicate."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array


class Groups:
    """`codes` is (replicates, rows), from 0 to below `width`. A code may have no rows.

    Rows that are not `present` belong to no group, and must hold 0 in whatever is summed.
    """

    def __init__(self, codes: Array, width: int, present: Array | None = None) -> None:
        self.codes, self.width, self.present = codes, width, present

    @classmethod
    def of(cls, labels: Array, present: Array | None = None) -> Groups:
        """The groups of equal `labels`, which are finite numbers, (replicates, rows)."""
        distinct = labels[:1] if (labels == labels[0]).all() else labels
        if distinct.min() >= 0 and distinct.max() < labels.shape[1]:
            codes = distinct.astype(np.intp)
            if (codes != distinct).any():
                codes = _ranks(distinct)
        else:
            codes = _ranks(distinct)
        return cls(np.broadcast_to(codes, labels.shape), int(codes.max()) + 1, present)

    def compact(self) -> Groups:
        """The same groups, with at most one code that has no rows."""
        if self.width == self.count.max():
            return self
        codes = _ranks(self.codes)
        return Groups(codes, int(codes.max()) + 1, self.present)

    def take(self, replicates: Array | slice) -> Groups:
        present = None if self.present is None else self.present[replicates]
        return Groups(self.codes[replicates], self.width, present)

    @cached_property
    def sizes(self) -> Array:
        """The number of rows in each group, (replicates, groups)."""
        if self.present is not None:
            return self.sums(self.present.astype(float))
        if self._run_length:
            return np.full((len(self.codes), self.width), float(self._run_length))
        return self.sums(np.ones(self.codes.shape))

    @cached_property
    def count(self) -> Array:
        """How many groups have rows, for each replicate."""
        return np.count_nonzero(self.sizes, axis=1)

    def sums(self, x: Array) -> Array:
        """Each group's sum of x: (replicates, ..., rows) gives (replicates, ..., groups)."""
        if self._run_length:
            runs = x.reshape(*x.shape[:-1], self.width, self._run_length)
            return runs @ np.ones(self._run_length)
        if x.ndim > 2:
            return np.stack([self.sums(x[:, j]) for j in range(x.shape[1])], axis=1)
        totals = np.bincount(self._flat_codes, x.ravel(), len(x) * self.width)
        return totals.reshape(len(x), self.width)

    def spread(self, values: Array) -> Array:
        """(replicates, ..., groups) to (replicates, ..., rows): each row gets its group's value."""
        if self._run_length:
            return np.repeat(values, self._run_length, axis=-1)
        if values.ndim > 2:
            return np.stack([self.spread(values[:, j]) for j in range(values.shape[1])], axis=1)
        return values.ravel().take(self._flat_codes).reshape(self.codes.shape)

    def lies_within(self, outer: Groups) -> bool:
        """Whether each group, in every replicate, has all its rows in one group of `outer`."""
        weights = np.ones(self.codes.shape) if self.present is None else self.present
        codes = outer.codes * weights
        means = self.sums(codes.astype(float)) / np.maximum(self.sizes, 1)
        return bool((self.spread(means) * weights == codes).all())

    def indicators(self) -> Array:
        """(replicates, groups, rows), 1 where the row is in the group."""
        inside = self.codes[:, None, :] == np.arange(self.width)[:, None]
        if self.present is not None:
            inside &= self.present[:, None, :]
        return inside.astype(float)

    @cached_property
    def _run_length(self) -> int:
        """The groups' size if they are equal and in order in every replicate, or else 0."""
        rows = self.codes.shape[1]
        if rows % self.width:
            return 0
        length = rows // self.width
        codes = self.codes if self.codes.strides[0] else self.codes[:1]
        return length if (codes == np.arange(rows) // length).all() else 0

    @cached_property
    def _flat_codes(self) -> Array:
        """The codes, made distinct across replicates."""
        return (self.codes + self.width * np.arange(len(self.codes))[:, None]).ravel()


def _ranks(labels: Array) -> Array:
    """Dense ranks from 0, within each replicate."""
    order = np.argsort(labels, axis=1)
    ordered = np.take_along_axis(labels, order, axis=1)
    ranks = np.zeros(labels.shape, np.intp)
    np.cumsum(ordered[:, 1:] != ordered[:, :-1], axis=1, out=ranks[:, 1:])
    codes = np.empty_like(ranks)
    np.put_along_axis(codes, order, ranks, axis=1)
    return codes


class RunBounds(NamedTuple):
    """The first and last index of the run that each row is in; both are (replicates, rows)."""

    first: Array
    last: Array


def runs(joins: Array) -> RunBounds:
    """The runs of adjacent rows, such as ties in sorted data.

    `joins`, (replicates, rows - 1), says whether each row is in the same run as the next.
    """
    places = np.arange(joins.shape[1] + 1)
    starts = np.where(np.pad(joins, ((0, 0), (1, 0))), 0, places)
    ends = np.where(np.pad(joins, ((0, 0), (0, 1))), places[-1], places)
    last = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    return RunBounds(np.maximum.accumulate(starts, axis=1), last)
