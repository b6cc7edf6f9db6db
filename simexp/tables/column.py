"""A column that has been given its type."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array
from simexp.base.row_layout import label_numbers


class Column(NamedTuple):
    values: Array
    kind: str
    """For people to read."""
    labels: Mapping[float, str] = {}
    """The text of each number that was not written as one."""
    notes: Sequence[str] = ()
    """What was reinterpreted, with "in {}" for the column's name."""
    is_missing: Array | None = None
    """For an array of objects, where it is known."""
    order: Sequence[str] = ()
    """The levels of an ordered factor."""

    def only(self, rows: Array | slice) -> Column:
        is_missing = None if self.is_missing is None else self.is_missing[rows]
        return self._replace(values=self.values[rows], is_missing=is_missing)

    def gaps(self) -> Array:
        return np.isnan(label_numbers(self.values)) if self.is_missing is None else self.is_missing
