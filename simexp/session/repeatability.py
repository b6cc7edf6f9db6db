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
_OF_A_CLOCK = re.compile(r"seconds|secs?$|elapsed|timing|run_?time|wall|cpu|clock|(^|_)[mun]s$")
_OF_ANY_TIME = re.compile(f"time|duration|latency|{_OF_A_CLOCK.pattern}")
_PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9}
_ROWS_LOOKED_AT = 100_000


@dataclass
class Drift:
    """The terms of one method that differ between two computations of a replicate."""

    record: CellRecord
    label: str
    fresh: dict[Key, list[Array]] = field(default_factory=dict)
    """For each such column, the values that came in place of the stored ones."""
    _outlasts_its_call: set[str] = field(default_factory=set)

    def note(self, key: Key, stored: Values, fresh: Values, seconds: float) -> None:
        """Record a column that differs. `seconds` is what it took to compute `fresh`."""
        values = fresh.columns.get(key, fresh.blank())
        is_new = values != stored.columns.get(key, stored.blank())
        self.fresh.setdefault(key, []).append(values[is_new])
        unit = key[0].rpartition("_")[2]
        if not ((values >= 0).all() and values.sum() <= seconds * _PER_SECOND.get(unit, 1)):
            self._outlasts_its_call.add(key[0])

    @property
    def terms(self) -> list[str]:
        return list(dict.fromkeys(term for term, _ in self.fresh))

    @property
    def has_repeating_term(self) -> bool:
        """Whether some other term varies between replicates, and yet repeats."""
        others = set(self.record.terms(self.label)) - {None, *self.terms}
        return any(self._varies(term) for term in others)

    def _varies(self, term: str | None) -> bool:
        series = Series(self.record, self.label, term)
        for name in ("estimate", "p_value"):
            values = series.read(name, slice(_ROWS_LOOKED_AT))
            if values is not None and (values.size == 1 or np.unique(values).size > 1):
                return True
        return False

    @property
    def faults(self) -> list[str]:
        """The terms that are not timings."""
        has_repeating_term = self.has_repeating_term
        return [term for term in self.terms if not self._is_a_timing(term, has_repeating_term)]

    @property
    def is_only_of_timings(self) -> bool:
        """Whether each term is a timing by its size too, and not by its name alone."""
        return not self.faults and not self._outlasts_its_call

    def _is_a_timing(self, term: str, has_repeating_term: bool) -> bool:
        """Whether a term is a run time, judged by its name and by how long its call took."""
        if any(name != "estimate" for other, name in self.fresh if other == term):
            return False
        name = (self.label if term == "estimate" else term).lower()
        fits = term not in self._outlasts_its_call
        if has_repeating_term:
            return fits or bool(_OF_A_CLOCK.search(name))
        return fits and bool(_OF_ANY_TIME.search(name))

    def draws_stored_rows_again(self, records: Sequence[CellRecord]) -> bool:
        """Whether fresh values are those of other stored rows, as when a stream starts anew."""
        faults = self.faults
        for (term, name), pieces in self.fresh.items():
            columns = [Series(record, self.label, term).read(name) for record in records]
            found = [column for column in columns if column is not None]
            if term not in faults or not found:
                continue
            stored, counts = np.unique(np.concatenate(found), return_counts=True)
            by_chance = 1 - np.sum(counts == 1) / counts.sum()  # Good and Turing's estimate
            matches = np.isin(np.concatenate(pieces), stored)
            if by_chance < 0.05 and matches.sum() > matches.size / 2:
                return True
        return False


def phrase(terms_by_label: Mapping[str, list[str]]) -> str:
    """As in `the terms 'a', 'b' of 'fit'`."""
    phrases = []
    for label, terms in terms_by_label.items():
        shown = ", ".join(map(repr, terms[:5])) + (", ..." if len(terms) > 5 else "")
        noun = "terms" if len(terms) > 1 else "term"
        what = "the result" if terms == ["estimate"] else f"the {noun} {shown}"
        phrases.append(f"{what} of {label!r}")
    return "; ".join(phrases)
