"""Finding the line that names the columns, among the first lines of a file or a worksheet."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from simexp.errors import ConfigError
from simexp.tables.cells import Line, Notes
from simexp.tables.numbers import is_number, is_word
from simexp.tables.settings import ReadOptions

HEAD_LINES = 200
_YEAR = re.compile(r"(1[6-9]|2[01])\d\d")
_UNIT = re.compile(r"[(\[].*[)\]]")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b.*")
_SETTLE = "set `header` to the line that names the columns, or to false if none does"


class Header(NamedTuple):
    names: list[str]
    """Empty for a column that has none."""
    last: int
    """The last line that is not of the body."""
    cells: list[str]
    """The header as it was written, by which a repeat of it is known."""
    numeric: list[int]
    """The columns that hold numbers, by the first rows."""


def looks_like_names(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    numbers = sum(map(is_number, filled))
    if len(filled) > 2:
        return 2 * numbers <= len(filled)
    return bool(filled) and numbers == 0


def numeric_columns(lines: Sequence[Line]) -> list[int]:
    numbers, words = Counter[int](), Counter[int]()
    for line in lines[:30]:
        for place, cell in enumerate(line.cells):
            numbers[place] += is_number(cell)
            words[place] += is_word(cell)
    return [place for place, count in numbers.items() if count > words[place]]


def has_row_names(header: Line, below: Sequence[Line]) -> bool:
    """Whether the rows start with names that have no heading, as R's write.table leaves them."""
    rows = [line for line in below if len(line.cells) == len(header.cells) + 1 and line.cells[-1]]
    firsts = [line.cells[0] for line in rows]
    if not rows or len(rows) < 0.9 * len(below) or len(set(firsts)) < len(firsts):
        return False
    are_counted = firsts == [str(k + 1) for k in range(len(rows))]
    are_labels = not any(map(is_number, firsts)) and not any(
        is_word(cell) for line in rows for cell in line.cells[1:]
    )
    return all(line.is_quoted for line in rows) or are_counted or are_labels


def find_header(lines: list[Line], options: ReadOptions, notes: Notes) -> Header:
    """The header among `lines`, which are the first that are not empty or skipped."""
    if not lines:
        raise ConfigError("it is empty" if not options.skip else "it has no line past `skip`")
    content = [line for line in lines if not line.is_comment]
    if options.header is False or isinstance(options.header, list | tuple):
        return _without_header(content, options, notes)
    if options.header is None:
        chosen = _commented_header(lines) or _guess(content, notes)
    else:
        wanted = lines[0].number if options.header is True else options.header
        found = [line for line in lines if line.number == wanted]
        if not found:
            raise ConfigError(f"line {wanted} is empty or past the end, so it is not the `header`")
        chosen = found[0]
    notes.add(f"the header is line {chosen.number}", usual=True)
    above = [line.number for line in lines if line.number < chosen.number]
    notes.skipped(above, "above the header", usual=options.header is not None)
    below = [line for line in content if line.number > chosen.number]
    names = [" ".join(cell.split()) for cell in chosen.cells]
    if has_row_names(chosen, below):
        names = ["", *names]
    extra = _further_headers(chosen, below) if options.header is None else []
    notes.skipped([line.number for line in extra], "further lines of the header")
    last = extra[-1].last if extra else chosen.last
    return Header(_joined(names, extra), last, chosen.cells, numeric_columns(below[len(extra) :]))


def _without_header(content: list[Line], options: ReadOptions, notes: Notes) -> Header:
    if not content:
        raise ConfigError("it has nothing but comments; set `comment` if they are rows")
    width = Counter(len(line.cells) for line in content).most_common(1)[0][0]
    names = [f"x{k}" for k in range(width)] if width > 1 else ["x"]
    if isinstance(options.header, list | tuple):
        names = [str(name) for name in options.header]
        if len(names) > max(len(line.cells) for line in content):
            raise ConfigError(f"`header` lists {len(names)} names for {width} columns")
    notes.add("it has no header", usual=True)
    return Header(names, content[0].number - 1, [], numeric_columns(content))


def _commented_header(lines: list[Line]) -> Line | None:
    """A line that only looks like a comment, as NumPy's `# x,y` does."""
    start = next((k for k, line in enumerate(lines) if not line.is_comment), 0)
    if not start:
        return None
    comment, rows = lines[start - 1], [line for line in lines[start:] if not line.is_comment]
    first, numeric = rows[0], numeric_columns(rows[1:] or rows)
    is_data = any(is_number(first.cells[k]) for k in numeric if k < len(first.cells))
    if not is_data or _heads_numbers(first, rows[1:]):
        return None
    cells = comment.cells
    if cells[0] == "#":
        cells = cells[len(cells) > len(first.cells) :]
    elif len(numeric) == len(first.cells):
        cells = [cells[0].removeprefix("# "), *cells[1:]]
    is_header = len(cells) == len(first.cells) and looks_like_names(cells)
    return comment._replace(cells=cells) if is_header else None


