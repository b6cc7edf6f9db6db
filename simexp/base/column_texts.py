"""How a data file wrote the values that are read as numbers.

A column such as TRUE/FALSE, 007 or Stata's coded labels reaches methods as plain numbers. Its texts
go with the study, by the column's name, so that they also hold for resamples and simulations.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import NamedTuple, Self, TypeVar

_T = TypeVar("_T")

AS_WRITTEN = " as written"
"""After a column's name, among a formula's values: the column's own texts."""


class ColumnTexts(NamedTuple):
    labels: Mapping[str, Mapping[float, str]] = {}
    """By column, the text of each number that was not written as one."""
    unnamed: tuple[str, ...] = ()
    """Columns that the file gave no name. Plain functions get them, and other methods do not."""
    orders: Mapping[str, Sequence[str]] = {}
    """By column, the levels of an ordered factor."""


_NOTHING = ColumnTexts()
_current: ContextVar[ColumnTexts] = ContextVar("written", default=_NOTHING)


def current() -> ColumnTexts:
    return _current.get()


def texts_of(name: str) -> Mapping[float, str]:
    """Number -> its text, for a column of the study's data, whatever its letter case."""
    return _for_column(_current.get().labels, name) or {}


def order_of(name: str) -> Sequence[str]:
    """The levels of an ordered factor in the study's data; empty for any other column."""
    return _for_column(_current.get().orders, name) or ()


def _for_column(by_column: Mapping[str, _T], name: str) -> _T | None:
    alike = [own for other, own in by_column.items() if other.casefold() == name.casefold()]
    return by_column.get(name) or (alike[0] if len(alike) == 1 else None)


@contextlib.contextmanager
def written_as(written: ColumnTexts | None) -> Iterator[None]:
    token = _current.set(written or _NOTHING)
    try:
        yield
    finally:
        _current.reset(token)


class Spelled(float):
    """A number that is also a label, where the number alone would not do: 1.1 beside 1.10.

    It is the number in arithmetic. Beside another of its kind, or a text, it is its text.
    """

    __slots__ = ("text",)
    text: str

    def __new__(cls, number: float, text: str) -> Self:
        spelled = super().__new__(cls, number)
        spelled.text = text
        return spelled

    def __reduce__(self) -> tuple[object, ...]:
        return Spelled, (float(self), self.text)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        return self.text

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Spelled | str):
            return self.text == str(other)
        return float(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.text if math.isnan(self) else float(self))

    def _rank(self) -> tuple[float, str]:
        return -math.inf if math.isnan(self) else float(self), self.text

    def __lt__(self, other: float) -> bool:
        return self._rank() < other._rank() if isinstance(other, Spelled) else float(self) < other

    def __gt__(self, other: float) -> bool:
        return other < self if isinstance(other, Spelled) else float(self) > other

    # NumPy looks for these on the items of an array of objects.
    def log(self) -> float:
        return math.log(self)

    def exp(self) -> float:
        return math.exp(self)

    def sqrt(self) -> float:
        return math.sqrt(self)
