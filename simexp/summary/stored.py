"""Summarising a run's own rows."""

from __future__ import annotations

import pandas as pd
import pyarrow as pa

from simexp.engine.evaluate.batch import Term
from simexp.engine.plan import truths
from simexp.store.rows import CellRecord, Rows, Series
from simexp.summary.sample import Sample
from simexp.summary.table import SummarySettings, summary_frame, summary_name


def samples_of(cell: CellRecord, limit: int | None = None) -> dict[str, dict[Term, Sample]]:
    """A cell's samples by method and term; with a `limit`, of only that many replicates."""
    samples: dict[str, dict[Term, Sample]] = {}
    for method in cell.methods:
        series = {term: Series(cell, method, term, limit) for term in cell.terms(method)}
        absent = series.pop(None).size if None in series else 0
        count, level = cell.held(method).count, cell.methods[method].get("level")
        if limit is not None:
            count = min(count, limit)
        samples[method] = {}
        for term, rows in series.items():
            note = truths.NONE if cell.truth_source(method, term) == truths.NONE else ""
            if rows.size:
                null = cell.null(method, term)
                sample = Sample(rows.size, absent, rows.read, count, level, note, null)
                samples[method][term] = sample
        if absent and not samples[method]:
            samples[method] = {None: Sample(0, absent, lambda name, rows: None)}
    return samples


def factor_frame(rows: Rows) -> pd.DataFrame:
    """The factors' levels, with a row for each cell."""
    factors = rows.factors
    return pa.table(factors).to_pandas() if factors else pd.DataFrame(index=range(len(rows.cells)))


def summarize_rows(rows: Rows, options: SummarySettings) -> pd.DataFrame:
    return summary_frame(factor_frame(rows), map(samples_of, rows.cells), options)


def cell_positions(rows: Rows, summary: pd.DataFrame) -> list[int]:
    """The position of the cell that each row of a summary is about."""
    factors = factor_frame(rows).rename(columns=summary_name)
    if not factors.shape[1]:
        return [0] * len(summary)
    numbered = factors.assign(**{" position": range(len(factors))})
    return summary[list(factors)].merge(numbered, "left")[" position"].tolist()
