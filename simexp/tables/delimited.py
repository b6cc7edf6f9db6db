"""Text files. The first lines settle the separator and the header, and the rest is then parsed."""

from __future__ import annotations

import contextlib
import csv
import functools
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from simexp.base.arrays import Array
from simexp.errors import ConfigError
from simexp.tables.cells import Body, Cells, Line, Notes, mask
from simexp.tables.encoding import decode
from simexp.tables.fixed_width import refuse_aligned, with_tabs
from simexp.tables.headers import HEAD_LINES, Header, find_header, has_row_names, looks_like_names
from simexp.tables.numbers import is_number
from simexp.tables.settings import ReadOptions

if TYPE_CHECKING:
    from _csv import Reader

_BLOCK_BYTES = 2**20
_STAND_IN = "\x1e"
"""For a separator that is not ASCII, which Arrow does not take."""

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "pipes", ",": "commas", " ": "spaces"}
_NONE = "\x1f"
"""Stands for the separator in a file of one column, whose numbers may hold commas."""
_HEAD_BYTES = 2**22
_LONG_FIELD = 2**30
_SOUND_QUOTES = re.compile(rb'(?:[^"]++|(?<![^\t;|, ])"(?:[^"]|"")*+"(?![^\t;|, ]))*+')


class _Dialect(NamedTuple):
    separator: str
    quote: str
    comment: str

    def reader(self, lines: Iterable[str], strict: bool = False) -> Reader:
        read = functools.partial(
            csv.reader, lines, delimiter=self.separator, skipinitialspace=True, strict=strict
        )
        return read(quotechar=self.quote) if self.quote else read(quoting=csv.QUOTE_NONE)

    def cells(self, fields: list[str]) -> list[str]:
        cells = [field.strip() for field in fields]
        return cells[:-1] if self.separator == " " and cells and not cells[-1] else cells

    def is_comment(self, line: str) -> bool:
        if self.comment == "# " and line.startswith("# of "):  # a name, such as # of kids
            return False
        return bool(self.comment) and f"{line.strip()} ".startswith(self.comment)


def _in_strict_form(text: bytes, dialect: _Dialect) -> bytes:
    """The text as Arrow reads it, with no runs of spaces or spaces before a quote.

    Comments lose their quotes.
    """
    has_quotes = bool(dialect.quote) and dialect.quote.encode() in text
    quote, separator, comment = (
        re.escape(part) for part in (dialect.quote, dialect.separator, dialect.comment)
    )
    quoted = f"((?<![^\n {separator}]){quote}(?:[^{quote}]|{quote}{quote})*+{quote})"

    def outside_quotes(
        pattern: str, replacement: bytes | Callable[[re.Match[bytes]], bytes]
    ) -> bytes:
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


def _parse_body(
    text: bytes, width: int, dialect: _Dialect, first_line: int, trusts_quotes: bool
) -> Body:
    """The text under the header, with a row for each record. A short or empty one is padded."""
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
    text: bytes, width: int, dialect: _Dialect, has_quotes: bool
) -> tuple[list[pa.ChunkedArray], dict[int, str]]:
    """The columns, with null for a bare NA; and by place, the records of another width."""
    names = [str(k) for k in range(width)]
    odd: dict[int, str] = {}
    if not text:
        return [pa.chunked_array([], pa.string()) for _ in names], odd

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd[row.number - 1] = row.text
        return "skip"

    converting = pyarrow.csv.ConvertOptions(
        check_utf8=False,
        column_types=dict.fromkeys(names, pa.string()),
        null_values=["NA"],
        strings_can_be_null=True,
        quoted_strings_can_be_null=False,
    )

    def read(
        block: int, handler: Callable[[pyarrow.csv.InvalidRow], str] | None
    ) -> list[pa.ChunkedArray]:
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


def _cells(column: pa.ChunkedArray, added: list[str], is_even: Array) -> Cells:
    """An Arrow column's cells, with the `added` ones of set-aside records back in their places."""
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


def _swallows_rows(lines: list[str], width: int, dialect: _Dialect, trusts_quotes: bool) -> bool:
    """Whether a record's quotes are unsound, or hold what look like whole rows of the table."""
    if not _is_sound([f"{line}\n" for line in lines], dialect):
        return True
    rows = [dialect.cells(line.split(dialect.separator)) for line in lines if line.strip()]
    are_rows = [len(row) == width and any(map(is_number, row)) for row in rows]
    has_dittos = all(dialect.quote in row for row in rows)
    return not trusts_quotes and width > 1 and (len(rows) > 2 or has_dittos) and all(are_rows)


