"""Text files whose columns are known by their positions in the line."""

from __future__ import annotations

import itertools
import re
import textwrap
from collections.abc import Iterable, Sequence

from simexp.errors import ConfigError

Span = tuple[int, int]
_PADDED = re.compile(r"^ |  ")


def with_tabs(data: bytes, widths: Sequence[int]) -> bytes:
    """The text with a tab between fields. What lies past the last width is one field more."""
    ends = list(itertools.accumulate(widths))
    spans = list(itertools.pairwise([0, *ends]))

    def cut(line: str) -> str:
        rest = line[ends[-1] :]
        return "\t".join([*(line[a:b] for a, b in spans), *[rest] * bool(rest)]) if line else ""

    return "\n".join(cut(line.expandtabs().rstrip()) for line in data.decode().split("\n")).encode()


def refuse_aligned(data: bytes, numbers: Iterable[int], header_line: int) -> None:
    """Refuse lines that stand in columns, if splitting at spaces puts a value in another one.

    `numbers` are those of the lines to look at. `header_line` is 0 if there is no header.
    """
    numbers = sorted(set(numbers))
    written = data.split(b"\n", max(numbers, default=0))
    lines = {number: _as_words(written[number - 1].decode()) for number in numbers}
    lines = {n: line for n, line in lines.items() if line and not line.lstrip().startswith("#")}
    above = [number for number in lines if number <= header_line]
    # The true header may be a line above the one that was taken, or may not stand over its columns.
    for top in [*above[-3:], *list(lines)[len(above) :][:1]]:
        table = {number: line for number, line in lines.items() if number >= top}
        if found := _misread(table, is_header=top in above, is_above=top in above[:-1]):
            raise ConfigError(
                f"its columns are aligned, but line {found[0]} has a blank value or one with a "
                f"space in it; set `widths` to the columns' widths{_example(data, top, found[1])}, "
                "or `separator` to ' ' if every space parts two values"
            )


def _as_words(line: str) -> str:
    """The line with each quoted value as one word of the same length."""
    return re.sub(r'"[^"]*"', lambda quoted: "x" * len(quoted[0]), line.expandtabs().rstrip())


def _misread(
    table: dict[int, str], is_header: bool, is_above: bool
) -> tuple[int, list[str]] | None:
    """The first line whose words are not its cells; and the lines that stand in columns."""
    lines = dict(zip(table, textwrap.dedent("\n".join(table.values())).split("\n"), strict=True))
    aligned, top = _without_prose(lines), next(iter(lines))
    spans = _columns(list(aligned.values()))
    cells = {number: _cells(line, spans) for number, line in aligned.items()}
    if len(spans) < 2 or any("  " in cell for row in cells.values() for cell in row):
        return None
    if is_header and not cells[top][0]:  # row names have no heading
        del cells[top][0]
    odd = [n for n, row in cells.items() if _to_last_filled(row) != lines[n].split()]
    is_padded = 2 * sum(bool(_PADDED.search(line)) for line in lines.values()) > len(lines)
    if len({len(line.split()) for line in aligned.values()}) == 1:
        # Spaces give a whole table, so the columns must be beyond doubt.
        rows = [line for number, line in aligned.items() if number != top]
        is_table = is_padded and top not in odd and all(_is_flush(rows, span) for span in spans)
    else:
        is_table = is_padded or len(aligned) == len(lines)
    is_title = is_above and top in odd and not _PADDED.search(lines[top])
    if not odd or not is_table or is_title or (is_header and not all(cells[top])):
        return None
    return odd[0], [table[number] for number in aligned]


def _without_prose(lines: dict[int, str]) -> dict[int, str]:
    """The lines less titles and notes: later ones with no padding, nor a word for each column."""
    top = next(iter(lines))
    padded = {n: line for n, line in lines.items() if n == top or _PADDED.search(line)}
    outline = _outline(list(padded.values()))

    def is_row(line: str) -> bool:
        spans = _spans(_outline([outline, line]))
        return len(spans) <= len(_spans(outline)) and _cells(line, spans) == line.split()

    return {number: line for number, line in lines.items() if number in padded or is_row(line)}


def _to_last_filled(cells: list[str]) -> list[str]:
    return cells[: max((k + 1 for k, cell in enumerate(cells) if cell), default=0)]


def _is_flush(lines: Sequence[str], span: Span) -> bool:
    """Whether the column's values all start, or all end, at one place."""
    texts = [text for line in lines if (text := line[slice(*span)].rstrip())]
    return len({*map(len, texts)}) < 2 or len({len(t) - len(t.lstrip()) for t in texts}) < 2


def _outline(lines: Sequence[str]) -> str:
    """A line that has a space only where all of these have one."""
    places = itertools.zip_longest(*lines, fillvalue=" ")
    return "".join("x" if "".join(place).strip(" ") else " " for place in places)


def _spans(outline: str) -> list[Span]:
    return [word.span() for word in re.finditer("x+", outline)]


def _columns(lines: Sequence[str]) -> list[Span]:
    """The columns' spans. Words one space apart share one if the first line names only one."""
    spans: list[Span] = []
    for start, end in _spans(_outline(lines)):
        is_next = bool(spans) and start == spans[-1][1] + 1
        if is_next and not (
            lines[0][start:end].strip() and (len(spans) == 1 or lines[0][slice(*spans[-1])].strip())
        ):
            start = spans.pop()[0]
        spans.append((start, end))
    return spans


def _cells(line: str, spans: Sequence[Span]) -> list[str]:
    return [line[start:end].strip() for start, end in spans]


def _example(data: bytes, top: int, aligned: Sequence[str]) -> str:
    """A hint with the `widths` that fit; empty if they would cut a word anywhere in the file."""
    lines = [line.expandtabs().rstrip() for line in data.decode().split("\n")[top - 1 :]]
    cuts = [end for _, end in _columns(aligned)[:-1]]
    if any(line[cut : cut + 1].strip() for line in lines for cut in cuts):
        return ""
    ends = [0, *cuts, max(map(len, lines))]
    return f", such as {[end - start for start, end in itertools.pairwise(ends)]}"
