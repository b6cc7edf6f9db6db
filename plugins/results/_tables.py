"""Reading a table that has a row for each term."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

import simexp
from simexp.plugins.results._spreading import names_of, spread
from simexp.toolkit import field_named, level_named

TERM_COLUMNS = ("term", "variable", "parameter", "covariate", "name", "names", "index")
_MESSAGES = ("error", "warning")
_NO_INTERVAL = re.compile(r"[tzfn]([ _-]?(value|stat))?|statistic|nobs", re.IGNORECASE)

_Columns = Mapping[Any, Any]


def of_table(columns: _Columns, level: float) -> dict[str, simexp.Estimate]:
    """A column that is no field, such as a t statistic, is left out."""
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
