"""Text files. The first lines settle the separator and the header, and the rest is then parsed."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence

from simexp.errors import ConfigError
from simexp.reading.encoding import decode
from simexp.reading.fixed_width import refuse_aligned, with_tabs
from simexp.reading.headers import HEAD_LINES, Header, find_header, has_row_names, looks_like_names
from simexp.reading.numbers import is_number
from simexp.reading.parsing import Dialect, parse, regular
from simexp.reading.settings import Reading
from simexp.reading.written_cells import Body, Line, Notes

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "pipes", ",": "commas", " ": "spaces"}
_NONE = "\x1f"
"""Stands for the separator in a file of one column, whose numbers may hold commas."""
_HEAD_BYTES = 2**22
_LONG_FIELD = 2**30
_SOUND_QUOTES = re.compile(rb'(?:[^"]++|(?<![^\t;|, ])"(?:[^"]|"")*+"(?![^\t;|, ]))*+')


def read_text(raw: bytes, options: Reading, notes: Notes) -> tuple[Header, Body, str]:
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
    dialect = Dialect(separator or ",", quote, comment)
    head, limit = _head(data, options), csv.field_size_limit(_LONG_FIELD)
    try:
        if separator is None:
            scores = {s: _fit(head, dialect._replace(separator=s), options) for s in _SEPARATORS}
            separator = max(scores, key=scores.__getitem__) if any(scores.values()) else _NONE
            dialect = dialect._replace(separator=separator)
        lines = _first_lines(head, dialect, options)
        may_be_aligned = separator in (" ", _NONE) and options.separator is None
        start = options.header if type(options.header) is int else 0
        numbers = [line.number for line in lines if line.number >= start and not line.is_comment]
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
    """With each line ended by a newline."""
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
    """The lines to skip are emptied, so that the others keep their numbers."""
    if not skipped:
        return data
    lines = data.split(b"\n", skipped[-1] if isinstance(skipped, range) else max(skipped))
    return b"\n".join(b"" if k in skipped else line for k, line in enumerate(lines, 1))


def _without_backslashes(data: bytes) -> bytes:
    """R's write.table puts one before a quote within quotes, where others double the quote."""
    if b"\\" not in data:
        return data
    lines = [line for line in data.split(b"\n") if b'\\"' in line][:HEAD_LINES]
    if all(map(_SOUND_QUOTES.fullmatch, lines)):
        return data
    if all(_SOUND_QUOTES.fullmatch(line.replace(b'\\"', b'""')) for line in lines):
        return data.replace(b'\\"', b'""')
    return data


def _head(data: bytes, options: Reading) -> list[str]:
    start = re.match(rb"\n*", data).end()  # type: ignore[union-attr]
    end = data.find(b"\n", min(start + _HEAD_BYTES, len(data) - 1))
    most = start + 20 * HEAD_LINES + (options.header if type(options.header) is int else 0)
    return [line.decode() + "\n" for line in data[:end].split(b"\n", most)[:most]]


def _records(head: list[str], dialect: Dialect) -> Iterator[Line]:
    """A comment ends with its line, whatever quotes it has."""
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


def _first_lines(head: list[str], dialect: Dialect, options: Reading) -> list[Line]:
    """Up to `HEAD_LINES` that are not comments, counted from the header if it is given."""
    lines, count = [], 0
    wanted = min(HEAD_LINES, (options.rows or HEAD_LINES) + 20)
    start = options.header if type(options.header) is int else 0
    for line in _records(head, dialect):
        lines.append(line)
        count += not line.is_comment and line.number >= start
        if count == wanted:
            break
    return lines


def _fit(head: list[str], dialect: Dialect, options: Reading) -> float:
    """The share of lines that this separator cuts as it cuts a plausible header."""
    lines, separator = _first_lines(head, dialect, options), dialect.separator
    start = options.header if type(options.header) is int else 0
    rows = [line for line in lines if not line.is_comment and line.number >= start]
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
    """Then spaces may as well lie within the values of one column."""
    return not any(line.is_quoted or any(map(is_number, line.cells)) for line in lines)


def _has_header(
    lines: list[Line], rows: list[Line], width: int, separator: str, options: Reading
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


def _is_sound(lines: list[str], dialect: Dialect) -> bool:
    """Whether each closing quote ends a field."""
    try:
        list(dialect.reader(lines, strict=True))
    except csv.Error:
        return False
    return True


def _quotes_everything(
    head: list[str], lines: list[Line], header: Header, dialect: Dialect
) -> bool:
    """If numbers are in quotes too, quotes do not mark an NA as text."""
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


def _body(data: bytes, header: Header, dialect: Dialect, options: Reading) -> Body:
    start = 0
    for _ in range(header.last):
        start = data.index(b"\n", start) + 1
    text, width = regular(data[start:], dialect), len(header.names)
    return parse(text, width, dialect, header.last + 1, trusts_quotes=options.quote is not None)
