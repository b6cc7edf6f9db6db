"""Finding the table in a text file or a worksheet: its separator, its header and its rows."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from simexp.errors import ConfigError
from simexp.reading.numbers import MISSING_NUMBER, read_number

Line = tuple[int, list[Any]]
"""A line's number and its cells."""
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SNIFFED = 200
_TOTAL = re.compile(r"(grand |sub)?totals?\b.*|sum|summe|gesamt|mean|average", re.IGNORECASE)


def split_text(text: str, separator: str | None) -> tuple[list[Line], str]:
    """The lines that are not empty or comments, and the separator."""
    if declared := re.match(r'"?sep=(.)"?\n', text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    text = text.rstrip("\x1a\x00")
    if "\x00" in text:
        raise ConfigError("it is not a text file")
    if separator is None:
        scores = {option: _fit(text, option) for option in _SEPARATORS}
        separator = max(scores, key=scores.__getitem__)
        if not scores[separator]:
            separator = "\x00"  # one column, whose numbers may hold commas
    try:
        return list(_lines(text, separator)), separator
    except csv.Error as error:
        raise ConfigError(f"its quotes do not pair up ({error})") from None


def _lines(text: str, separator: str) -> Iterator[Line]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        stripped = [cell.strip() for cell in cells]
        if separator == " " and stripped and not stripped[-1]:
            stripped.pop()
        is_comment = bool(cells) and (
            (stripped[0] == "#" and separator == " ") or stripped[0].startswith("# ")
        )
        if any(stripped) and not is_comment:
            yield reader.line_num, stripped


def _fit(text: str, separator: str) -> float:
    """The share of lines that this separator cuts as it cuts a plausible header."""
    try:
        rows = [cells for _, cells in itertools.islice(_lines(text, separator), _SNIFFED)]
    except csv.Error:
        return 0.0
    width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
    headed = any(len(row) in (width, width - (width > 2)) and _is_header(row) for row in rows[:20])
    unheaded = bool(rows) and len(rows[0]) == width and separator != ","
    return count / len(rows) if width > 1 and (headed or unheaded) else 0.0


def _is_number(cell: Any) -> bool:
    if not isinstance(cell, str):
        return True
    return cell.lower() not in MISSING_NUMBER and any(
        read_number(cell, m) is not None for m in ".,"
    )


def _is_header(cells: list[Any]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    return bool(filled) and 2 * sum(map(_is_number, filled)) < len(filled) + (len(filled) > 2)


def find_table(lines: list[Line]) -> tuple[list[str], list[Line]]:
    """The column names and the rows, less any title above and notes below."""

    def filled(cells: list[Any]) -> int:
        return sum(cell != "" for cell in cells)

    if not lines:
        raise ConfigError("it is empty")
    usual = Counter(filled(cells) for _, cells in lines[:_SNIFFED]).most_common()
    least = max(
        max(width for width, count in usual if count == usual[0][1]) - 1, min(usual[0][0], 2)
    )
    first_data = next(
        (i for i, (_, c) in enumerate(lines) if filled(c) >= least and any(map(_is_number, c))),
        None,
    )
    candidates = [i for i, (_, c) in enumerate(lines[:50]) if filled(c) >= least and _is_header(c)]
    above = [
        i
        for i in candidates
        if first_data is None or i < first_data or i == candidates[0] == first_data
    ]
    above = [i for i in above if not all(str(c).lower() in MISSING_NUMBER for c in lines[i][1])]
    if not above:
        raise ConfigError(f"line {lines[0][0]} must name the columns, but there is no header")
    widest = [i for i in above if filled(lines[i][1]) == max(filled(lines[k][1]) for k in above)]
    # Of several wide lines of text the header is the first; in one column it is the last.
    start = widest[-1] if least == 1 and first_data is not None else widest[0]
    header = [" ".join(str(cell).split()) for cell in lines[start][1]]
    rows = [line for line in lines[start + 1 :] if line[1] != lines[start][1]]
    while len(header) > 1 and rows and filled(rows[-1][1]) == 1 and _is_note(rows[-1][1][0]):
        rows.pop()
    if not rows:
        raise ConfigError("it has a header but no rows")
    if any(
        isinstance(c, str) and _TOTAL.fullmatch(c) and sum(c in r for _, r in rows) == 1
        for c in rows[-1][1]
    ):
        raise ConfigError(f"line {rows[-1][0]} looks like a total, not an observation; remove it")
    if all(
        len(cells) == len(header) + 1 and cells[-1] != "" for _, cells in rows
    ) and _are_row_names(rows):
        header = ["", *header]
    for number, cells in rows:
        if filled(cells[len(header) :]):
            raise ConfigError(
                f"line {number} has {len(cells)} fields, and the header has {len(header)}"
            )
        cells[len(header) :] = []
        cells.extend([""] * (len(header) - len(cells)))
    return header, rows


def _is_note(cell: Any) -> bool:
    return isinstance(cell, str) and bool(re.search(r"[^\W\d]{3}.*[ :]", cell))


def _are_row_names(rows: list[Line]) -> bool:
    """R's write.table gives its row numbers no heading."""
    return [cells[0] for _, cells in rows] == [str(i + 1) for i in range(len(rows))]
