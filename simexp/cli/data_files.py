"""The options for reading a table, and `simexp show FILE`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simexp.base.parameters import class_parameters
from simexp.cli import console
from simexp.cli.quoting import split_items
from simexp.errors import ConfigError, counted, harmless
from simexp.tables.settings import ReadOptions

if TYPE_CHECKING:
    from simexp.tables.column import Column
    from simexp.tables.sheet import Sheet

_EXAMPLES = {
    "header": "3",
    "skip": "2 or [5,9]",
    "types": "{id:text}",
    "na": "[-999,n.d.]",
    "widths": "[5,14,9]",
}
_FIRST_VALUES = 4
_MOST_COLUMNS = 200


def add_reading_options(parser: console.Parser) -> None:
    group = parser.add_argument_group("reading a table")
    for name, parameter in class_parameters(ReadOptions).items():
        example = f" For example: {_EXAMPLES[name]}" if name in _EXAMPLES else ""
        text = (parameter.doc + example).replace("%", "%%")
        group.add_argument(f"--{name.replace('_', '-')}", metavar="VALUE", help=text)


def read_table(path: Path, options: argparse.Namespace) -> Sheet:
    from simexp.tables.formats import read_sheet

    given = {name: getattr(options, name) for name in class_parameters(ReadOptions)}
    keys: dict[str, Any] = {
        k: _parse_option(k, text) if k in _EXAMPLES else text
        for k, text in given.items()
        if text is not None
    }
    return read_sheet(path, **keys)


def _parse_option(key: str, text: str) -> object:
    """An option's value. A list or mapping needs no brackets: `a,b` and `a:text,b:date`."""
    text = text.strip()
    if key == "types" or text.startswith("{"):
        pairs = [item.replace("=", ":", 1).partition(":") for item in _items(text.strip("{}"))]
        return {
            name.strip(): _parse_option(key, v) if key == "na" else v.strip(" '\"")
            for name, _, v in pairs
        }
    if key == "na":
        return _items(text.strip("[]"))
    items = [int(item) if item.isdecimal() else item for item in _items(text.strip("[]"))]
    if len(items) != 1 or text.startswith("[") or key == "widths":
        return items
    return {"true": True, "false": False}.get(text.lower(), items[0])


def _items(text: str) -> list[str]:
    return [item.strip(" '\"") for item in split_items(text) if item.strip()]


def describe_table(sheet: Sheet) -> str:
    """The lines that were used and skipped, and each column's type, gaps and first values."""
    from simexp.tables.cells import line_ranges

    rows = [("column", "type", "missing", "first values")]
    problems = []
    for name in sheet.names[:_MOST_COLUMNS]:
        try:
            rows.append(_column_row(sheet, name))
        except ConfigError as error:
            first = sheet.cells(name).texts[:_FIRST_VALUES].to_pylist()
            rows.append((name, "unclear", "", ", ".join(first)))
            problems.append(str(error))
    used = "" if sheet.lines is None else f", from {line_ranges(sheet.lines)}"
    size = f"{counted(sheet.size, 'row')} and {counted(len(sheet.names), 'column')}"
    facts = [*sheet.notes.all, *sheet.reinterpreted, *problems]
    if len(sheet.names) > _MOST_COLUMNS:
        facts.append(f"only the first {_MOST_COLUMNS} columns are shown")
    said = [f"  {harmless(fact)}" for fact in facts]
    return "\n".join([harmless(f"{sheet.source}: {size}{used}"), *said, "", *_aligned(rows)])


def _column_row(sheet: Sheet, name: str) -> tuple[str, str, str, str]:
    column = sheet.column(name)
    kind, gaps = column.kind, column.gaps()
    if name in sheet.unnamed:
        kind = "row numbers" if sheet.numbers_the_rows(name) else f"{kind}, with no name"
    first = [
        _value_text(column, value, gap)
        for value, gap in zip(column.values[:_FIRST_VALUES], gaps, strict=False)
    ]
    if column.kind == "numbers and text":
        row = next(k for k, value in enumerate(column.values) if isinstance(value, str))
        place = f"row {row + 1}" if sheet.lines is None else f"line {sheet.lines[row]}"
        kind = f"numbers, but {column.values[row]!r} in {place}"
    return name, kind, f"{gaps.sum():,}", ", ".join(first)


def _value_text(column: Column, value: object, is_missing: bool) -> str:
    if is_missing:
        return "(missing)"
    if isinstance(value, float) and column.kind != "labels":
        label = column.labels.get(float(value))
        return f"{value:.10g}" if label is None else f"{label} ({value:.10g})"
    return repr(value) if isinstance(value, str) else str(value).removesuffix("T00:00:00.000000")


def _aligned(rows: list[tuple[str, str, str, str]]) -> Iterator[str]:
    cells = [[_shortened(harmless(cell), 40) for cell in row[:3]] for row in rows]
    a, b, c = (max(len(row[k]) for row in cells) for k in range(3))
    room = max(console.width() - a - b - c - 6, 30)
    for (name, kind, missing), row in zip(cells, rows, strict=True):
        yield f"{name:<{a}}  {kind:<{b}}  {missing:>{c}}  {_shortened(harmless(row[3]), room)}"


def _shortened(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[: width - 3]}..."
