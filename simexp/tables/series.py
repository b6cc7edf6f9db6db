"""Columns that came with their types, from a DataFrame or a binary file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from simexp.tables.cells import Cells
from simexp.tables.column import Column
from simexp.tables.numbers import read_number

_EXACT = 2**53
"""Floats hold every whole number up to this."""


def typed_series(
    series: pd.Series, labels: Mapping[float, str], na: Sequence[str] | None
) -> Column | None:
    """A series of numbers, dates or truth values as a column; None for text or objects."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        is_whole = series.cat.categories.dtype.kind in "iu"
        series = series.astype(object)
        series = exact_integers(series) if is_whole else series.infer_objects()
    if series.dtype.kind == "M":
        return Column(series.dt.tz_localize(None).to_numpy(), "date")
    if series.dtype.kind == "m":
        return Column(series.to_numpy(), "duration")
    if not pd.api.types.is_numeric_dtype(series) or series.dtype.kind == "c":
        return None
    if series.dtype.kind in "iu" and ((series > _EXACT) | (series < -_EXACT)).any():
        return _identifiers(series, na)
    values = series.to_numpy(float, na_value=np.nan)
    if (is_missing := np.isnan(values)).any():  # R's NA is a signalling NaN, of which NumPy warns
        values = np.where(is_missing, np.nan, values)
    if na:
        named = [code for code, text in labels.items() if text in na]
        codes = np.array([*named, *(read_number(text, ".") for text in na)], dtype=float)
        values = np.where(np.isin(values, codes), np.nan, values)
    if series.dtype.kind == "b":
        return Column(values, "true or false", {1.0: "True", 0.0: "False"})
    used = {code: text for code, text in labels.items() if (values == code).any()}
    if not used:
        return Column(values, "number")
    return Column(values, "labelled numbers", used, ["read labels as their numbers in {}"])


def exact_integers(items: pd.Series | Sequence[int | None]) -> pd.Series:
    """Whole numbers and missing values as a series of integers, where pandas makes floats."""
    objects = [None if item is None or pd.isna(item) else int(item) for item in items]
    present = [item for item in objects if item is not None]
    kind = pd.Index(present, dtype=None if present else np.int64).dtype.kind
    return pd.Series(objects, dtype={"i": "Int64", "u": "UInt64"}.get(kind, object))


def _identifiers(series: pd.Series, na: Sequence[str] | None) -> Column:
    is_missing = series.isna().to_numpy()
    if na:
        is_missing = is_missing | series.astype(object).map(str).isin(na).to_numpy()
    if not is_missing.any():
        return Column(series.to_numpy(), "identifier")
    values = np.where(is_missing, np.array(None), series.to_numpy(object))
    return Column(values, "identifier", is_missing=is_missing)


def cells_of(series: pd.Series, labels: Mapping[float, str]) -> Cells:
    """A series as texts. "NA" stays a text, since a frame has its own mark for a missing value."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.cat.rename_categories(series.cat.categories.astype(object))
    objects = series.astype(object).where(series.notna(), "").tolist()
    if pd.api.types.is_float_dtype(series) or labels:
        whole = [int(x) if isinstance(x, float) and x.is_integer() else x for x in objects]
        objects = [labels.get(x, x) for x in whole]
    return Cells.of_objects(objects, keeps_na=True)
