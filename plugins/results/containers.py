"""Tidy frames, vectors of coefficients, and records with named parts."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

import simexp
from simexp.plugins.results._spreading import is_from, names_of, spread
from simexp.toolkit import field_named

_TERM_COLUMNS = ("term", "variable", "parameter", "covariate", "name", "names", "index")
_MESSAGES = ("error", "warning")


def terms(result: Any) -> Any:
    if hasattr(result, "columns") and (is_from("pandas", result) or is_from("polars", result)):
        return _of_table({name: result[name] for name in result.columns})
    if _is_vector(result):
        return spread(names_of(result), estimate=result)
    if isinstance(result, Mapping):
        return _of_vectors(result)
    if isinstance(result, tuple) and hasattr(result, "_asdict"):
        return _of_record(result._asdict())
    if dataclasses.is_dataclass(result) and not isinstance(result, type):
        return _of_record({f.name: getattr(result, f.name) for f in dataclasses.fields(result)})
    return None


def _is_vector(value: Any) -> bool:
    """A tuple is not one: `(b, se)` would pass for two coefficients."""
    if isinstance(value, list):
        return bool(value) and all(isinstance(x, int | float | np.number) for x in value)
    is_flat = getattr(value, "ndim", 0) == 1 and len(value) > 0
    return is_flat and value.dtype.kind in "fiub"


def _of_record(parts: dict[str, Any]) -> Any:
    return _of_vectors(parts) or parts


def _of_vectors(result: Mapping[Any, Any]) -> Any:
    """As in `{"estimate": fit.params, "std_error": fit.bse}`."""
    vectors = [value for key, value in result.items() if field_named(key) and _is_vector(value)]
    are_fields = all(field_named(key) or key in _TERM_COLUMNS for key in result)
    main = result.get("estimate", result.get("p_value"))
    if not (are_fields and vectors and _is_vector(main)):
        return None
    labelled = [names_of(vector) for vector in vectors if hasattr(vector, "iloc")]
    if any(names != labelled[0] for names in labelled):
        raise ValueError("returned Series whose labels differ, or are in another order")
    return _of_table(result)


def _of_table(columns: Mapping[Any, Any]) -> dict[str, simexp.Estimate]:
    """A row for each term. A column that is no field, such as a t statistic, is left out."""
    fields: dict[str, Any] = {}
    for name, values in columns.items():
        field = field_named(name)
        if field and (field not in fields or name == field):
            fields[field] = values
    if not fields.keys() & {"estimate", "p_value"}:
        raise simexp.StudyError(
            f"returned a table with the columns {', '.join(map(str, columns))}; it needs a row "
            "for each term, and a column `estimate` or `p_value`"
        )
    for field in fields.keys() & _MESSAGES:
        if np.ndim(fields[field]):
            fields[field] = np.array([_message(x) for x in fields[field]], object)
    label = next((name for name in columns if str(name).lower() in _TERM_COLUMNS), None)
    if label is not None:
        return spread(columns[label], **fields)
    series = [values for values in fields.values() if hasattr(values, "iloc")]
    main = fields.get("estimate", fields.get("p_value"))
    return spread(names_of(series[0] if series else main), **fields)


def _message(value: object) -> str | None:
    if isinstance(value, bool | np.bool_):
        return "flagged" if value else None
    return value if isinstance(value, str) else None
