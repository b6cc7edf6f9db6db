"""Code that gives other rows for the same seed, told apart from a term that is a timing."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from simexp.base.arrays import Array
from simexp.store.comparison import Key, Values
from simexp.store.rows import CellRecord, Series

CAUSES = (
    "The likely causes are a generator that simexp cannot seed (Numba's, R's, PyTorch's, one made "
    "with no seed, or one inside a generator function), and state that lasts from call to call. "
    "Draw from `rng`, or seed the other generator from it in each call"
)
_OF_A_TIMING = re.compile(r"time|timing|sec|elapsed|duration|latency|wall|cpu|clock|(^|_)[mun]?s$")
_ROWS_LOOKED_AT = 100_000


@dataclass
class Drift:
    """The terms of one method that differ between two computations of a replicate."""

    record: CellRecord
    label: str
    fresh: dict[Key, list[Array]] = field(default_factory=dict)
    """The values that each such column was given anew."""
    _outlasts_its_call: set[str] = field(default_factory=set)

    def note(self, key: Key, fresh: Values, seconds: float) -> None:
        """`seconds` is what it took to compute `fresh`."""
        values = fresh.columns.get(key, fresh.blank())
        self.fresh.setdefault(key, []).append(values)
        if not ((values >= 0).all() and values.sum() <= seconds):
            self._outlasts_its_call.add(key[0])

    @property
    def terms(self) -> list[str]:
        return list(dict.fromkeys(term for term, _ in self.fresh))

    @property
    def has_repeating_term(self) -> bool:
        """A constant, such as the size of the sample, shows nothing."""
        others = set(self.record.terms(self.label)) - {None, *self.terms}
        return any(self._varies(term) for term in others)

    def _varies(self, term: str | None) -> bool:
        series = Series(self.record, self.label, term)
        for name in ("estimate", "p_value", "statistic"):
            values = series.read(name, slice(_ROWS_LOOKED_AT))
            if values is not None and (values.size == 1 or np.unique(values).size > 1):
                return True
        return False

    @property
    def faults(self) -> list[str]:
        """The terms that are not timings.

        A timing is a bare number, and is named as one or is within the seconds that its call
        took. Where no other term repeats, it must be both.
        """
        is_enough = any if self.has_repeating_term else all
        faults = []
        for term in self.terms:
            is_bare = all(name == "estimate" for other, name in self.fresh if other == term)
            is_named = _OF_A_TIMING.search((self.label if term == "estimate" else term).lower())
            if not (is_bare and is_enough([is_named, term not in self._outlasts_its_call])):
                faults.append(term)
        return faults

    def draws_stored_rows_again(self, records: Sequence[CellRecord]) -> bool:
        """Whether fresh values are those of other stored rows, as when a stream starts anew."""
        faults = self.faults
        for (term, name), pieces in self.fresh.items():
            columns = [Series(record, self.label, term).read(name) for record in records]
            found = [column for column in columns if column is not None]
            if term not in faults or not found:
                continue
            stored = np.concatenate(found)
            is_continuous = np.unique(stored).size > stored.size / 4  # workers may share a stream
            if is_continuous and np.isin(np.concatenate(pieces), stored).mean() >= 0.5:
                return True
        return False


def phrase(terms_by_label: Mapping[str, list[str]]) -> str:
    """As in `the terms 'a', 'b' of 'fit'`."""
    phrases = []
    for label, terms in terms_by_label.items():
        shown = ", ".join(map(repr, terms[:5])) + (", ..." if len(terms) > 5 else "")
        noun = "terms" if len(terms) > 1 else "term"
        what = "the estimate" if terms == ["estimate"] else f"the {noun} {shown}"
        phrases.append(f"{what} of {label!r}")
    return "; ".join(phrases)
