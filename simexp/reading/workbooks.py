"""Spreadsheets, read by calamine."""

from __future__ import annotations

import datetime
import io
import math
import re
import zipfile
from typing import Any

import numpy as np
import pyarrow as pa

from simexp.errors import ConfigError, suggest
from simexp.reading.archives import is_zip, require_within_limit
from simexp.reading.headers import HEAD_LINES, Header, find_header
from simexp.reading.settings import Reading
from simexp.reading.written_cells import Body, Cells, Line, Notes, text_of

MAX_CELLS = 3 * 10**7
_FILLED = rb"[^>]*(?<!/)>\s*<(?:\w+:)?(?:v|is|f)\b"
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d+"' + _FILLED)
_FAR_ROW = re.compile(rb' r="[A-Z]+(\d{6,})"' + _FILLED)
_ROW = re.compile(rb' r="[A-Z]+(\d+)"' + _FILLED)
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^>]*)>")


def read_workbook(
    raw: bytes, choice: str | None, options: Reading, notes: Notes
) -> tuple[Header, Body]:
    """The header of the one worksheet that has content, or the chosen one, and all under it."""
    import python_calamine

    if is_zip(raw):
        _check_size(raw, notes)
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
    except python_calamine.PasswordError:
        raise ConfigError("it is encrypted; save it without a password") from None
    kind = python_calamine.SheetTypeEnum.WorkSheet
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == kind]
    if choice is None:
        filled = (
            [name for name in names if book.get_sheet_by_name(name).start is not None]
            if len(names) > 1
            else names
        )
        if len(filled) > 1:
            raise ConfigError(f"it has the sheets {', '.join(filled)}; choose one with `sheet`")
        if not filled:
            raise ConfigError("it is empty")
        choice = filled[0]
    if choice not in names:
        raise ConfigError(f"it has no sheet {choice!r}; {suggest(choice, names)}")
    sheet = book.get_sheet_by_name(choice)
    notes.add(f"the sheet is {choice}", usual=True)
    rows, first = sheet.to_python(), (sheet.start or (0, 0))[0] + 1
    header = find_header(_first_lines(rows, first, options), options, notes)
    start = max(header.last + 1 - first, 0)
    columns = [_cells([row[k] for row in rows[start:]]) for k in range(len(rows[0]))]
    if len(header.names) != len(columns):
        raise ConfigError(f"`header` lists {len(header.names)} names for {len(columns)} columns")
    return header, Body(columns, np.arange(start, len(rows)) + first)


def _first_lines(rows: list[list[Any]], first: int, options: Reading) -> list[Line]:
    lines, skipped = [], options.skipped
    start = options.header if type(options.header) is int else 0
    for number, row in enumerate(rows, first):
        if row.count("") == len(row):
            continue
        cells = [text_of(_plain(item)) for item in row]
        if any(cells) and number not in skipped:
            is_comment = bool(options.comment) and cells[0].startswith(options.comment or "")
            lines.append(Line(number, cells, number, is_comment))
        if len(lines) >= HEAD_LINES + start:
            break
    return lines


def _cells(items: list[Any]) -> Cells:
    if items.count("") == len(items):
        return Cells(pa.repeat("", len(items)))
    return Cells.of_objects([_plain(item) for item in items])


def _plain(item: Any) -> Any:
    """A workbook has no whole numbers, and no dates without a time, of their own."""
    if type(item) is float and item.is_integer() and abs(item) < 1e15:
        return int(item)
    if type(item) is datetime.date:
        return datetime.datetime(item.year, item.month, item.day)
    return item


def _check_size(raw: bytes, notes: Notes) -> None:
    """calamine makes room for every cell up to the farthest one that is filled."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        require_within_limit(sum(info.file_size for info in archive.infolist()), unpacked=True)
        for name in archive.namelist():
            if name == "content.xml":
                _require_near(*_extent_of_ods(archive.read(name)))
            elif re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                xml = archive.read(name)
                _require_near(*_extent_of_xlsx(xml))
                if b' t="e"' in xml:
                    notes.add("took cells with an error, such as #DIV/0!, as missing")


def _require_near(height: int, width: int) -> None:
    if width * height > MAX_CELLS:
        raise ConfigError(
            f"a sheet has values as far as row {height:,} and column {width:,}, which is over the "
            f"limit of {MAX_CELLS:,} cells; clear any stray ones"
        )


def _extent_of_xlsx(xml: bytes) -> tuple[int, int]:
    """One with no value past column Z counts as that wide."""
    letters = max(_FAR_COLUMN.findall(xml), key=lambda s: (len(s), s), default=b"")
    width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters))) or 26
    return max(map(int, (_ROW if letters else _FAR_ROW).findall(xml)), default=1), width


def _extent_of_ods(xml: bytes) -> tuple[int, int]:
    """Of its largest sheet. A row or a cell may stand for any number of repeats."""
    row = column = height = width = 0
    largest = 0, 0
    for tag, attributes in _ODS_TAG.findall(xml):
        repeated = re.search(rb'-repeated="(\d+)"', attributes)
        count = int(repeated[1]) if repeated else 1
        if tag == b"table":
            row = height = width = 0
        elif tag == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value-type" in attributes:
                height, width = row, max(width, column)
                largest = max(largest, (height, width), key=math.prod)
    return largest
