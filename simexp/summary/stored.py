"""Summarising a run's own rows."""

from __future__ import annotations

import functools
from typing import Any

import pandas as pd
import pyarrow as pa

from simexp.store.rows import CellRecord, Rows
from simexp.summary.sample import Sample
from simexp.summary.table import Options, summary_frame


def samples_of(cell: CellRecord) -> dict[str, dict[Any, Sample]]:
    samples: dict[str, dict[Any, Sample]] = {}
    for method in cell.methods:
        terms, absent = cell.terms(method), cell.size(method, None)
        samples[method] = {
            term: Sample(cell.size(method, term), absent, functools.partial(cell.column, method, term))
            for term in terms
            if term is not None
        }
        if absent and not samples[method]:
            samples[method] = {None: Sample(0, absent, lambda name: None)}
    return samples


def factor_frame(rows: Rows) -> pd.DataFrame:
    """One row for each cell."""
    factors = rows.factors
    return pa.table(factors).to_pandas() if factors else pd.DataFrame(index=range(len(rows.cells)))


def summarize_rows(rows: Rows, options: Options) -> pd.DataFrame:
    return summary_frame(factor_frame(rows), map(samples_of, rows.cells), options)
