"""A table that has been read, whose columns are typed when they are asked for."""

from __future__ import annotations

import functools
import hashlib
import io
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from simexp.errors import ConfigError, SimexpWarning, describe, suggest
from simexp.reading import dates, detection
from simexp.reading.encoding import decode
from simexp.reading.numbers import MISSING, evidence, plain_numbers, read_number
from simexp.values.arrays import Array
from simexp.values.datasets import find_name

MAX_TEXT_BYTES = 2**29
_EVIDENCE_ROWS = 5000


@dataclass
class Sheet:
    frame: pd.DataFrame
    source: str = "the frame"
    lines: Array | None = None
    """Each row's line in the file. None where the columns came with their types."""
    decimal: str | None = None
    separator: str | None = None
    sha256: str | None = None

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.frame.columns]

    def find(self, name: str, key: str) -> str:
        """The column of this name, whatever its letter case."""
        found = find_name(name, self.names)
        if found is None:
            raise ConfigError.about(
                key, name, f"{self.source} has no such column; {suggest(name, self.names)}"
            )
        if self.names.count(found) > 1:
            raise ConfigError.about(key, name, f"{self.source} has two columns of this name")
        return found

    def _series(self, name: str) -> pd.Series:
        return self.frame.iloc[:, self.names.index(name)]

    def _where(self, name: str, row: int) -> str:
        place = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return f"{self.source}, {place}, column {name!r}"

    def values(self, name: str) -> Array:
        """Floats, dates or text. In a column that is mostly numbers, only the rest stays text."""
        series = self._series(name)
        if isinstance(series.dtype, pd.CategoricalDtype):
            series = series.astype(object).infer_objects()
        if pd.api.types.is_numeric_dtype(series):
            is_huge = series.dtype.kind in "iu" and series.abs().max() > 2**53
            if is_huge and series.hasnans:
                return series.to_numpy(object, na_value=None)
            return series.to_numpy() if is_huge else series.to_numpy(float, na_value=np.nan)
        if series.dtype.kind == "M":
            return series.dt.tz_localize(None).to_numpy()
        if series.dtype.kind == "m":
            return series.to_numpy()
        cells = series.astype(object).where(series.notna(), "")
        texts = cells.map(lambda cell: cell.strip() if isinstance(cell, str) else str(cell)).astype(
            "str"
        )
        mark = self._mark(name, texts[[isinstance(cell, str) for cell in cells]])
        plain = plain_numbers(texts) if mark == "." else None
        if plain is not None and not np.any(np.abs(plain) > 2**53):
            self._warn_of_merged(name, texts, plain)
            return plain
        read = {text: read_number(text, mark) for text in texts.unique()}
        numbers = [
            float(c) if isinstance(c, int | float) else read[t]
            for c, t in zip(cells, texts, strict=True)
        ]
        bad = sum(number is None for number in numbers)
        is_long, is_blank = texts.str.fullmatch(r"\d{16,}"), texts.str.lower().isin(MISSING)
        if is_long.any() and (is_long | is_blank).all():  # identifiers, which floats would merge
            return texts.mask(is_blank).to_numpy(object, na_value=None)
        if not bad:
            return np.array(numbers, dtype=float)
        mostly = sum(number is not None and not np.isnan(number) for number in numbers) > bad
        kept: list[float | str | None] = []
        for number, text in zip(numbers, texts, strict=True):
            if mostly and number is not None:
                kept.append(number)
            else:
                kept.append(None if text.lower() in MISSING else text)
        return np.array(kept, dtype=object)

    def _warn_of_merged(self, name: str, texts: pd.Series, numbers: Array) -> None:
        """Where values repeat as labels do, and two spellings are one number."""
        firsts = ~texts.duplicated().to_numpy() & ~np.isnan(numbers)
        spellings = pd.Series(numbers[firsts], texts[firsts])
        merged = spellings[spellings.duplicated(keep=False)].sort_values(kind="stable")
        if len(merged) and 2 * len(spellings) <= len(texts):
            message = (
                f"{self.source}, column {name!r}: {merged.index[0]!r} and {merged.index[1]!r} are "
                "read as the same number; if they are different labels, put a letter before each"
            )
            warnings.warn(message, SimexpWarning, stacklevel=2)

    def numbers(self, name: str) -> Array:
        values = self.values(name)
        if values.dtype.kind in "mM":
            raise ConfigError(f"{self.source}, column {name!r}: holds dates, not numbers")
        if values.dtype.hasobject:
            for row, value in enumerate(values):
                if isinstance(value, str):
                    raise ConfigError(f"{self._where(name, row)}: {value!r} is not a number")
        return values.astype(float)

    def labels(self, name: str) -> pd.Series:
        """A column that names things: whole numbers, numbers or text, with text kept as written."""
        series = self._series(name).reset_index(drop=True)
        if self.lines is None:
            return series
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SimexpWarning)  # no spellings are merged here
            values = self.values(name)
        texts = series.astype("str")
        if values.dtype.kind != "f" or texts.nunique() != pd.Series(values).nunique(dropna=False):
            self._warn_of_twins(name, texts.unique())
            return texts.mask(texts == "")
        if texts.str.lower().isin(["true", "false"]).all():
            return pd.Series(values.astype(bool))
        is_whole = np.isfinite(values).all() and (values == np.round(values)).all()
        return pd.Series(values.astype(np.int64) if is_whole else values)

    def _warn_of_twins(self, name: str, labels: Iterable[str]) -> None:
        seen: dict[str, str] = {}
        for label in labels:
            key = re.sub(r"\s+", " ", unicodedata.normalize("NFKC", label).casefold()).rstrip(".")
            first = seen.setdefault(key, label)
            if first != label:
                message = (
                    f"{self.source}, column {name!r}: {first!r} and {label!r} count as different "
                    "labels"
                )
                warnings.warn(message, SimexpWarning, stacklevel=2)

    def ordering(self, name: str, day_first: bool | None) -> Array:
        """The rows in the order of a column of numbers or dates."""
        values = self.values(name)
        options: dict[bool | None, pd.Series] = {None: pd.Series(values)}
        if values.dtype.hasobject:
            texts = pd.Series(["" if value is None else str(value) for value in values])
            options = dates.readings(texts)
            if not options:
                row = next(
                    (i for i, t in enumerate(texts) if not dates.readings(pd.Series([t]))), 0
                )
                raise ConfigError(
                    f"{self._where(name, row)}: {texts[row]!r} is not a date like the "
                    "others, nor a number"
                )
            if day_first in options:
                options = {day_first: options[day_first]}
        missing = next(iter(options.values())).isna()
        if missing.any():
            raise ConfigError(
                f"{self._where(name, int(missing.argmax()))}: is missing, so the row has no "
                "place in the order"
            )
        first, *others = (np.argsort(keys.to_numpy(), kind="stable") for keys in options.values())
        if any(not np.array_equal(first, other) for other in others):
            raise ConfigError(
                f"{self._where(name, 0)}: dates such as {values[0]!r} may have the day or "
                "the month first; set day_first to true or false"
            )
        return first

    @functools.cached_property
    def _demanded_marks(self) -> set[str]:
        sample = self.frame.head(_EVIDENCE_ROWS).astype(object).to_numpy().ravel()
        return evidence({cell for cell in sample if isinstance(cell, str)})[0]

    def _mark(self, name: str, texts: pd.Series) -> str:
        """The decimal mark, by the column's own evidence or else the rest of the table's."""
        if self.decimal:
            return self.decimal
        if (
            self.separator != ";"
            and not texts.str.contains(",", regex=False).any()
            and "," not in self._demanded_marks
        ):
            return "."
        demanded, doubtful = evidence(texts.unique())
        demanded = demanded or self._demanded_marks
        if len(demanded) == 1:
            return next(iter(demanded))
        if doubtful is None:
            return "."
        raise ConfigError(
            f"{self._where(name, int(texts.index[texts == doubtful][0]))}: in {doubtful!r} "
            "the mark may be a decimal or a thousands separator; set decimal to '.' or ','"
        )