def read_text(raw: bytes, options: ReadOptions, notes: Notes) -> tuple[Header, Body, str]:
    """The header, all that is under it, and the separator."""
    data, separator = _as_utf8(raw, options.encoding, notes), options.delimiter
    if declared := re.match(rb'"?sep=(.)"?\n', data):
        separator, data = separator or declared[1].decode(), data[declared.end() - 1 :]
    data = _blanked(data, options.skipped)
    quote = '"' if options.quote is None else options.quote
    if options.widths:
        data, separator, quote = with_tabs(data, options.widths), "\t", options.quote or ""
    if quote == '"':
        data = _without_backslashes(data)
    comment = "# " if options.comment is None else options.comment
    dialect = _Dialect(separator or ",", quote, comment)
    head, limit = _head(data, options), csv.field_size_limit(_LONG_FIELD)
    try:
        if separator is None:
            scores = {s: _fit(head, dialect._replace(separator=s), options) for s in _SEPARATORS}
            separator = max(scores, key=scores.__getitem__) if any(scores.values()) else _NONE
            dialect = dialect._replace(separator=separator)
        lines = _first_lines(head, dialect, options)
        may_be_aligned = separator in (" ", _NONE) and options.separator is None
        numbers = [
            line.number
            for line in lines
            if line.number >= options.header_line and not line.is_comment
        ]
        try:
            header = find_header(lines, options, notes)
        except ConfigError:
            if may_be_aligned and numbers:  # spaces within values may be what hides the header
                refuse_aligned(data, numbers, numbers[0])
            raise
        body = _body(data, header, dialect, options)
    finally:
        csv.field_size_limit(limit)
    if options.widths:
        _require_within_widths(header, body, options.widths)
    elif may_be_aligned and len(" ".join(header.names).split()) > 1:
        uneven = sorted([*body.short, *body.faults])[:HEAD_LINES]
        refuse_aligned(data, [*numbers, *uneven], header.last)
    if separator != _NONE and not options.widths:
        is_guess = separator == " " and options.separator is None and _are_words(lines)
        how = _SEPARATORS.get(separator, separator) + " (if not, set `separator`)" * is_guess
        notes.add(f"fields are separated by {how}", usual=not is_guess)
    if _quotes_everything(head, lines, header, dialect):
        body.columns = [column._replace(literal=None) for column in body.columns]
    return header, body, separator


def _require_within_widths(header: Header, body: Body, widths: Sequence[int]) -> None:
    rule = f"runs past the {sum(widths)} characters of `widths`; list a width for every column"
    if len(header.names) > len(widths):
        raise ConfigError(f"the table {rule}")
    body.faults = {line: f"line {line} {rule}" for line in body.faults}


def _as_utf8(raw: bytes, encoding: str | None, notes: Notes) -> bytes:
    """The text in UTF-8, with each line ended by a newline. What is no table is refused."""
    has_returns = b"\r" in raw
    if encoding or not raw.isascii() or b"\x00" in raw[:2000] or (has_returns and b"\r\r" in raw):
        try:
            if encoding:
                raw.decode(encoding)
        except (LookupError, UnicodeError) as error:
            raise ConfigError(f"`encoding` does not fit it: {error}") from None
        decoded = decode(raw, encoding)
        if decoded.guessed:
            notes.add(
                "it is not sound Unicode, so its encoding is a guess (if text looks wrong, "
                "set `encoding`)"
            )
        raw = unicodedata.normalize("NFC", decoded.text).encode()
    elif has_returns:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    raw = raw.rstrip(b"\x1a\x00")
    if b"\x00" in raw:
        raise ConfigError("it is not a text file, nor of a format that simexp reads")
    if re.match(
        rb"\s*(<!doctype html|<html|<\?xml|[\[{]\s*[\[{]|{\s*\")", raw[:200], re.IGNORECASE
    ):
        raise ConfigError("it is a web page, XML or JSON, and not a table; save it as CSV")
    return raw if raw.endswith(b"\n") else raw + b"\n"


def _blanked(data: bytes, skipped: range | frozenset[int]) -> bytes:
    """The text with the skipped lines emptied, so that the others keep their numbers."""
    if not skipped:
        return data
    lines = data.split(b"\n", skipped[-1] if isinstance(skipped, range) else max(skipped))
    return b"\n".join(b"" if k in skipped else line for k, line in enumerate(lines, 1))


def _without_backslashes(data: bytes) -> bytes:
    """The text with quotes doubled where R's write.table has escaped them with a backslash."""
    if b"\\" not in data:
        return data
    lines = [line for line in data.split(b"\n") if b'\\"' in line][:HEAD_LINES]
    if all(map(_SOUND_QUOTES.fullmatch, lines)):
        return data
    if all(_SOUND_QUOTES.fullmatch(line.replace(b'\\"', b'""')) for line in lines):
        return data.replace(b'\\"', b'""')
    return data


