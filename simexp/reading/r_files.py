"""R's own files, parsed by rdata, with the classes that data frames commonly hold."""

from __future__ import annotations

import contextlib
import warnings
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simexp.errors import ConfigError, suggest

_DAY = 86_400
_AGAIN = "\x1f"
"""Added to a name each time that it is repeated, since rdata keeps a list's items by name."""


class _Labelled(NamedTuple):
    values: Any
    labels: dict[float, str]


class _Table(NamedTuple):
    frame: pd.DataFrame
    labels: dict[str, dict[float, str]]


def read_r(rdata: Any, raw: bytes, choice: str | None, encoding: str | None) -> _Table:
    """The table, and by column the names of its codes."""
    makers = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": _data_frame,
        "factor": _factor,
        "ordered": lambda codes, about: _factor(codes, about).as_ordered(),
        "ts": lambda values, _: values,
        "Date": lambda days, _: pd.to_datetime(_DAY * _floats(days), unit="s"),
        "POSIXct": _times,
        "haven_labelled": _labelled,
        "integer64": _refuse_long_integers,
    }

    is_workspace = raw.startswith(b"RD")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of each class that it does not know, such as a tibble's
        parsed = rdata.parser.parse_data(raw, extension=".rda" if is_workspace else ".rds")
        _make_names_distinct(parsed.object)
        found = rdata.conversion.convert(parsed, makers, default_encoding=encoding or "utf-8")
    if is_workspace:
        found = _chosen(found, choice)
    if isinstance(found, _Table):
        return found
    if isinstance(found, _Labelled) or getattr(found, "ndim", 0) == 1:
        return _data_frame({"x": found}, {})
    if getattr(found, "ndim", 0) == 2 and hasattr(found, "to_pandas"):  # a matrix with names
        return _Table(found.to_pandas().rename_axis(index=None, columns=None), {})
    raise ConfigError("it holds no data frame, vector or matrix with column names")


def _make_names_distinct(item: Any) -> None:
    """Of a list, or of each one in a workspace, which is a chain of pairs."""
    while item.info.type.name == "LIST":
        _make_names_distinct(item.value[0])
        item = item.value[1]
    about = item.attributes if item.info.type.name == "VEC" else None
    while about is not None and about.info.type.name == "LIST":
        if (about.tag.referenced_object or about.tag).value.value == b"names":
            seen = Counter[bytes]()
            for name in about.value[0].value if about.value[0].info.type.name == "STR" else ():
                written = name.value or b""
                name.value = written + _AGAIN.encode() * seen[written]
                seen[written] += 1
        about = about.value[1]


def _chosen(objects: Mapping[str, Any], choice: str | None) -> Any:
    tables = [str(name) for name, item in objects.items() if isinstance(item, _Table)]
    tables = tables or [str(name) for name in objects]
    if choice is None and len(tables) != 1:
        raise ConfigError(f"it has the objects {', '.join(tables)}; choose one with `sheet`")
    if choice is not None and choice not in objects:
        raise ConfigError(f"it has no object {choice!r}; {suggest(choice, objects)}")
    return objects[choice or tables[0]]


def _data_frame(columns: Mapping[str, Any], about: Mapping[str, Any]) -> _Table:
    names, labels = [], {}
    arrays: list[Any] = []
    for key, values in columns.items():
        name = str(key).rstrip(_AGAIN)
        if isinstance(values, _Labelled):
            values, labels[name] = values
        if isinstance(values, dict | list | _Table):
            raise ConfigError(f"its column {name!r} is a list; drop it, or make it a vector")
        parts = list(np.asarray(values).T) if np.ndim(values) == 2 else [values]
        names += [name] if len(parts) == 1 else [f"{name}{k}" for k in range(len(parts))]
        arrays += map(_array, parts)
    frame = pd.DataFrame(dict(enumerate(arrays))).set_axis(names, axis="columns")
    rows = about.get("row.names", ())
    if len(rows) == len(frame) and not np.ma.is_masked(rows):  # or R has only counted them
        frame.index = pd.Index([str(row) for row in rows], dtype=object)
        if frame.index.tolist() == [str(k + 1) for k in range(len(frame))]:
            frame = frame.reset_index(drop=True)
    return _Table(frame, labels)


def _array(values: Any) -> Any:
    if isinstance(values, pd.Categorical | pd.Index):
        return values
    if np.ma.isMaskedArray(values):
        array = pd.array(values.data)
        array[np.ma.getmaskarray(values)] = pd.NA
        return array
    return np.asarray(values)


def _factor(codes: Any, about: Mapping[str, Any]) -> pd.Categorical:
    """A level may itself be missing, after addNA."""
    levels = [None if level is None else str(level) for level in about["levels"].tolist()]
    values = np.array([None, *levels], dtype=object)[np.ma.filled(codes, 0)]
    return pd.Categorical(values, list(dict.fromkeys(x for x in levels if x is not None)))


def _times(seconds: Any, about: Mapping[str, Any]) -> Any:
    """Without a zone of their own they stay in UTC."""
    times = pd.to_datetime(_floats(seconds), unit="s", utc=True)
    with contextlib.suppress(LookupError, ValueError):
        return times.tz_convert(str(about["tzone"][0]))
    return times


def _labelled(codes: Any, about: Mapping[str, Any]) -> Any:
    """From the package haven, with SPSS's missing codes."""
    if np.asarray(codes).dtype.kind not in "fiu":
        return codes
    values, (low, high) = _floats(codes), about.get("na_range", (np.inf, -np.inf))
    is_missing = np.isin(values, about.get("na_values", ())) | ((low <= values) & (values <= high))
    named: Any = about.get("labels")
    labels = named.to_series().items() if hasattr(named, "to_series") else ()
    return _Labelled(np.where(is_missing, np.nan, values), {float(x): str(k) for k, x in labels})


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _refuse_long_integers(values: Any, about: Any) -> Any:
    raise ConfigError("it has a column of integer64; convert it with as.numeric or as.character")
