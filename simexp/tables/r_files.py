"""R's own files, with the classes that data frames commonly hold.

rdata parses them, and only the table is converted, here. Its own conversion takes in every object
and attribute, and loses the mark of a missing integer in some of them.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simexp.base.arrays import Array
from simexp.errors import ConfigError, suggest

SECONDS_A_DAY = 86_400
_VECTORS = ("LGL", "INT", "REAL", "CPLX", "STR")


class TypedFrame(NamedTuple):
    """A table from a file that stores its columns' types."""

    frame: pd.DataFrame
    labels: dict[str, dict[float, str]]
    """By column, the names of its codes."""


class _File(NamedTuple):
    rdata: ModuleType
    encoding: str
    is_ascii: bool


class _Object:
    """A parsed R object, whose parts are converted when they are asked for."""

    def __init__(self, parsed: Any, file: _File) -> None:
        self._parsed, self.file = parsed, file
        self.type: str = parsed.info.type.name
        self.attributes = _pairs(parsed.attributes, file)
        self.classes: list[str] = [*self.get("class"), *self.get(".S3Class")]

    def get(self, attribute: str) -> Any:
        return self.attributes[attribute].vector() if attribute in self.attributes else ()

    def items(self) -> list[_Object]:
        return [_Object(item, self.file) for item in self._parsed.value]

    def vector(self) -> Any:
        """Its values, flat whatever its `dim`. NA is masked, NaN, or None among texts."""
        if self.type != "STR":
            return self._parsed.value if self.type in _VECTORS else ()
        decode, encoding = self.file.rdata.conversion.convert_char, self.file.encoding
        return np.array([decode(x, default_encoding=encoding) for x in self._parsed.value], object)

    def floats(self) -> Array:
        return np.asarray(np.ma.filled(np.ma.asarray(self.vector()).astype(float), np.nan))


def read_r(rdata: ModuleType, raw: bytes, choice: str | None, encoding: str | None) -> TypedFrame:
    """The data frame, vector or matrix in an .rds file, or the chosen one in a workspace."""
    is_workspace = raw.startswith(b"RD")
    file = _File(rdata, encoding or "utf-8", raw.startswith((b"A", b"RDA")))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # NumPy warns of arithmetic on R's NA
        parsed = rdata.parser.parse_data(raw, extension=".rda" if is_workspace else ".rds").object
        found = _chosen(_pairs(parsed, file), choice) if is_workspace else _Object(parsed, file)
        if "data.frame" in found.classes:
            return _data_frame(found)
        if found.type in _VECTORS and len(found.get("dim")) < 2:
            return _table([("x", found)])
        if found.type in _VECTORS and len(found.get("dim")) == 2 and "dimnames" in found.attributes:
            return _matrix(found)
    raise ConfigError("it holds no data frame, vector or matrix with column names")


def _pairs(chain: Any, file: _File) -> dict[str, _Object]:
    """The items of a pairlist, such as a workspace or an object's attributes, by their tags."""
    items = {}
    while chain is not None and chain.info.type.name == "LIST":
        symbol = chain.tag.referenced_object or chain.tag
        name = file.rdata.conversion.convert_char(symbol.value, default_encoding=file.encoding)
        items[str(name)], chain = _Object(chain.value[0], file), chain.value[1]
    return items


def _chosen(objects: Mapping[str, _Object], choice: str | None) -> _Object:
    tables = [name for name, item in objects.items() if "data.frame" in item.classes]
    tables = tables or list(objects)
    if choice is None and len(tables) != 1:
        raise ConfigError(f"it has the objects {', '.join(tables)}; choose one with `sheet`")
    if choice is not None and choice not in objects:
        raise ConfigError(f"it has no object {choice!r}; {suggest(choice, objects)}")
    return objects[choice or tables[0]]


