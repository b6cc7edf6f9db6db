"""Indices of bootstrap resamples, and the blocks of data that they pick."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.datasets import Block, chunk_sizes, find_name, rows_in, take
from simexp.base.row_layout import label_numbers
from simexp.errors import StudyError, suggest

_BLOCK_VALUES = 2**16


def _sizes(count: int, n: int) -> Iterator[int]:
    return chunk_sizes(count, max(_BLOCK_VALUES // max(n, 1), 1))


def resample_rows(
    data: Columns, count: int, rng: np.random.Generator, length: int = 1
) -> Iterator[Block]:
    """Rows with replacement, in runs of `length` that wrap around the end."""
    n = rows_in(data)
    for size in _sizes(count, n):
        index = rng.integers(n, size=(size, -(-n // length)))
        if length > 1:
            index = (index[..., None] + np.arange(length)).reshape(size, -1)[:, :n] % n
        yield Block({name: x.take(index, axis=0) for name, x in data.items()}, size)


def cluster_codes(data: Columns, name: str) -> tuple[str, Array]:
    """The column's own name, and each row's cluster, numbered from 0."""
    found = find_name(name, data)
    if found is None:
        raise StudyError(f"the data has no column {name!r}; {suggest(name, data)}")
    labels = data[found]
    if any(label is None or label != label for label in labels.tolist()):
        raise ValueError(f"the column {name!r} has missing values")
    return found, np.unique(labels, return_inverse=True)[1]


def resample_clusters(
    data: Columns, name: str, count: int, rng: np.random.Generator, inner: Sequence[str] = ()
) -> Iterator[Block]:
    """Whole clusters with replacement. Each is numbered afresh, so a repeat counts as another.

    So are the groups of each `inner` column, if each of them lies within one cluster.
    """
    name, codes = cluster_codes(data, name)
    nested = _nested(data, inner, codes)
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    starts, within = np.cumsum(sizes) - sizes, np.arange(sizes.max())
    for size in _sizes(count, sizes.size * within.size):
        chosen = rng.integers(sizes.size, size=(size, sizes.size, 1))
        keep = (within < sizes[chosen]).reshape(size, -1)
        index = order[np.minimum(starts[chosen] + within, codes.size - 1)].reshape(size, -1)
        labels = np.broadcast_to(np.arange(sizes.size).repeat(within.size), index.shape)
        fresh = {column: x[index] + codes.size * labels for column, x in nested.items()}
        columns = {**take(data, index), **fresh, name: labels}
        yield Block(columns, size, None if keep.all() else keep)


def _nested(data: Columns, names: Sequence[str], clusters: Array) -> Columns:
    """For the columns whose groups lie within the clusters, each row's group by number."""
    nested = {}
    for column in filter(None, (find_name(name, data) for name in names)):
        numbers = label_numbers(data[column]).astype(float)
        known = ~np.isnan(numbers)
        groups, codes = np.unique(numbers[known], return_inverse=True)
        if np.unique(codes * clusters.size + clusters[known]).size == groups.size:
            numbers[known] = codes
            nested[column] = numbers
    return nested


def leave_out(data: Columns, held_out: Callable[[Array], Array], count: int) -> Iterator[Block]:
    """The data without each of `count` sets of rows. `held_out(sets)` marks them, a line a set."""
    n, start = rows_in(data), 0
    for size in _sizes(count, n):
        whole = {name: np.broadcast_to(x, (size, *x.shape)) for name, x in data.items()}
        yield Block(whole, size, ~held_out(np.arange(start, start + size)))
        start += size
