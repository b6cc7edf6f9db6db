"""The report's table of true values and their sources."""

from __future__ import annotations

from simexp.report import markup
from simexp.report.view import View
from simexp.store.rows import CellRecord

_MAX_ROWS = 60


def truth_table(view: View) -> str:
    found: dict[tuple[str, str, str], set[float | None]] = {}
    for cell in view.rows.cells:
        for label, method in cell.methods.items():
            if "truths" not in method:  # version 0.1 kept no sources
                continue
            for term in cell.terms(label):
                source = cell.truth_source(label, term)
                is_there, value = _truth(cell, label, term)
                if is_there and value is None:
                    source = "each replicate's own, from the model"
                if term and source:
                    found.setdefault((label, term, source), set()).add(value)
    rows = [
        (label, term, _shown(values), source) for (label, term, source), values in found.items()
    ]
    if not rows:
        return ""
    return markup.plain_table(["method", "term", "truth", "source"], rows[:_MAX_ROWS])


def _truth(cell: CellRecord, label: str, term: str | None) -> tuple[bool, float | None]:
    """Whether the rows hold a truth, and its value if that is the same in all."""
    slab = next(s.slabs[term] for s in cell.segments[label] if term in s.slabs)
    return slab.truth is not None or "truth" in slab.names, slab.truth


def _shown(values: set[float | None]) -> str:
    numbers = sorted(value for value in values if value is not None)
    if len(numbers) > 1:
        return f"{numbers[0]:.6g} to {numbers[-1]:.6g}"
    return f"{numbers[0]:.6g}" if numbers else ""
