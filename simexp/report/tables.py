"""The summary in wide form, for papers."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pandas as pd

from simexp.base.outputs import EVERY_TERM
from simexp.errors import ConfigError, suggest
from simexp.report import selection
from simexp.report.selection import Footnotes, TableCell, TextTable
from simexp.report.text import to_csv

FORMATS = ("markdown", "latex", "csv")
_LATEX = {
    **{c: "\\" + c for c in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}


def table(
    summary: pd.DataFrame, format: str = "markdown", measures: Sequence[str] | None = None
) -> str:
    """A summary as the text of a wide table, with `value (mcse)` in each cell.

    - `summary`: `Run.summary`, or what `summarize` returns. If its run has a `focus`, only those
      terms are shown.
    - `format`: "markdown", "latex" (with booktabs) or "csv".
    - `measures`: one column for each; by default those of the `focus`, or up to five main ones.

    There is a row for each cell, method and term. The Monte Carlo error keeps two digits, and the
    value ends at the same place. The summary's notes become footnotes, or in CSV a column.
    """
    if format not in FORMATS:
        raise ConfigError.about("format", format, f"is not a choice; {suggest(format, FORMATS)}")
    if not isinstance(summary, pd.DataFrame):
        raise ConfigError("must be a frame, such as `run.summary`", "summary")
    present = list(dict.fromkeys(summary["measure"]))
    focus, labels = summary.attrs.get("focus", {}), selection.method_labels(summary)
    if isinstance(measures, str):
        measures = [measures]
    chosen = list(measures or [name for name in focus.get("measures", ()) if name in present])
    if summary["term"].isin(terms := focus.get("terms", ())).any() and EVERY_TERM not in terms:
        summary = summary[summary["term"].isin([*terms, EVERY_TERM])]
    chosen = chosen or selection.headline_measures(summary)[:5]
    for name in chosen:
        if name not in present:
            raise ConfigError.about(
                "measures", name, f"is not in the summary; {suggest(name, present)}"
            )
    notes = Footnotes()
    shown = summary[summary["measure"].isin(chosen)]
    wide = selection.by_group(
        shown,
        {name: name for name in chosen},
        labels,
        notes,
        full_names=True,
    )
    return {"markdown": _markdown, "latex": _latex, "csv": _csv}[format](wide, notes.lines())


def _number(cell: TableCell) -> str:
    return f"{cell.text} ({cell.error})" if cell.error else cell.text


def _markdown(wide: TextTable, notes: list[tuple[str, str]]) -> str:
    def text(words: str) -> str:
        return re.sub(
            r"[\\`*\[\]<>|&~$]|(?<!\w)_|_(?!\w)|__",
            lambda m: "".join("\\" + c for c in m[0]),
            words,
        )

    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(cells) + " |"

    def marked(cell: TableCell) -> str:
        mark = f"<sup>{cell.mark}</sup>" if cell.mark else ""
        return text(_number(cell)) + mark

    rule = ["---"] * wide.labels + ["---:"] * (len(wide.header) - wide.labels)
    rows = [[marked(cell) for cell in row] for row in wide.rows]
    below = [selection.BRACKETS, *(f"<sup>{mark}</sup> {text(note)}" for mark, note in notes)]
    return (
        "\n".join(map(line, [[*map(text, wide.header)], rule, *rows]))
        + "\n\n"
        + "\n\n".join(below)
        + "\n"
    )


def _latex(wide: TextTable, notes: list[tuple[str, str]]) -> str:
    def text(words: str) -> str:
        return "".join(_LATEX.get(c, c) for c in words)

    def number(cell: TableCell) -> str:
        figures = re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", _number(cell))
        figures = figures.replace("inf", r"\infty")
        mark = rf"\textsuperscript{{{cell.mark}}}" if cell.mark else ""
        return f"${figures.replace(' (', '~(')}${mark}" if figures else mark

    rows = [
        [text(c.text) if k < wide.labels else number(c) for k, c in enumerate(row)]
        for row in wide.rows
    ]
    head, *body = (" & ".join(row) + r" \\" for row in ([*map(text, wide.header)], *rows))
    below = [
        selection.BRACKETS,
        *(rf"\textsuperscript{{{mark}}}{text(note)}." for mark, note in notes),
    ]
    columns = "l" * wide.labels + "r" * (len(wide.header) - wide.labels)
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        head,
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join([*lines, "", rf"{{\footnotesize {' '.join(below)}}}", ""])


def _csv(wide: TextTable, notes: list[tuple[str, str]]) -> str:
    frame = pd.DataFrame(
        [[_number(cell) for cell in row] for row in wide.rows], columns=wide.header
    )
    by_mark = dict(notes)
    remarks = [
        " | ".join(
            f"{name}: {'; '.join(by_mark[m] for m in cell.mark.split(','))}"
            for name, cell in zip(wide.header, row, strict=True)
            if cell.mark
        )
        for row in wide.rows
    ]
    if notes:
        frame.insert(len(wide.header), "notes", remarks, allow_duplicates=True)
    return to_csv(frame)
