"""What calamine does not tell of a workbook, from its XML: its size, merges and bare formulas."""

from __future__ import annotations

import io
import math
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

from simexp.errors import ConfigError
from simexp.reading.archives import is_zip, require_within_limit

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


class Markup(NamedTuple):
    """Of one sheet."""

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


def check_size(raw: bytes) -> None:
    """calamine makes room for every cell up to the farthest one that is filled."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        require_within_limit(sum(info.file_size for info in archive.infolist()), unpacked=True)
        for name in archive.namelist():
            if name == "content.xml":
                _require_near(*_extent_of_ods(archive.read(name)))
            elif re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                _require_near(*_extent_of_xlsx(archive.read(name)))


def markup(raw: bytes, sheet: int) -> Markup:
    """Of the sheet at this place in the workbook. Empty for the binary formats."""
    if is_zip(raw):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if "content.xml" in archive.namelist():
                return _markup_of_ods(archive.read("content.xml"), sheet)
            if "xl/workbook.xml" in archive.namelist():
                return _markup_of_xlsx(archive, sheet)
    return Markup()


def _markup_of_xlsx(archive: zipfile.ZipFile, sheet: int) -> Markup:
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
    return Markup([], uncomputed, b' t="e"' in xml)


def _markup_of_ods(xml: bytes, sheet: int) -> Markup:
    found = Markup([], [])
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
    """One with no value past column Z counts as that wide."""
    letters = max(_FAR_COLUMN.findall(xml), key=lambda s: (len(s), s), default=b"")
    width = _column_number(letters) or 26
    return max(map(int, (_ROW if letters else _FAR_ROW).findall(xml)), default=1), width


def _column_number(letters: bytes) -> int:
    return int(sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters))))


def _extent_of_ods(xml: bytes) -> tuple[int, int]:
    """Of its largest sheet."""
    extents: dict[int, tuple[int, int]] = {}
    for sheet, (row, column), attributes in _ods_cells(xml):
        if b"value-type" in attributes:
            extents[sheet] = row + 1, max(extents.get(sheet, (0, 0))[1], column + 1)
    return max(extents.values(), key=math.prod, default=(0, 0))


def _ods_cells(xml: bytes) -> Iterator[_OdsCell]:
    """A row or a cell may stand for any number of repeats."""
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
