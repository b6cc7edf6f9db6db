"""Data sets and blocks of them: checking, slicing and regrouping what models return."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from simexp.base import column_texts
from simexp.base.arrays import Array, Columns, DataSet, unmasked
from simexp.base.charts import Chart
from simexp.base.copies import deep_copy, is_frame
from simexp.base.outputs import CHAIN_COLUMN, UNNAMED_COLUMN, Estimate, Simulated
from simexp.errors import ShapeError, StudyError, show, suggest


def _as_group(group: object) -> object:
    """Numbers become an array, as in groups of one size: `a + b` must not differ by the sizes."""
    is_numbers = type(group) is list and all(isinstance(x, int | float | np.number) for x in group)
    return np.asarray(group) if is_numbers else group


def checked_replicate(data: DataSet) -> DataSet:
    """What a model returned for one replicate, if it is a data set."""
    if isinstance(data, (np.ndarray, dict, Mapping)) or is_frame(data):
        return data
    if isinstance(data, list):
        try:
            return np.asarray(data)
        except ValueError:  # groups of unequal sizes
            return [_as_group(group) for group in data]
    if isinstance(data, float | int | np.number) or hasattr(data, "__array__"):
        return np.asarray(data)
    rule = "a model must return an array, a list of groups, a dict of columns or a DataFrame"
    if isinstance(data, tuple):
        raise ShapeError(f'returned a tuple; {rule}, so name its parts: {{"X": X, "y": y}}')
    raise ShapeError(f"returned {show(data)}; {rule}")


def checked_block(output: object, size: int) -> Simulated:
    """What a model returned for a block, with every array read-only and `size` long."""
    block = output if isinstance(output, Simulated) else Simulated(output)

    def checked(name: str, values: object) -> Array:
        array = np.asarray(unmasked(values)).view()
        if array.shape[:1] != (size,):
            raise ShapeError(
                f"returned {name} of shape {array.shape}; in a block of {size} replicates every "
                f"array must have a leading axis of {size}"
            )
        array.flags.writeable = False
        return array

    data: DataSet
    if isinstance(block.data, Mapping):
        data = {key: checked(f"column {key!r}", values) for key, values in block.data.items()}
    else:
        data = checked("an array", block.data)
    return Simulated(data, block.truth, block.diagnostics, block.keep)


def copied(data: DataSet) -> DataSet:
    """A copy for one method, so that it cannot change what the next one sees."""
    if isinstance(data, np.ndarray | list) or is_frame(data):
        return deep_copy(data)
    return {key: deep_copy(values) for key, values in data.items()}


def with_own_objects(block: DataSet) -> DataSet:
    """The block with its arrays of objects copied, since read-only does not protect those."""
    if isinstance(block, np.ndarray):
        return deep_copy(block) if block.dtype.hasobject else block
    return {key: with_own_objects(values) for key, values in block.items()}


def as_columns(data: DataSet) -> Columns:
    """Any data set as a dict of arrays. A bare array is the column `x`, and groups `0`, `1`, ..."""
    if isinstance(data, list):
        data = dict(enumerate(data))
    if isinstance(data, np.ndarray):
        return {UNNAMED_COLUMN: unmasked(data)}
    return {str(key): np.asarray(unmasked(values)) for key, values in data.items()}


class ColumnsWithForm(dict[str, Array]):
    """Columns that remember the form they came in, for a plain function inside another method."""

    def __init__(self, data: DataSet) -> None:
        super().__init__(copied(as_columns(data)))
        self._form = type(data) if isinstance(data, np.ndarray | list) or is_frame(data) else dict

    def like(self, columns: Columns, is_block: bool) -> DataSet:
        if issubclass(self._form, np.ndarray) and len(columns) == 1:
            return next(iter(columns.values()))
        if is_block or issubclass(self._form, np.ndarray | dict):
            return columns
        return list(columns.values()) if self._form is list else self._form(columns)


def without(data: DataSet, names: Iterable[str]) -> DataSet:
    return {key: data[key] for key in data.keys() if key not in names}  # noqa: SIM118 (or a frame)


def take(data: DataSet, index: Any) -> DataSet:
    """Index every array of a data set alike."""
    if isinstance(data, np.ndarray):
        return data[index]
    return {key: values[index] for key, values in data.items()}


def as_block(data: DataSet) -> DataSet:
    """One data set as a block of one."""
    return take(data if isinstance(data, np.ndarray) else as_columns(data), None)


def data_set_at(data: DataSet, keep: Array | None, row: int) -> DataSet:
    """One data set of a block, less the units that it does not keep."""
    single = take(data, row)
    return single if keep is None else take(single, keep[row])


def replicate_of(block: Simulated, row: int) -> Simulated:
    """One replicate of a block, with its own truths and diagnostics."""
    data = data_set_at(block.data, block.keep, row)
    if not (block.truth or block.diagnostics):
        return Simulated(data)
    truth = {term: _element_at(value, row) for term, value in block.truth.items()}
    diagnostics = {term: _element_at(value, row) for term, value in block.diagnostics.items()}
    return Simulated(data, truth, diagnostics)


def _element_at(value: Any, row: int) -> Any:
    """One replicate's share of a block's result. What is not an array is common to all."""
    if isinstance(value, Estimate):
        return Estimate(*(_element_at(getattr(value, f.name), row) for f in fields(Estimate)))
    if isinstance(value, Mapping):
        return {key: _element_at(item, row) for key, item in value.items()}
    return value[row] if not isinstance(value, Chart) and np.ndim(value) else value


def rectangles(data: DataSet, keep: Array | None) -> Iterator[tuple[Array | None, DataSet]]:
    """Regroup a block into blocks whose replicates keep equally many units.

    Each comes with its rows in the block, or with None where it is the whole block.
    """
    if keep is None:
        yield None, data
        return
    counts = keep.sum(axis=1)
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        units = np.nonzero(keep[rows])[1].reshape(rows.size, count)
        yield rows, take(data, (rows[:, None], units))


def find_name(name: str, names: Iterable[str]) -> str | None:
    """The name as it stands, or else the only one that differs from it in letter case alone."""
    names = list(names)
    if name.startswith("`") and name not in names and re.fullmatch("`[^`]+`", name):
        name = name[1:-1]
    alike = [other for other in names if str(other).casefold() == name.casefold()]
    if name in alike:
        return name
    return alike[0] if len(alike) == 1 else None


def no_such_column(name: str, names: Iterable[str]) -> str:
    """The hint for an error on a missing column: a near name, or how to write this one."""
    names = list(names)
    if find_name(name, column_texts.current().unnamed):
        return "the file gives it no name, so list it in the data's `columns` to use it"
    for other in names:
        parts = re.findall(r"\w+", other.casefold())
        if not other.isidentifier() and name.casefold() in (*parts, "_".join(parts)):
            return f"in a formula, write {other} in backticks: `{other}`"
    return suggest(name, names)


def column(data: Mapping[str, Array], name: str | None) -> Array:
    """The named column as floats; with no name, the only column."""
    if name is None:
        names = [key for key in data if key != CHAIN_COLUMN]
        if len(names) != 1:
            raise StudyError(
                f"the data has the columns {', '.join(data)}; choose one with `column`"
            )
        name = names[0]
    found = name if name in data else find_name(name, data)
    if found is None:
        raise StudyError(f"the data has no column {name!r}; {no_such_column(name, data)}")
    values = np.asarray(unmasked(data[found]))
    if values.dtype.kind not in "fiub":
        for row, value in enumerate(values.flat):
            if not isinstance(value, int | float | np.number | None):
                place = row % values.shape[-1] + 1
                raise StudyError(
                    f"the column {found!r} must hold numbers; its row {place} is {show(value)}"
                )
    return values.astype(float, copy=False)


def chunk_sizes(total: int, most: int) -> Iterator[int]:
    """Sizes of at most `most` that add up to `total`."""
    return (min(most, total - start) for start in range(0, total, most))


class Block(NamedTuple):
    """Several data sets, as columns of shape (size, rows). `keep` marks the rows that count."""

    data: Columns
    size: int
    keep: Array | None = None

    @classmethod
    def of(cls, data: Columns) -> Block:
        """A block of one data set."""
        return cls(as_block(data), 1)

    def data_set(self, row: int) -> Columns:
        """One of its data sets, less the units that it does not keep."""
        return data_set_at(self.data, self.keep, row)


def rows_in(data: Columns) -> int:
    """How many rows a data set has."""
    lengths = {np.shape(values)[:1] for values in data.values()}
    if len(lengths) != 1 or lengths == {()}:
        raise StudyError("this needs a data set whose columns are of one length")
    return len(next(iter(data.values())))
