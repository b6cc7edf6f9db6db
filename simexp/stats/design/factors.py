"""Factors: categorical variables such as arms and clusters, their levels and contrasts."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.column_texts import texts_of
from simexp.base.datasets import find_name
from simexp.base.notation import parse_call
from simexp.errors import ConfigError
from simexp.expressions.formula import Formula
from simexp.expressions.regressors import variable

_MISSING_TYPES = ("NoneType", "NAType", "NaTType")


class Factor(NamedTuple):
    source: str
    """A column, or a formula of columns."""
    reference: str | None = None
    """The level that the others are compared with, if not the first in sorted order."""


@functools.lru_cache(maxsize=256)
def marked_factor(text: str) -> Factor | None:
    """The factor that `factor(race)` or `factor(tension, L)` declares; None for other text."""
    if not text.lstrip().startswith("factor"):
        return None
    try:
        name, given, by_name = parse_call(text)
    except ConfigError:
        return None
    if name != "factor" or by_name or len(given) not in (1, 2):
        return None
    return Factor(*map(level_name, given))


def source_of(text: str) -> str:
    """The column or formula inside `factor(...)`; any other text as it is."""
    factor = marked_factor(text)
    return factor.source if factor else text


def check_marks(texts: tuple[str, ...], key: str) -> None:
    """Refuse a `factor(...)` that is malformed, or is only part of a formula."""
    for text in texts:
        if "factor(" in text and marked_factor(text) is None:
            rule = (
                "must be factor(column) or factor(column, reference) and nothing more; for an "
                "interaction write each product, as in x * (arm == 2)"
            )
            raise ConfigError.about(key, text, rule)


@functools.lru_cache(maxsize=256)
def mixes_rows(text: str) -> bool:
    """Whether a formula's value in one row depends on other rows."""
    try:
        return Formula(source_of(text)).mixes_rows
    except ConfigError:
        return False


def level_name(value: object) -> str:
    """A level as it is written in a term's name: 2.0 is "2"."""
    if type(value) is float and value.is_integer():
        return str(int(value))
    return str(value)


class Labels(NamedTuple):
    """A factor's level in each row."""

    codes: Array
    """(replicates, rows): floats that sort as the levels do, with NaN for a missing one."""
    names: list[str] | None = None
    """By code. None where the labels are numbers, and are their own codes."""

    texts: Mapping[float, str] = {}
    """For labels that are numbers, how the data's file wrote them."""

    def name_of(self, code: float) -> str:
        if self.names is not None:
            return self.names[int(code)]
        number, text = level_name(float(code)), self.texts.get(float(code))
        is_shared = sum(other == text for other in self.texts.values()) > 1
        return f"{text}_{number}" if is_shared else text or number


def stored(data: Columns, name: str) -> Array | None:
    """The column of this name, whatever its letter case and type."""
    found = name if name in data else find_name(name, data)
    return None if found is None else np.asarray(data[found])


def is_text(data: Columns, name: str) -> bool:
    """Whether a column holds text. One that mixes numbers with text does not count."""
    values = stored(data, name)
    if values is None or values.dtype.kind not in "OUT":
        return False
    if values.dtype.kind != "O":
        return True
    present = [value for value in set(values.flat) if not _is_missing(value)]
    are_texts = all(isinstance(value, str) for value in present)
    has_word = any(isinstance(value, float) and math.isnan(value) for value in present)  # as "none"
    return bool(present) and (are_texts or has_word)


def _is_missing(value: object) -> bool:
    if isinstance(value, float | np.floating):
        return bool(value != value)
    return type(value).__name__ in _MISSING_TYPES


def labels_of(data: Columns, text: str) -> Labels:
    """The levels of a column of any type, or of a formula's values."""
    values = stored(data, text)
    if values is None or values.dtype.kind in "fb":
        return Labels(variable(data, text), texts=texts_of(text.strip("`")))
    if values.dtype.kind in "iu" and np.abs(values).max(initial=0) < 2**53:
        return Labels(values.astype(float))
    if values.dtype.kind != "O":
        distinct, places = np.unique(values, return_inverse=True)
        codes = np.where(values == values, places.reshape(values.shape), np.nan)
        return Labels(codes, [str(value) for value in distinct])
    flat = values.ravel().tolist()
    present = [value for value in set(flat) if not _is_missing(value)]
    if all(isinstance(value, int | float) for value in present):
        present.sort()
    else:
        present.sort(key=level_name)
    code_of = {value: code for code, value in enumerate(present)}
    codes = np.array([code_of.get(value, np.nan) for value in flat], dtype=float)
    return Labels(codes.reshape(values.shape), [level_name(value) for value in present])


def factor_in(data: Columns, text: str) -> Factor | None:
    """The regressor as a factor, if it is a column of text or `factor(...)`; otherwise None."""
    if stored(data, text) is None:
        return marked_factor(text)
    return Factor(text) if is_text(data, text) else None


def contrast_name(factor: Factor, level: str, reference: str | None) -> str:
    """The term of a treatment contrast, such as `arm_b_vs_a`.

    It names the reference level, so that a sample which lacks that level gives other terms.
    """
    name = f"{factor.source}_{level}"
    return name if reference is None else f"{name}_vs_{reference}"


def effects(data: Columns, factor: Factor, fit: Mapping[str, Array]) -> Array:
    """A factor's part of the linear predictor, (replicates, rows); NaN at an unfitted level.

    `fit` maps each term to its estimates, (replicates,).
    """
    labels = labels_of(data, factor.source)
    found = np.full(labels.codes.shape, np.nan)
    own = {term: values for term, values in fit.items() if term.startswith(f"{factor.source}_")}
    for code in np.unique(labels.codes[~np.isnan(labels.codes)]):
        level = labels.name_of(code)
        name = contrast_name(factor, level, None)
        for term, values in own.items():
            if term == name or term.startswith(f"{name}_vs_"):
                effect = values
            elif term.endswith(f"_vs_{level}"):
                effect = values * 0
            else:
                continue
            applies = (labels.codes == code) & ~np.isnan(effect)[:, None]
            found = np.where(applies, effect[:, None], found)
    return found
