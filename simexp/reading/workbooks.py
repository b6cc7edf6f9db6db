"""Spreadsheets, read by calamine."""

from __future__ import annotations

import datetime
import io
from typing import Any

import numpy as np
import pyarrow as pa

from simexp.errors import ConfigError, suggest
from simexp.reading.archives import is_zip
from simexp.reading.headers import HEAD_LINES, Header, find_header
from simexp.reading.settings import Reading
from simexp.reading.workbook_xml import check_size, markup
from simexp.reading.written_cells import Body, Cells, Line, Merge, Notes, line_ranges, text_of


def read_workbook(
    raw: bytes, choice: str | None, options: Reading, notes: Notes
) -> tuple[Header, Body]:
    """The header of the one worksheet that has content, or the chosen one, and all under it."""
    import python_calamine

    if is_zip(raw):
        check_size(raw)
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
    rows, (top, left) = sheet.to_python(), sheet.start or (0, 0)
    first, marked = top + 1, markup(raw, book.sheet_names.index(choice))
    if marked.has_errors:
        notes.add("took cells with an error, such as #DIV/0!, as missing")
    if marked.uncomputed:
        notes.add(
            f"took formulas with no stored value as missing, in "
            f"{line_ranges([row + 1 for row, _ in marked.uncomputed])} (to compute them, open and "
            "save the file in a spreadsheet program)"
        )
    for row, column in marked.uncomputed:
        if 0 <= row - top < len(rows) and 0 <= column - left < len(rows[0]):
            rows[row - top][column - left] = ""
    header = find_header(_first_lines(rows, first, options), options, notes)
    start = max(header.last + 1 - first, 0)
    columns = [_cells([row[k] for row in rows[start:]]) for k in range(len(rows[0]))]
    if len(header.names) != len(columns):
        raise ConfigError(f"`header` lists {len(header.names)} names for {len(columns)} columns")
    merges = [
        Merge(row + 1, last + 1, column - left, right > column)
        for (row, column), (last, right) in sheet.merged_cell_ranges or marked.merged
        if row - top >= start and 0 <= column - left < len(columns)
    ]
    return header, Body(columns, np.arange(start, len(rows)) + first, merges=merges)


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
