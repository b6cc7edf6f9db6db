"""`until`: whether a cell has reached the precision asked for."""

from __future__ import annotations

from simexp.config.schema import Until
from simexp.store.rows import CellRecord
from simexp.summary.measures import PROPORTIONS
from simexp.summary.stored import samples_of
from simexp.summary.table import Options, cell_measures


def is_precise(cell: CellRecord, until: Until, options: Options) -> bool | None:
    """Whether every method and term that has the measure has it precisely; None if none has it."""
    own = {k: v for k, v in options.measures.items() if k == until.measure}
    errors = []
    for _, term, measure in cell_measures(
        samples_of(cell), Options(options.reference, options.level, own)
    ):
        if measure.name == until.measure and until.term in (None, term):
            # A share of 0 or 1 has an mcse of 0. Judge it as if one replicate had differed.
            is_edge = measure.name in PROPORTIONS and measure.value in (0, 1)
            errors.append(1 / measure.n if is_edge else measure.mcse)
    return all(error <= until.mcse for error in errors) if errors else None
