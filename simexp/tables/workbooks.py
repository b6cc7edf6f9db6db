"""Spreadsheets: their cells by calamine, and from their XML what it does not tell."""

from __future__ import annotations

import datetime
import io
import math
import re
import zipfile
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from simexp.base.arrays import Array
from simexp.errors import ConfigError, suggest
from simexp.tables.archives import is_zip, require_within_limit
from simexp.tables.cells import Body, Cells, Line, Merge, Notes, line_ranges, text_of
from simexp.tables.headers import HEAD_LINES, Header, find_header
from simexp.tables.settings import ReadOptions

MAX_CELLS = 3 * 10**7
_FILLED = rb"[^>]*(?<!/)>\s*<(?:\w+:)?(?:v|is|f)\b"
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d+"' + _FILLED)
_FAR_ROW = re.compile(rb' r="[A-Z]+(\d{6,})"' + _FILLED)
_ROW = re.compile(rb' r="[A-Z]+(\d+)"' + _FILLED)
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\s([^>]*)(?<!/)>\s*<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</[^>]*>)"
    rb"\s*(?:<(?:\w+:)?v\b[^>/]*>([^<]*))?"
)
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^>]*)>")

Place = tuple[int, int]
"""A cell's row and column, from 0."""
Range = tuple[Place, Place]


class _Markup(NamedTuple):
    """What a sheet's XML tells that calamine does not."""

    merged: list[Range] = []  # noqa: RUF012
    """Only of an .ods file. calamine has the others'."""
    uncomputed: list[Place] = []  # noqa: RUF012
    """The formulas whose values are not stored."""
    has_errors: bool = False


class _OdsCell(NamedTuple):
    sheet: int
    place: Place
    """Of the last cell, where one stands for repeats."""
    attributes: bytes


def _check_size(raw: bytes) -> None:
    """Refuse a workbook whose farthest filled cell is too far: calamine makes room up to it."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        require_within_limit(sum(info.file_size for info in archive.infolist()), unpacked=True)
        for name in archive.namelist():
            if name == "content.xml":
                _require_near(*_extent_of_ods(archive.read(name)))
            elif re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                _require_near(*_extent_of_xlsx(archive.read(name)))


def _markup_of(raw: bytes, sheet: int) -> _Markup:
    """The markup of the sheet at this place in the workbook; empty for the binary formats."""
    if is_zip(raw):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if "content.xml" in archive.namelist():
                return _markup_of_ods(archive.read("content.xml"), sheet)
            if "xl/workbook.xml" in archive.namelist():
                return _markup_of_xlsx(archive, sheet)
    return _Markup()


def _markup_of_xlsx(archive: zipfile.ZipFile, sheet: int) -> _Markup:
    book = archive.read("xl/workbook.xml")
    entry = ElementTree.fromstring(book).findall("{*}sheets/{*}sheet")[sheet]
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key).lower()
    xml = archive.read(next(n for n in archive.namelist() if f"/{n.lower()}".endswith(target)))
    formulas = _FORMULA.findall(xml) if b"<f" in xml or b":f" in xml else []
    # XlsxWriter stores 0 for every formula, and asks for them to be computed on opening.
    are_zeros = b'fullCalcOnLoad="1"' in book and all(value == b"0" for _, value in formulas)
    uncomputed = [
        (int(cell[2]) - 1, _column_number(cell[1]) - 1)
        for attributes, value in formulas
        if (are_zeros or not (value or b't="str"' in attributes))
        and (cell := re.search(rb'\br="([A-Z]+)(\d+)"', attributes))
    ]
    return _Markup([], uncomputed, b' t="e"' in xml)


def _markup_of_ods(xml: bytes, sheet: int) -> _Markup:
    found = _Markup([], [])
    if b'-spanned="' not in xml and b"table:formula" not in xml:
        return found
    for own, (row, column), attributes in _ods_cells(xml):
        if own != sheet:
            continue
        height, width = (_count(attributes, kind) for kind in (b"rows-spanned", b"columns-spanned"))
        if height * width > 1:
            found.merged.append(((row, column), (row + height - 1, column + width - 1)))
        if b"table:formula" in attributes and b"value-type" not in attributes:
            found.uncomputed.append((row, column))
    return found


def _require_near(height: int, width: int) -> None:
    if width * height > MAX_CELLS:
        raise ConfigError(
            f"a sheet has values as far as row {height:,} and column {width:,}, which is over the "
            f"limit of {MAX_CELLS:,} cells; clear any stray ones"
        )


def _extent_of_xlsx(xml: bytes) -> tuple[int, int]:
    """A sheet's rows and columns. One with no value past column Z counts as that wide."""
    letters = max(_FAR_COLUMN.findall(xml), key=lambda s: (len(s), s), default=b"")
    width = _column_number(letters) or 26
    return max(map(int, (_ROW if letters else _FAR_ROW).findall(xml)), default=1), width