def _heads_numbers(line: Line, below: Sequence[Line]) -> bool:
    """Whether a line is plainly no row: text above numbers, years, or pandas' 0, 1, 2."""
    if not below:
        return False
    cells, numeric = line.cells, numeric_columns(below)
    if any(is_word(cells[k]) for k in numeric if k < len(cells)):
        return True
    places = [k for k, cell in enumerate(cells) if is_number(cell)]
    numbers = [cells[k] for k in places]
    under = [
        c for row in below[:3] for k, c in enumerate(row.cells) if k in places and is_number(c)
    ]
    if numbers and len(cells) > 1 and all(map(_YEAR.fullmatch, numbers)):
        in_order = sorted(set(numbers)) in (numbers, numbers[::-1])
        return in_order and not (under and all(map(_YEAR.fullmatch, under)))
    counted = [str(k) for k in range(len(numbers))]
    if numbers and numbers == counted == [cell for cell in cells if cell]:
        return cells[0] == "" or (len(numbers) > 1 and not all(map(str.isdigit, under)))
    return False


def _guess(lines: list[Line], notes: Notes) -> Line:
    """The likeliest header: the widest line of names above the first row of numbers."""
    if not lines:
        raise ConfigError("it has nothing but comments; set `comment` if they are rows")
    usual = Counter(line.filled for line in lines).most_common()
    commonest, most = usual[0]
    widest_usual = max(width for width, count in usual if count == most)
    least = max(widest_usual - 1, min(commonest, 2))
    found: list[Line] = []
    has_numbers = False
    for k, line in enumerate(lines[:50]):
        below = lines[k + 1 :]
        unnamed = next((place for place, cell in enumerate(line.cells) if cell), 0)
        is_indexed = unnamed and below and all(below[0].cells[:unnamed])
        if line.filled + (unnamed if is_indexed else 0) < least and not has_row_names(line, below):
            continue
        if any(map(is_number, line.cells)):
            follows_names = bool(found) and found[-1].last + 1 == line.number
            if not follows_names and _heads_numbers(line, below):
                found.append(line)
            elif not found and looks_like_names(line.cells):
                found.append(_doubtful(line, below, notes))
            has_numbers = True
            break
        if any(map(is_word, line.cells)):
            found.append(line)
    if not found:
        raise ConfigError(
            f"line {lines[0].number} must name the columns, but there is no header; {_SETTLE}"
        )
    # Row names make the first row wider than its header.
    for line in found:
        if has_row_names(line, [other for other in lines if other.number > line.number]):
            return line
    widest = [line for line in found if _width(line) == max(map(_width, found))]
    # Of several wide lines of text the header is the first; in one column it is the last.
    return widest[-1] if least == 1 and has_numbers else widest[0]


def _width(line: Line) -> int:
    """How many columns a line heads, counting an index that has no heading."""
    return line.filled + (
        (line.cells[0] == "" and line.filled > 1) or (line.cells[:1] == [""] and line.is_quoted)
    )


def _doubtful(line: Line, below: Sequence[Line], notes: Notes) -> Line:
    """Mostly text, but with a number above numbers, as a row would have."""
    for place, cell in enumerate(line.cells):
        under = [row.cells[place] for row in below if place < len(row.cells)]
        if is_word(cell) and (cell in under or _DATE.fullmatch(cell)):
            raise ConfigError(
                f"line {line.number} looks like a row, so there is no header; {_SETTLE}"
            )
    notes.add(
        f"took line {line.number} as the header, though it may be a row (if so, set `header`)"
    )
    return line


def _further_headers(header: Line, below: Sequence[Line]) -> list[Line]:
    """Header lines under the first: Qualtrics', pandas' second level of names, or units."""
    for k, line in enumerate(below[:2]):
        if all(cell.startswith('{"ImportId"') for cell in line.cells if cell):
            return list(below[: k + 1])
    numeric = numeric_columns(below[2:] or below[1:])
    if len(below) < 2 or not numeric or len(below[0].cells) != len(header.cells):
        return []
    second, third = below[:2]
    if any(is_number(cell) for cell in second.cells):
        return []
    above_numbers = [second.cells[k] for k in numeric if 0 < k < len(second.cells)]
    names_the_index = third.filled == 1 and is_word(third.cells[0]) and len(third.cells) > 1
    if names_the_index and above_numbers and all(map(is_word, above_numbers)):
        return [second, third]
    is_known = second.cells[0] == "Ticker" or [second.cells[0], header.cells[0]] == [
        "Start Date",
        "StartDate",
    ]
    are_units = all(_UNIT.fullmatch(cell) for cell in second.cells if cell)
    return [second] if is_known or are_units else []


def _joined(names: list[str], extra: Sequence[Line]) -> list[str]:
    """The names of a header of several lines. A repeated name takes the second level too."""
    if not extra or len(extra[0].cells) != len(names):
        return names
    pairs = zip(names, extra[0].cells, strict=True)
    joined = [f"{a}_{b}" if a and b and names.count(a) > 1 else a for a, b in pairs]
    if len(extra) == 2 and extra[1].filled == 1:
        joined[0] = extra[1].cells[0]
    return joined
