"""How the rows of a block's data sets lie in its arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from simexp.values.arrays import Array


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

    def is_vector(self, value: Any) -> bool:
        return getattr(value, "ndim", 0) > len(self.shape)

    def is_by_row(self, value: Any) -> bool:
        """Whether it is an array that holds a number, not a vector, for each row."""
        has_rows = 0 < getattr(value, "ndim", 0) <= len(self.shape)
        return has_rows and value.shape[-1] in (1, self.shape[-1])

    def aligned(self, operands: list[Any]) -> list[Any]:
        """Beside a vector, a row's number goes with each of that row's components."""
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
        self, function: Callable[[Layout, dict[str, Any]], Any], values: Mapping[str, Any]
    ) -> Array:
        """For data sets end to end: `function` on each set of those that are equally long."""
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

    def is_own(self, value: Any) -> bool:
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

    def filled(self, value: Any) -> Array:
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
        """As (data sets, rows of the longest). After a data set's end come NaN, or else zeros."""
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