def _column_number(letters: bytes) -> int:
    return int(sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters))))


def _extent_of_ods(xml: bytes) -> tuple[int, int]:
    """The rows and columns of the largest sheet."""
    extents: dict[int, tuple[int, int]] = {}
    for sheet, (row, column), attributes in _ods_cells(xml):
        if b"value-type" in attributes:
            extents[sheet] = row + 1, max(extents.get(sheet, (0, 0))[1], column + 1)
    return max(extents.values(), key=math.prod, default=(0, 0))


def _ods_cells(xml: bytes) -> Iterator[_OdsCell]:
    """Each cell's tag with its place. A row or a cell may stand for any number of repeats."""
    sheet = row = column = -1
    for tag, attributes in _ODS_TAG.findall(xml):
        if tag == b"table":
            sheet, row = sheet + 1, -1
        elif tag == b"table-row":
            row, column = row + _count(attributes, b"-repeated"), -1
        else:
            column += _count(attributes, b"-repeated")
            yield _OdsCell(sheet, (row, column), attributes)


def _count(attributes: bytes, name: bytes) -> int:
    found = re.search(name + rb'="(\d+)"', attributes) if name in attributes else None
    return int(found[1]) if found else 1


def fill_merged(table: Body, body: Body, notes: Notes) -> list[Cells]:
    """The columns of `table`, some rows of `body`, with a merged cell's value in each row.

    This follows the choice of rows, so that a merged title or note, or a record that is two lines
    high, does not become several rows.
    """
    sources: dict[int, Array] = {}
    filled: list[int] = []
    wide: list[int] = []
    for merge in body.merges:
        rows = slice(*np.searchsorted(table.lines, [merge.line, merge.last + 1]))
        lines, first = table.lines[rows], merge.line - int(body.lines[0])
        if not len(lines) or not body.columns[merge.column].texts[first].as_py():
            continue
        if merge.is_wide:
            wide.extend(lines)
        if lines[-1] > merge.line:
            if merge.column not in sources:
                sources[merge.column] = table.lines - body.lines[0]
            sources[merge.column][rows] = first
            filled.extend(lines)
    if filled:
        notes.add(f"gave a merged cell's value to each of its rows, in {line_ranges(filled)}")
    if wide:
        notes.add(f"gave a merged cell's value only to its first column, in {line_ranges(wide)}")
    return [
        body.columns[k].take(sources[k]) if k in sources else column
        for k, column in enumerate(table.columns)
    ]


def read_workbook(
    raw: bytes, choice: str | None, options: ReadOptions, notes: Notes
) -> tuple[Header, Body]:
    """The header of the one worksheet that has content, or the chosen one, and all under it."""
    import python_calamine

    if is_zip(raw):
        _check_size(raw)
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
    first, marked = top + 1, _markup_of(raw, book.sheet_names.index(choice))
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


def _first_lines(rows: Sequence[Sequence[object]], first: int, options: ReadOptions) -> list[Line]:
    lines, skipped = [], options.skipped
    for number, row in enumerate(rows, first):
        if row.count("") == len(row):
            continue
        cells = [text_of(_plain(item)) for item in row]
        if any(cells) and number not in skipped:
            is_comment = bool(options.comment) and cells[0].startswith(options.comment or "")
            lines.append(Line(number, cells, number, is_comment))
        if len(lines) >= HEAD_LINES + options.header_line:
            break
    return lines


def _cells(items: list[object]) -> Cells:
    if items.count("") == len(items):
        return Cells(pa.repeat("", len(items)))
    return Cells.of_objects([_plain(item) for item in items])


def _plain(item: object) -> object:
    """A cell's value, with a whole float as an int and a date as a datetime."""
    if type(item) is float and item.is_integer() and abs(item) < 1e15:
        return int(item)
    if type(item) is datetime.date:
        return datetime.datetime(item.year, item.month, item.day)
    return item
