"""The end of a run: its summary, its report, and what the user must be told."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

from simexp.core.errors import RunError, SimexpWarning, suggest
from simexp.plan.cells import Cell
from simexp.report.text import to_csv
from simexp.session.run import Run
from simexp.store.compatibility import describe_cell
from simexp.store.folder import write_summary
from simexp.store.writer import Writer


def finish(run: Run, cells: Sequence[Cell], writer: Writer | None, report: bool) -> None:
    rows = run._rows
    if writer:
        write_summary(writer.path, run.summary, to_csv(run.summary), rows.size)
    terms = {term for cell in rows.cells for m in cell.methods for term in cell.terms(m) if term}
    for term in sorted({term for cell in cells for term in cell.given_truth} - terms):
        _warn(f"truth.{term} matches no term of the results; {suggest(term, sorted(terms))}")
    if imprecise := run.manifest.get("imprecise"):
        until = run.manifest["until"]
        where = "; ".join(filter(None, map(describe_cell, imprecise[:3])))
        _warn(
            f"{len(imprecise)} of {len(cells)} cells reached the cap of "
            f"{run.manifest['replicates']:,} replicates before the mcse of {until['measure']} "
            f"fell to {until['mcse']}" + (f" ({where})" if where else "")
        )


def check_something_worked(run: Run) -> None:
    """A method without one success is a failed run, however short the run was."""
    segments = list(run._rows.segments())
    hopeless = {s.method for s in segments} - {s.method for s in segments if s.succeeded}
    for trouble in run._troubles:
        if trouble.kind == "error" and trouble.method in hopeless:
            error = RunError(f"{trouble.method!r} failed on every replicate: {trouble.message}")
            error.run = run
            raise error


def _warn(message: str) -> None:
    warnings.warn(message, SimexpWarning, stacklevel=3)