def read_sheet(
    path: Path,
    *,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Sheet:
    """A CSV, TSV, xlsx, Parquet or Stata file, known by its content rather than its name."""
    try:
        if path.is_dir():
            return Sheet(pd.read_parquet(path), str(path))
        with path.open("rb") as file:
            head = file.read(16)
        if head[:4] != b"PAR1" and path.stat().st_size > MAX_TEXT_BYTES:
            raise ConfigError(
                f"it is over the limit of {MAX_TEXT_BYTES >> 20} MB; save it as Parquet"
            )
        raw = path.read_bytes()
        found = Sheet(
            pd.DataFrame(), str(path), None, decimal, None, hashlib.sha256(raw).hexdigest()
        )
        if head[:4] == b"PAR1":
            frame = pd.read_parquet(io.BytesIO(raw))
            found.frame = frame.reset_index(drop=not any(frame.index.names))
        elif head.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
            found.frame = pd.read_stata(io.BytesIO(raw), convert_categoricals=False)
        elif head[:4] == b"\xd0\xcf\x11\xe0":
            raise ConfigError("it is an old or encrypted Excel file; save it as .xlsx or .csv")
        else:
            if head[:2] == b"PK" and head[2:3] < b" ":
                lines = list(_worksheet(raw, sheet))
            else:
                lines, found.separator = detection.split_text(_text(path, raw, encoding), separator)
            header, rows = detection.find_table(lines)
            found.lines = np.array([number for number, _ in rows])
            frame = pd.DataFrame([cells for _, cells in rows], columns=header, dtype=object)
            found.frame = frame.loc[:, [bool(name) for name in header]]
        found.frame.columns = [str(name).strip() for name in found.frame.columns]
        return found
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror or error}") from None
    except ConfigError as error:
        raise ConfigError(f"cannot read {path}: {error}") from None
    except Exception as error:  # each library has its own errors for a file that is not sound
        raise ConfigError(f"cannot read {path}: {describe(error)}") from error


def _text(path: Path, raw: bytes, encoding: str | None) -> str:
    if encoding:
        raw.decode(encoding)
    decoded = decode(raw, encoding)
    if decoded.guessed:
        message = (
            f"{path} is not sound Unicode, so its encoding is a guess; if its text looks wrong, "
            "set encoding"
        )
        warnings.warn(message, SimexpWarning, stacklevel=2)
    return unicodedata.normalize("NFC", decoded.text)


def _worksheet(raw: bytes, name: str | None) -> Iterator[detection.Line]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    filled = [sheet.title for sheet in book.worksheets if not _is_blank(sheet.values)]
    if name is None and len(filled) > 1:
        raise ConfigError(f"it has the sheets {', '.join(filled)}; choose one with sheet")
    if name is not None and name not in filled:
        raise ConfigError(f"it has no sheet {name!r}; {suggest(name, filled)}")
    if not filled:
        return
    worksheet = book[name or filled[0]]
    worksheet.reset_dimensions()
    for number, row in enumerate(worksheet.values, 1):
        stripped = (cell.strip() if isinstance(cell, str) else cell for cell in row)
        cells = ["" if cell is None else cell for cell in stripped]
        if any(cell != "" for cell in cells):
            yield number, cells


def _is_blank(rows: Iterable[Iterable[object]]) -> bool:
    return all(cell is None for row in rows for cell in row)
