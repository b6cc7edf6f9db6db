"""The end of a run: its summary, its report, and what the user must be told."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

from simexp.base.charts import stored_chart
from simexp.base.methods import Method
from simexp.base.outputs import EVERY_TERM
from simexp.base.terms import FIELDS, field_named
from simexp.engine.plan import truths
from simexp.engine.plan.cells import Cell
from simexp.engine.plan.plugin_parts import is_built_in_method
from simexp.errors import RunError, SimexpWarning, describe, suggest
from simexp.report.text import to_csv
from simexp.session.run import run_of
from simexp.session.state import RunState
from simexp.store.compatibility import describe_cell
from simexp.store.files import write_whole
from simexp.store.folder import write_summary
from simexp.store.names import REPORT
from simexp.store.rows import Rows
from simexp.store.writer import Writer
from simexp.summary.custom import columns_of

Tell = Callable[[RunState], None]
_ALSO_PARAMETERS = ("p", "pt", "pz", "low", "high", "est", "coef", "coefficient", "params")


def finish(run: RunState, cells: Sequence[Cell], writer: Writer | None) -> None:
    """Store the summary and the methods' figures, and warn of settings that matched nothing."""
    rows = run.rows
    if writer:
        write_summary(writer.path, run.summary, to_csv(run.summary), rows.size)
    _add_charts(run, cells, writer)
    terms: set[str] = set()
    for cell in rows.cells:
        for label in cell.methods:
            terms.update(term for term in cell.terms(label) if term)
    given = {term for cell in cells for term in cell.given_truth}
    for term in sorted(given - terms - {EVERY_TERM}):
        _warn(f"truth.{term} matches no term of the results; {suggest(term, sorted(terms))}")
    _hint_at_fields(rows, cells)
    focus = run.manifest.focus or {}
    for term in focus.get("terms", ()):
        if term not in terms and term != EVERY_TERM:
            _warn(f"focus.terms: the results have no {term!r}; {suggest(term, sorted(terms))}")
    for name in focus.get("measures", ()):
        if terms and not (run.summary["measure"] == name).any():
            _warn(
                f"focus.measures: no method gives {name}; it may need a truth or a standard error"
            )
    for name, formula in run.options.measures.items():
        if terms and not (run.summary["measure"] == name).any():
            _warn(f"measures.{name} is left out: no term has {' and '.join(columns_of(formula))}")
    for label, withheld in _withheld_truths(rows).items():
        _warn(
            f"{label!r} has no truth for {', '.join(withheld)}, and so no bias or coverage: the "
            "model is not known to give what it estimates. State it with `truth`"
        )
    imprecise, until = run.manifest.imprecise, run.manifest.until
    if imprecise and until:
        where = "; ".join(filter(None, map(describe_cell, imprecise[:3])))
        _warn(
            f"{len(imprecise)} of {len(cells)} cells reached the cap of "
            f"{run.manifest.replicates:,} replicates before the mcse of {until['measure']} "
            f"fell to {until['mcse']}" + (f" ({where})" if where else "")
        )


def _hint_at_fields(rows: Rows, cells: Sequence[Cell]) -> None:
    """Warn of a returned key such as `se`, which makes a term and is seldom meant to."""
    meant: dict[str, str] = {}
    labels: dict[str, None] = {}
    for cell, record in zip(cells, rows.cells, strict=True):
        for label, method in cell.methods.items():
            if method is None or is_built_in_method(method):
                continue
            for term in filter(None, record.terms(label)):
                field = field_named(term)
                is_plain = term not in (*FIELDS, *_ALSO_PARAMETERS)
                if field and is_plain and record.truth_source(label, term) is None:
                    meant[term], labels[label] = field, None
    if meant:
        ways = [
            "simexp.Estimate(..., df=...) for a t interval" if field == "df" else f"`{field}`"
            for field in dict.fromkeys(meant.values())
        ]
        _warn(
            f"{', '.join(map(repr, labels))} returned {', '.join(f'`{term}`' for term in meant)}. "
            f"Each such key is a term of its own; to have it describe the estimate, write "
            f"{', '.join(ways)}"
        )


def _withheld_truths(rows: Rows) -> dict[str, dict[str, None]]:
    withheld: dict[str, dict[str, None]] = {}
    for cell in rows.cells:
        for label in cell.methods:
            for term in cell.terms(label):
                if term and cell.truth_source(label, term) == truths.NONE:
                    withheld.setdefault(label, {})[term] = None
    return withheld


def _add_charts(run: RunState, cells: Sequence[Cell], writer: Writer | None) -> None:
    """Ask each method that draws from its own rows for its figures, and store them."""
    methods = {label: method for cell in reversed(cells) for label, method in cell.methods.items()}
    for label, method in methods.items():
        if method is None or type(method).charts is Method.charts:
            continue
        try:
            drawn = [chart.to_json() for chart in method.charts(run.rows.frame([label]))]
        except Exception as error:
            _warn(f"the figures of {label!r} are left out: {describe(error)}")
            continue
        charts = [stored_chart(chart, None, label) for chart in drawn]
        others = [c for c in run.charts if (c["cell"], c["method"]) != (None, label)]
        run.charts[:] = others + charts
        if writer:
            writer.add_charts("rows", label, charts)
            writer.checkpoint()


def tell_and_report(run: RunState, tell: Tell | None, report: bool) -> None:
    """Print the outcome, then write the report, even if the reader closed the pipe."""
    try:
        if tell:
            tell(run)
    except BrokenPipeError:
        if report:
            write_report(run)
        raise
    if report:
        write_report(run)


def write_report(run: RunState) -> Path:
    from simexp.report.page import page

    assert run.path is not None
    write_whole(run.path / REPORT, page(run.view))
    return run.path / REPORT


def check_something_worked(run: RunState) -> None:
    """Raise `RunError` if a method failed on every replicate."""
    hopeless = run.rows.methods_without_success()
    for trouble in run.troubles:
        if trouble.kind == "error" and trouble.method in hopeless:
            error = RunError(f"{trouble.method!r} failed on every replicate: {trouble.message}")
            error.run = run_of(run)
            raise error


def _warn(message: str) -> None:
    warnings.warn(message, SimexpWarning, stacklevel=3)
