"""What the readers share: telling a result's library, and making terms of its tables."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

import simexp
from simexp.toolkit import field_named, level_named

MAX_TERMS = 10_000
NOT_CONVERGED = "the fit did not converge"
TERM_COLUMNS = ("term", "variable", "parameter", "covariate", "name", "names", "index")
_MESSAGES = ("error", "warning")
_NO_INTERVAL = re.compile(r"[tzfn]([ _-]?(value|stat))?|statistic|nobs", re.IGNORECASE)

_Columns = Mapping[Any, Any]


def is_from(library: str, result: object) -> bool:
    return any(kind.__module__.partition(".")[0] == library for kind in type(result).__mro__)


def names_of(values: Any) -> list[str]:
    """A Series' labels; otherwise the positions from 0."""
    return dotted(values.index if hasattr(values, "iloc") else range(len(values)))


def dotted(labels: Iterable[object]) -> list[str]:
    """As texts, with the levels of each joined by dots."""
    return [".".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in labels]


def spread(names: Iterable[object], **fields: Any) -> dict[str, simexp.Estimate]:
    """Name -> estimate, from `Estimate`'s fields, each a vector or one value for all."""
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


def of_table(columns: _Columns, level: float) -> dict[str, simexp.Estimate]:
    """The terms of a table with a row for each. A column such as a t statistic is left out."""
    sources = _sources(columns)
    _check_level(sources, level)
    fields = {field: columns[name] for field, name in sources.items()}
    if not fields.keys() >= {"estimate", "std_error"}:
        fields.pop("df", None)  # that of a test
    for field in fields.keys() & _MESSAGES:
        if np.ndim(fields[field]):
            fields[field] = np.array([_message(x) for x in fields[field]], object)
    label = next((name for name in columns if str(name).lower() in TERM_COLUMNS), None)
    if caution := _left_out(columns, sources, label):
        own = np.asarray(fields.get("warning"), object)
        fields["warning"] = np.frompyfunc(simexp.joined, 2, 1)(own, caution)
    if label is not None:
        names = columns[label]
    else:
        series = [values for values in fields.values() if hasattr(values, "iloc")]
        names = names_of(series[0] if series else fields.get("estimate", fields.get("p_value")))
    found = spread(names, **fields)
    if "Residual" in found and "estimate" not in fields and np.isnan(found["Residual"].p_value):
        del found["Residual"]  # the last row of an analysis of variance is no test
    return found


def _sources(columns: _Columns) -> dict[str, Any]:
    """The column of each field."""
    sources: dict[str, Any] = {}
    for name in columns:
        field = field_named(name)
        if field and (field not in sources or name == field):
            sources[field] = name
    if not sources.keys() & {"estimate", "p_value"}:
        raise simexp.StudyError(
            f"returned a table with the columns {', '.join(map(str, columns))}; it needs a row "
            "for each term, and a column `estimate` or `p_value`"
        )
    return sources


def _check_level(sources: dict[str, Any], level: float) -> None:
    for name in sources.values():
        stated = level_named(name)
        if stated is not None and not math.isclose(stated, level, abs_tol=1e-3):
            raise simexp.StudyError(
                f"returned a table whose column {name!r} is at the level {stated:g}, while the "
                f"study's is {level:g}. Return the fit itself, or make the table at that level; "
                "to judge these intervals anyway, name their ends `conf_low` and `conf_high`"
            )


def _left_out(columns: _Columns, sources: dict[str, Any], label: object) -> str | None:
    """A caution where the table's own interval may be among the columns that were not read."""
    if "estimate" not in sources or sources.keys() >= {"conf_low", "conf_high"}:
        return None
    unread = [
        str(name)
        for name in columns
        if name != label and name not in sources.values() and not _NO_INTERVAL.fullmatch(str(name))
    ]
    if len(unread) + len(sources.keys() & {"conf_low", "conf_high"}) < 2:
        return None
    return (
        f"the table's columns {', '.join(unread)} are left out; if they hold an interval, name "
        "them `conf_low` and `conf_high`"
    )


def _message(value: object) -> str | None:
    if isinstance(value, bool | np.bool_):
        return "flagged" if value else None
    return value if isinstance(value, str) else None
