"""A block: several data sets as columns with a leading axis."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simexp.errors import StudyError
from simexp.values.arrays import Array, Columns
from simexp.values.datasets import as_block, data_set_at


class Block(NamedTuple):
    data: Columns
    size: int
    keep: Array | None = None

    @classmethod
    def of(cls, data: Columns) -> Block:
        return cls(as_block(data), 1)

    def data_set(self, row: int) -> Columns:
        return data_set_at(self.data, self.keep, row)


def rows_in(data: Columns) -> int:
    """How many rows a data set has."""
    lengths = {np.shape(values)[:1] for values in data.values()}
    if len(lengths) != 1 or lengths == {()}:
        raise StudyError("this needs a data set whose columns are of one length")
    return len(next(iter(data.values())))