def _head(data: bytes, options: ReadOptions) -> list[str]:
    start = re.match(rb"\n*", data).end()  # type: ignore[union-attr]
    end = data.find(b"\n", min(start + _HEAD_BYTES, len(data) - 1))
    most = start + 20 * HEAD_LINES + options.header_line
    return [line.decode() + "\n" for line in data[:end].split(b"\n", most)[:most]]


def _records(head: list[str], dialect: _Dialect) -> Iterator[Line]:
    """The records that are not empty. A comment ends with its line, whatever quotes it has."""
    place = 0
    while place < len(head):
        text = head[place]
        is_comment = dialect.is_comment(text)
        rest = [text] if is_comment else (head[k] for k in range(place, len(head)))
        reader = dialect.reader(rest)
        cells = dialect.cells(next(reader))
        if any(cells):
            is_quoted = bool(dialect.quote) and text.lstrip().startswith(dialect.quote)
            yield Line(place + 1, cells, place + reader.line_num, is_comment, is_quoted)
        place += reader.line_num


def _first_lines(head: list[str], dialect: _Dialect, options: ReadOptions) -> list[Line]:
    """The first records, until `HEAD_LINES` from the header on are not comments."""
    lines, count = [], 0
    wanted = min(HEAD_LINES, (options.rows or HEAD_LINES) + 20)
    for line in _records(head, dialect):
        lines.append(line)
        count += not line.is_comment and line.number >= options.header_line
        if count == wanted:
            break
    return lines


def _fit(head: list[str], dialect: _Dialect, options: ReadOptions) -> float:
    """The share of lines that this separator cuts as it cuts a plausible header."""
    lines, separator = _first_lines(head, dialect, options), dialect.separator
    rows = [line for line in lines if not line.is_comment and line.number >= options.header_line]
    if not rows:
        return 0.0
    widths = Counter(len(line.cells) for line in rows)
    width, count = max(widths.items(), key=lambda pair: pair[::-1] if len(rows) == 2 else pair[1])
    if width < 2:
        return 0.0
    is_even = count == len(rows) and len({tuple(row.cells) for row in rows}) > 2
    if separator == " " and _are_words(rows) and not is_even:
        return 0.0
    if not _has_header(lines, rows, width, separator, options):
        return 0.0
    return (
        count
        / len(rows)
        / (1 if _is_sound(head[rows[0].number - 1 : rows[-1].last], dialect) else 2)
    )


def _are_words(lines: list[Line]) -> bool:
    """Whether no cell is a number or quoted, so that spaces may lie within one column's values."""
    return not any(line.is_quoted or any(map(is_number, line.cells)) for line in lines)


def _has_header(
    lines: list[Line], rows: list[Line], width: int, separator: str, options: ReadOptions
) -> bool:
    """Whether some line could head so many columns, or the first is a row of them."""
    widths = (width, width - 1) if width > 2 else (width,)  # row names have no heading
    if any(len(row.cells) in widths and looks_like_names(row.cells) for row in rows[:20]):
        return True
    if lines[0].is_comment and len(lines[0].cells) == width:
        return True
    if len(rows[0].cells) != width:
        return (separator != "," or rows[-1].is_quoted) and has_row_names(rows[0], rows[1:])
    # In one column, a comma may be the decimal mark.
    is_whole = all(is_number(",".join(row.cells)) for row in rows if len(row.cells) == width)
    has_none = options.header is False or isinstance(options.header, list | tuple)
    return not (separator == "," and is_whole and (options.decimal == "," or not has_none))


def _is_sound(lines: list[str], dialect: _Dialect) -> bool:
    """Whether each closing quote ends a field."""
    try:
        list(dialect.reader(lines, strict=True))
    except csv.Error:
        return False
    return True


def _quotes_everything(
    head: list[str], lines: list[Line], header: Header, dialect: _Dialect
) -> bool:
    """Whether numbers are in quotes too, so that quotes do not mark an NA as text."""
    rows = [
        line for line in lines if header.last < line.number == line.last and not line.is_comment
    ][:20]
    quote = dialect.quote
    numbers = [
        (line.cells[k], head[line.number - 1])
        for line in rows
        for k in header.numeric
        if k < len(line.cells) and header.names[k : k + 1] != [""] and is_number(line.cells[k])
    ]
    return bool(numbers) and all(f"{quote}{cell}{quote}" in text for cell, text in numbers)


def _body(data: bytes, header: Header, dialect: _Dialect, options: ReadOptions) -> Body:
    start = 0
    for _ in range(header.last):
        start = data.index(b"\n", start) + 1
    text, width = _in_strict_form(data[start:], dialect), len(header.names)
    return _parse_body(
        text, width, dialect, header.last + 1, trusts_quotes=options.quote is not None
    )
