"""Parsing the body of a text file, by Arrow's reader, with each row's line kept."""

from __future__ import annotations

import contextlib
import csv
import io
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from simexp.reading.numbers import is_number
from simexp.reading.written_cells import Body, Cells, mask
from simexp.values.arrays import Array

_BLOCK_BYTES = 2**20
_STAND_IN = "\x1e"
"""For a separator that is not ASCII, which Arrow does not take."""


class Dialect(NamedTuple):
    separator: str
    quote: str
    comment: str

    def reader(self, lines: Iterable[str], strict: bool = False) -> Any:
        quoting = {"quotechar": self.quote} if self.quote else {"quoting": csv.QUOTE_NONE}
        return csv.reader(
            lines, delimiter=self.separator, skipinitialspace=True, strict=strict, **quoting
        )

    def cells(self, fields: list[str]) -> list[str]:
        cells = [field.strip() for field in fields]
        return cells[:-1] if self.separator == " " and cells and not cells[-1] else cells

    def is_comment(self, line: str) -> bool:
        if self.comment == "# " and line.startswith("# of "):  # a name, such as # of kids
            return False
        return bool(self.comment) and f"{line.strip()} ".startswith(self.comment)


def regular(text: bytes, dialect: Dialect) -> bytes:
    """In the strict form that Arrow reads: no spaces before a quote, none in runs between fields,
    and no quotes in comments.
    """
    has_quotes = bool(dialect.quote) and dialect.quote.encode() in text
    quote, separator, comment = (
        re.escape(part) for part in (dialect.quote, dialect.separator, dialect.comment)
    )
    quoted = f"((?<![^\n {separator}]){quote}(?:[^{quote}]|{quote}{quote})*+{quote})"

    def outside_quotes(pattern: str, replacement: Any) -> bytes:
        return re.sub(f"(?m){quoted}|{pattern}".encode(), replacement, text)

    if has_quotes and comment and re.search(f"(?m)^ *{comment}.*{quote}".encode(), text):
        mark = dialect.quote.encode()
        text = outside_quotes(f"^ *{comment}.*", lambda m: m[1] or m[0].replace(mark, b""))
    if dialect.separator != " ":
        if has_quotes and f" {dialect.quote}".encode() in text:
            return outside_quotes(f"(?<![^\n{separator}]) +(?={quote})", rb"\1")
    elif text.startswith(b" ") or any(run in text for run in (b"  ", b" \n", b"\n ")):
        if has_quotes:
            return outside_quotes("^ +| +$| (?= )", rb"\1")
        return b"\n".join(b" ".join(line.split()) for line in text.split(b"\n"))
    return text


def parse(text: bytes, width: int, dialect: Dialect, first_line: int, trusts_quotes: bool) -> Body:
    """A row for each record, even an empty one. A short one is filled up."""
    if not dialect.separator.isascii():
        text = text.replace(dialect.separator.encode(), _STAND_IN.encode())
        dialect = dialect._replace(separator=_STAND_IN)
    has_quotes = bool(dialect.quote) and dialect.quote.encode() in text
    columns, odd = _by_arrow(text, width, dialect, has_quotes)
    records = {
        place: dialect.cells(next(dialect.reader(io.StringIO(line)), []))
        for place, line in odd.items()
    }
    count = len(columns[0]) + len(odd)
    spans = np.ones(count, dtype=np.int64)
    is_even = np.ones(count, dtype=bool)
    is_even[list(odd)] = False
    if has_quotes:
        for column in columns:
            if pc.any(pc.match_substring(column, "\n")).as_py():
                spans[is_even] += pc.count_substring(column, "\n").fill_null(0).to_numpy()
        spans[list(odd)] += np.array([line.count("\n") for line in odd.values()], dtype=np.int64)
    lines = first_line + np.cumsum(spans) - spans
    body = Body([], lines)
    for k in range(width):
        added = [cells[k] if k < len(cells) else "" for cells in records.values()]
        body.columns.append(_cells(columns.pop(0), added, is_even))
    for place, cells in records.items():
        line = int(lines[place])
        if any(cells[width:]):
            keys = "`widths`, " * (dialect.separator == " ") + "`separator`, `header` or `skip`"
            body.faults[line] = (
                f"line {line} has {len(cells)} fields, and the header has {width}; put a value "
                f"that holds the separator in quotes, or set {keys}"
            )
        elif len(cells) < width:
            body.short.add(line)
    suspects = np.flatnonzero(spans > 1).tolist()
    if count and (count - 1) in odd and dialect.quote and dialect.quote in odd[count - 1]:
        suspects.append(count - 1)
    if suspects:
        written = text.decode().split("\n")
        for place in suspects:
            start = int(lines[place]) - first_line
            if _swallows_rows(written[start : start + spans[place]], width, dialect, trusts_quotes):
                body.faults[start + first_line] = (
                    f"a quote in line {start + first_line} is not closed, and so takes in the "
                    "lines below; close it, or set `quote` to '' if quotes are only text"
                )
    return body


