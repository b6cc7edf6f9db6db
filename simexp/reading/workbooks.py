"""Spreadsheets, read by calamine."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from typing import Any

import numpy as np

from simexp.errors import ConfigError, suggest
from simexp.reading.archives import is_zip, require_within_limit
from simexp.reading.cells import Body, Cells, Line, Notes, text_of
from simexp.reading.headers import HEAD_LINES, Header, find_header
from simexp.reading.options import Reading

MAX_CELLS = 3 * 10**7
_FILLED = rb"[^>]*(?<!/)>\s*<(?:\w+:)?(?:v|is|f)\b"
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d+"' + _FILLED)
_FAR_ROW = re.compile(rb' r="[A-Z]+(\d{6,})"' + _FILLED)
_ROW = re.compile(rb' r="[A-Z]+(\d+)"' + _FILLED)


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
    columns = [
        Cells.of_objects([_plain(row[k]) for row in rows[start:]]) for k in range(len(rows[0]))
    ]
    if len(header.names) != len(columns):
        raise ConfigError(f"`header` lists {len(header.names)} names for {len(columns)} columns")
    return header, Body(columns, np.arange(start, len(rows)) + first)


def _first_lines(rows: list[list[Any]], first: int, options: Reading) -> list[Line]:
    lines, skipped = [], options.skipped
    start = options.header if type(options.header) is int else 0
    for number, row in enumerate(rows, first):
        cells = [text_of(_plain(item)) for item in row]
        if any(cells) and number not in skipped:
            is_comment = bool(options.comment) and cells[0].startswith(options.comment or "")
            lines.append(Line(number, cells, number, is_comment))
        if len(lines) >= HEAD_LINES + start:
            break
    return lines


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
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                continue
            xml = archive.read(name)
            letters = max(_FAR_COLUMN.findall(xml), key=lambda s: (len(s), s), default=b"")
            width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters))) or 26
            height = max(map(int, (_ROW if letters else _FAR_ROW).findall(xml)), default=1)
            if width * height > MAX_CELLS:
                raise ConfigError(
                    f"a sheet has values as far as row {height:,} and column {letters.decode()}, "
                    f"which is over the limit of {MAX_CELLS:,} cells; clear any stray ones"
                )
            if b' t="e"' in xml:
                notes.add("took cells with an error, such as #DIV/0!, as missing")