def _data_frame(found: _Object) -> TypedFrame:
    table = _table(
        zip((str(name or "") for name in found.get("names")), found.items(), strict=True)
    )
    rows = found.get("row.names")
    if len(rows) == len(table.frame) and not np.ma.is_masked(rows):  # or R has only counted them
        names = [str(row) for row in rows]
        if names != [str(k + 1) for k in range(len(rows))]:
            table.frame.index = pd.Index(names, dtype=object)
    return table


def _matrix(found: _Object) -> TypedFrame:
    frame = _table([("", found)]).frame
    rows, names = (part.vector() for part in found.attributes["dimnames"].items())
    frame.columns = names if len(names) else range(frame.shape[1])
    if len(rows):
        frame.index = pd.Index(rows, dtype=object)
    return TypedFrame(frame, {})


def _table(columns: Iterable[tuple[str, _Object]]) -> TypedFrame:
    """A frame of named columns. A matrix gives one for each of its own, numbered from 0."""
    names, arrays, labels = [], [], {}
    for name, column in columns:
        if column.type not in _VECTORS:
            raise ConfigError(f"its column {name!r} is a list; drop it, or make it a vector")
        values, count = _values(column), int(np.prod(column.get("dim")[1:]))
        size = len(values) // max(count, 1)
        for k in range(count):
            names.append(name if count == 1 else f"{name}{k}")
            arrays.append(values[k * size : (k + 1) * size])
            labels[names[-1]] = _labels(column)
    return TypedFrame(pd.DataFrame(dict(enumerate(arrays))).set_axis(names, axis="columns"), labels)


def _values(column: _Object) -> Array | pd.Index | pd.api.extensions.ExtensionArray:
    if "factor" in column.classes:
        return _factor(column)
    if "Date" in column.classes:
        return pd.to_datetime(SECONDS_A_DAY * column.floats(), unit="s")
    if "POSIXct" in column.classes:
        return _times(column)
    if "integer64" in column.classes:
        return _long_integers(column)
    if "haven_labelled" in column.classes:
        return _without_missing_codes(column)
    values = column.vector()
    if not np.ma.isMaskedArray(values):
        return values
    array = pd.array(values.data)
    array[np.ma.getmaskarray(values)] = pd.NA
    return array


def _factor(column: _Object) -> pd.Categorical:
    """A factor as a categorical. A level that is itself NA, after addNA, is missing."""
    levels = [None if level is None else str(level) for level in column.get("levels")]
    values = np.array([None, *levels], dtype=object)[np.ma.filled(column.vector(), 0)]
    distinct = list(dict.fromkeys(level for level in levels if level is not None))
    return pd.Categorical(values, distinct, ordered="ordered" in column.classes)


def _times(column: _Object) -> pd.DatetimeIndex:
    """POSIXct times in their own zone, or else in UTC."""
    times = pd.to_datetime(column.floats(), unit="s", utc=True)
    with contextlib.suppress(LookupError, ValueError):
        return times.tz_convert(str(column.get("tzone")[0]))
    return times


def _long_integers(column: _Object) -> pd.arrays.IntegerArray:
    """bit64's integer64, which lies in the bits of doubles, with the least value as NA."""
    if column.file.is_ascii:
        raise ConfigError("it has a column of integer64, which ascii = TRUE does not save exactly")
    values = np.array(column.vector(), np.float64).view(np.int64)
    return pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min)


def _without_missing_codes(column: _Object) -> Array:
    """A column of haven's, with SPSS's missing codes made missing."""
    if column.type == "STR":
        texts = column.vector()
        return np.where(pd.Index(texts).isin(column.get("na_values")), np.array(None), texts)
    values, limits = column.floats(), column.get("na_range")
    is_missing = np.isin(values, column.get("na_values"))
    if len(limits):
        is_missing |= (limits[0] <= values) & (values <= limits[1])
    return np.where(is_missing, np.nan, values)


def _labels(column: _Object) -> dict[float, str]:
    named = column.attributes.get("labels") if "haven_labelled" in column.classes else None
    if named is None or named.type not in ("INT", "REAL"):
        return {}
    return dict(zip(named.floats().tolist(), map(str, named.get("names")), strict=False))
