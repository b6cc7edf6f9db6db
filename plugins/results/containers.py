"""Tidy frames, vectors of coefficients, and records with named parts."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from simexp.plugins.results._tables import TERM_COLUMNS, is_from, names_of, of_table, spread
from simexp.toolkit import field_named


def terms(result: Any, level: float) -> Any:
    if hasattr(result, "columns") and (is_from("pandas", result) or is_from("polars", result)):
        return of_table({name: result[name] for name in result.columns}, level)
    if _is_vector(result):
        return spread(names_of(result), estimate=result)
    if isinstance(result, Mapping):
        return _of_vectors(result, level)
    if isinstance(result, tuple) and hasattr(result, "_asdict"):
        return _of_record(result._asdict(), level)
    if dataclasses.is_dataclass(result) and not isinstance(result, type):
        return _of_record(
            {f.name: getattr(result, f.name) for f in dataclasses.fields(result)}, level
        )
    return None


def _is_vector(value: Any) -> bool:
    """A tuple is not one: `(b, se)` would pass for two coefficients."""
    if isinstance(value, list):
        return bool(value) and all(isinstance(x, int | float | np.number) for x in value)
    is_flat = getattr(value, "ndim", 0) == 1 and len(value) > 0
    return is_flat and value.dtype.kind in "fiub"


def _of_record(parts: dict[str, Any], level: float) -> Any:
    return _of_vectors(parts, level) or parts


def _of_vectors(result: Mapping[Any, Any], level: float) -> Any:
    """As in `{"estimate": fit.params, "std_error": fit.bse}`."""
    vectors = [value for key, value in result.items() if field_named(key) and _is_vector(value)]
    are_fields = all(field_named(key) or key in TERM_COLUMNS for key in result)
    main = result.get("estimate", result.get("p_value"))
    if not (are_fields and vectors and _is_vector(main)):
        return None
    labelled = [names_of(vector) for vector in vectors if hasattr(vector, "iloc")]
    if any(names != labelled[0] for names in labelled):
        raise ValueError("returned Series whose labels differ, or are in another order")
    return of_table(result, level)
