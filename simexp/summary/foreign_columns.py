"""The columns of a table of results that another tool made: their roles, labels and failures."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from simexp.errors import ConfigError, SimexpWarning, suggest
from simexp.reading.numbers import MISSING_NUMBER
from simexp.reading.sheet import Sheet
from simexp.reading.written_cells import Cells
from simexp.values.arrays import Array
from simexp.values.datasets import find_name
from simexp.values.outputs import NUMBERS

ROLES = ("replicate", "method", "term", *NUMBERS, "error")
_NO_FAILURE = MISSING_NUMBER | {"false", "f", "no", "n", "ok", "success", "0"}
_NO_FAILURE |= {"no error", "no errors", "falsch", "faux", "falso", "onwaar"}


def columns_by_role(sheet: Sheet, named: Mapping[str, str]) -> dict[str, str]:
    """A role goes by its own name, or by broom's, which has a dot for the underscore."""
    for role in named:
        if role not in ROLES:
            raise ConfigError(f"no such option; {suggest(role, ROLES)}", role)
    source = {}
    for role in ROLES:
        own = find_name(role, sheet.names) or find_name(role.replace("_", "."), sheet.names)
        if role in named or (own is None and find_name(role, sheet.repeated)):
            source[role] = sheet.find(named.get(role, role), role)
        elif own is not None:
            source[role] = own
    return source


def failures(sheet: Sheet, name: str, is_named: bool) -> Array:
    """A message or TRUE marks a failure. Numbers do so only in a column that the user has named,
    since one that happens to be called "error" may hold the errors of estimation.
    """
    column = sheet.typed(name)
    values = column.values
    if values.dtype.kind == "f":
        present = values[~np.isnan(values)]
        if column.kind == "true or false" or (is_named and (present % 1 == 0).all()):
            return np.asarray(np.nan_to_num(values) != 0)
        if is_named:
            rule = "must hold messages, TRUE and FALSE, or whole codes with 0 for success"
            raise ConfigError.about("error", name, rule)
        if set(present.tolist()) == {0, 1}:
            message = (
                f"{name} holds 0 and 1, and is not used; if 1 is a failure, name it as `error`"
            )
            warnings.warn(message, SimexpWarning, stacklevel=2)
        return np.zeros(len(values), dtype=bool)
    texts = sheet.cells(name).texts.to_pandas()
    is_failure = np.asarray(~texts.str.lower().isin(_NO_FAILURE) & ~column.gaps())
    if is_failure.all() and len(is_failure):
        commonest = texts.mode()[0]
        message = (
            f"every row counts as a failure; if {commonest!r} in {name} is none, list it in `na`"
        )
        warnings.warn(message, SimexpWarning, stacklevel=2)
    return is_failure


def labels(sheet: Sheet, name: str) -> pd.Series:
    """A column that names things: whole numbers, numbers or text, with text kept as written."""
    stored = sheet.stored(name)
    if not isinstance(stored, Cells) and not sheet.codes.get(name):
        return stored.reset_index(drop=True)
    column, texts = sheet.typed(name), sheet.cells(name).texts.to_pandas()
    values = column.values
    if column.kind == "true or false" and not np.isnan(values).any():
        return pd.Series(values.astype(bool))
    is_plain = values.dtype.kind == "f" and not column.labels
    has_words = is_plain and bool(column.notes) and np.isnan(values).any()  # such as "none"
    if is_plain and not has_words and texts.nunique() == pd.Series(values).nunique(dropna=False):
        is_whole = np.isfinite(values).all() and (values == np.round(values)).all()
        return pd.Series(values.astype(np.int64) if is_whole else values)
    _warn_of_twins(f"{sheet.source}, column {name!r}", texts.unique())
    return texts.mask(texts.isin(["", *(sheet.options.missing_in(name) or ())]))


def _warn_of_twins(where: str, texts: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for label in texts:
        key = re.sub(r"\s+", " ", unicodedata.normalize("NFKC", label).casefold()).rstrip(".")
        first = seen.setdefault(key, label)
        if first != label:
            message = f"{where}: {first!r} and {label!r} count as different labels"
            warnings.warn(message, SimexpWarning, stacklevel=2)
