"""Columns that came with their types, from a DataFrame or a binary file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from simexp.reading.column import Column
from simexp.reading.numbers import read_number
from simexp.reading.written_cells import Cells


def typed_series(
    series: pd.Series, labels: Mapping[float, str], na: Sequence[str] | None
) -> Column | None:
    """None for a column of text or objects, which is typed as a file's is."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object).infer_objects()
    if series.dtype.kind == "M":
        return Column(series.dt.tz_localize(None).to_numpy(), "date")
    if series.dtype.kind == "m":
        return Column(series.to_numpy(), "duration")
    if not pd.api.types.is_numeric_dtype(series):
        return None
    if series.dtype.kind in "iu" and series.abs().max() > 2**53:
        values = series.to_numpy(object, na_value=None) if series.hasnans else series.to_numpy()
        return Column(values, "identifier")
    values = series.to_numpy(float, na_value=np.nan)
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


def cells_of(series: pd.Series, labels: Mapping[float, str]) -> Cells:
    """A text NA in it is that text, since a frame has its own mark for a missing value."""
    objects = series.astype(object).where(series.notna(), "").tolist()
    if pd.api.types.is_float_dtype(series) or labels:
        whole = [int(x) if isinstance(x, float) and x.is_integer() else x for x in objects]
        objects = [labels.get(x, x) for x in whole]
    return Cells.of_objects(objects, keeps_na=True)
