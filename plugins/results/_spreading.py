"""What the readers share: telling a result's library, and making a term of each element."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

import simexp

MAX_TERMS = 10_000
NOT_CONVERGED = "the fit did not converge"


def is_from(library: str, result: object) -> bool:
    return any(kind.__module__.partition(".")[0] == library for kind in type(result).__mro__)


def names_of(values: Any) -> list[str]:
    """A Series' labels; otherwise the positions from 0."""
    return dotted(values.index if hasattr(values, "iloc") else range(len(values)))


def dotted(labels: Iterable[object]) -> list[str]:
    """As texts, with the levels of each joined by dots."""
    return [".".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in labels]


def spread(names: Iterable[object], **fields: Any) -> dict[str, simexp.Estimate]:
    """A term for each name. A field is a vector, or one value for all."""
    terms = [str(name) for name in names]
    if len(terms) > MAX_TERMS:
        raise simexp.StudyError(f"returned {len(terms):,} terms; the limit is {MAX_TERMS:,}")
    if len(set(terms)) < len(terms):
        twice = next(term for term in terms if terms.count(term) > 1)
        raise simexp.StudyError(f"returned the term {twice!r} twice")
    columns = {"estimate": [None] * len(terms)}
    for field, values in fields.items():
        is_common = np.ndim(values) == 0
        columns[field] = [values] * len(terms) if is_common else np.ravel(values).tolist()
        if len(columns[field]) != len(terms):
            raise ValueError(f"returned {len(columns[field])} of {field} for {len(terms)} terms")
    return {
        term: simexp.Estimate(**{field: values[row] for field, values in columns.items()})
        for row, term in enumerate(terms)
    }
