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
    header_widths = (width, width - 1) if width > 2 else (width,)  # row names have no heading
    headed = any(len(row) in header_widths and _is_header(row) for row in rows[:20])
    unheaded = bool(rows) and len(rows[0]) == width and separator != ","
    return count / len(rows) if width > 1 and (headed or unheaded) else 0.0


def _is_number(cell: object) -> bool:
    if not isinstance(cell, str):
        return True
    return cell.lower() not in MISSING_NUMBER and any(
        read_number(cell, m) is not None for m in ".,"
    )


def _is_header(cells: list[Any]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    numbers = sum(map(_is_number, filled))
    if len(filled) > 2:
        return 2 * numbers <= len(filled)
    return bool(filled) and numbers == 0


def find_table(lines: list[Line]) -> tuple[list[str], list[Line]]:
    """The column names and the rows, less any title above and notes below."""

    def filled(cells: list[Any]) -> int:
        return sum(cell != "" for cell in cells)

    if not lines:
        raise ConfigError("it is empty")
    usual = Counter(filled(cells) for _, cells in lines[:_SNIFFED]).most_common()
    commonest, most = usual[0]
    widest_usual = max(width for width, count in usual if count == most)
    least = max(widest_usual - 1, min(commonest, 2))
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
    if _ends_in_total(rows):
        raise ConfigError(f"line {rows[-1][0]} looks like a total, not an observation; remove it")
    has_extra_field = all(len(cells) == len(header) + 1 and cells[-1] != "" for _, cells in rows)
    if has_extra_field and _are_row_names(rows):
        header = ["", *header]
    for number, cells in rows:
        if filled(cells[len(header) :]):
            raise ConfigError(
                f"line {number} has {len(cells)} fields, and the header has {len(header)}"
            )
        cells[len(header) :] = []
        cells.extend([""] * (len(header) - len(cells)))
    return header, rows


def _ends_in_total(rows: list[Line]) -> bool:
    """Whether the last row has a label such as "Total", which no other row has."""
    labels = [cell for cell in rows[-1][1] if isinstance(cell, str) and _TOTAL.fullmatch(cell)]
    return any(sum(label in cells for _, cells in rows) == 1 for label in labels)


def _is_note(cell: object) -> bool:
    return isinstance(cell, str) and bool(re.search(r"[^\W\d]{3}.*[ :]", cell))


def _are_row_names(rows: list[Line]) -> bool:
    """R's write.table gives its row numbers no heading."""
    return [cells[0] for _, cells in rows] == [str(i + 1) for i in range(len(rows))]
