"""A run at a glance, for a terminal or a notebook: a headline, the answer and the tables."""

from __future__ import annotations

import dataclasses

from simexp.base.charts import conclusions
from simexp.report import markup, solved, terminal
from simexp.report.findings import answer
from simexp.report.selection import Footnotes
from simexp.report.view import View


def _answer(view: View) -> list[str]:
    """The sentences of the answer. A single fit has none, since its table is its answer."""
    return [] if view.is_single_fit and not view.manifest.solve else answer(view)


def as_text(view: View, width: int = 80) -> str:
    parts = [terminal.wrapped(view.headline, width)]
    parts.append([line for text in _answer(view) for line in terminal.wrapped(text, width)])
    notes = Footnotes()
    if solutions := solved.table(view, notes):
        parts.append(terminal.table_lines(solutions, width) + terminal.footnotes(notes, width))
    if view.is_single_fit:
        rows, remark = view.fitted_rows()
        parts += [[terminal.coefficients_text(rows, width)], terminal.wrapped(remark, width)]
    else:
        parts.append([terminal.summary_text(view.choice, width)])
    parts += [terminal.wrapped(text, width) for text in conclusions(view.charts)]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def as_html(view: View) -> str:
    title = markup.tag("p", markup.tag("b", markup.text(view.headline)))
    sentences = "".join(markup.tag("p", markup.text(text)) for text in _answer(view))
    return markup.tag("div", title + sentences + solution_table(view) + tables(view))


def solution_table(view: View) -> str:
    notes = Footnotes()
    found = solved.table(view, notes)
    return markup.table(found) + markup.footnotes(notes) if found else ""


def tables(view: View, always_compared: bool = False) -> str:
    """The main tables as HTML, with differences if there is a `reference` or `always_compared`."""
    if not view.is_single_fit:
        choice = view.choice
        if always_compared and not choice.reference and not view.manifest.solve:
            choice = dataclasses.replace(choice, reference=view.methods[0])
        return markup.summary_tables(choice, terminal.MAX_ROWS)
    rows, remark = view.fitted_rows()
    return markup.coefficient_table(rows, terminal.MAX_ROWS) + markup.footnotes(Footnotes(), remark)