def _by_arrow(
    text: bytes, width: int, dialect: Dialect, has_quotes: bool
) -> tuple[list[Any], dict[int, str]]:
    """The columns, with null for a bare NA; and by place, the records of another width."""
    names = [str(k) for k in range(width)]
    odd: dict[int, str] = {}
    if not text:
        return [pa.chunked_array([], pa.string()) for _ in names], odd

    def set_aside(row: Any) -> str:
        odd[row.number - 1] = row.text
        return "skip"

    converting = pyarrow.csv.ConvertOptions(
        check_utf8=False,
        column_types=dict.fromkeys(names, pa.string()),
        null_values=["NA"],
        strings_can_be_null=True,
        quoted_strings_can_be_null=False,
    )

    def read(block: int, handler: Any) -> list[Any]:
        odd.clear()
        # With threads, the records that are set aside would have no numbers.
        reading = pyarrow.csv.ReadOptions(
            column_names=names, use_threads=not handler, block_size=block
        )
        parsing = pyarrow.csv.ParseOptions(
            delimiter=dialect.separator,
            quote_char=dialect.quote or False,
            newlines_in_values=has_quotes,
            ignore_empty_lines=False,
            invalid_row_handler=handler,
        )
        return list(
            pyarrow.csv.read_csv(pa.BufferReader(text), reading, parsing, converting).columns
        )

    with contextlib.suppress(pa.ArrowInvalid):
        if len(text) > _BLOCK_BYTES:
            return read(_BLOCK_BYTES, None), odd
    with contextlib.suppress(pa.ArrowInvalid):
        return read(_BLOCK_BYTES, set_aside), odd
    # A record is longer than a block, as it may be after a quote that is not closed.
    return read(len(text) + 1, set_aside), odd


def _cells(column: Any, added: list[str], is_even: Array) -> Cells:
    """`added` has the cells of the records that were set aside, which go back to their places."""
    if added:
        own = pa.array([None if cell == "NA" else cell for cell in added], pa.string())
        places = np.argsort(np.argsort(~is_even, kind="stable"), kind="stable")
        column = pa.chunked_array([*column.chunks, own]).take(places)
    column = column.combine_chunks()
    is_literal = pc.equal(column, "NA").fill_null(False)
    literal = mask(is_literal) if pc.any(is_literal).as_py() else None
    column = column.fill_null("NA") if column.null_count else column
    characters = np.frombuffer(column.buffers()[2] or b"", np.int8)
    has_spaces = characters.size and characters.min() <= ord(" ")  # or bytes that are not ASCII
    return Cells(pc.utf8_trim_whitespace(column) if has_spaces else column, None, literal)


def _swallows_rows(lines: list[str], width: int, dialect: Dialect, trusts_quotes: bool) -> bool:
    """Whether a record's quotes are unsound, or hold what look like whole rows of the table."""
    try:
        list(dialect.reader((f"{line}\n" for line in lines), strict=True))
    except csv.Error:
        return True
    rows = [dialect.cells(line.split(dialect.separator)) for line in lines if line.strip()]
    are_rows = [len(row) == width and any(map(is_number, row)) for row in rows]
    has_dittos = all(dialect.quote in row for row in rows)
    return not trusts_quotes and width > 1 and (len(rows) > 2 or has_dittos) and all(are_rows)
