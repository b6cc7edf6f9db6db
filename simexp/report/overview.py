"""A run at a glance, for a terminal or a notebook: a headline and one table."""

from __future__ import annotations

from simexp.report import markup, terminal
from simexp.report.view import View
from simexp.values.charts import conclusions


def as_text(view: View, width: int = 80) -> str:
    if view.is_single_fit:
        table = terminal.coefficients_text(view.rows.frame(), width)
    else:
        table = terminal.summary_text(view.summary, width)
    lines = [*terminal.wrapped(view.headline, width), "", table]
    for text in conclusions(view.charts):
        lines += ["", *terminal.wrapped(text, width)]
    return "\n".join(lines)


def as_html(view: View) -> str:
    if view.is_single_fit:
        table = markup.coefficient_table(view.rows.frame(), terminal.MAX_ROWS)
    else:
        table = markup.summary_tables(view.summary, terminal.MAX_ROWS)
    title = markup.tag("b", markup.text(view.headline))
    return markup.tag("div", markup.tag("p", title) + table)
