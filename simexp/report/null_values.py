"""Whether a test is of the null value that simexp assumes for it, as far as its rows can show."""

from __future__ import annotations

import numpy as np

from simexp.store.rows import Rows, Series
from simexp.values.hypotheses import Null

_CELLS, _REPLICATES = 12, 200
_ENOUGH, _RARELY, _OFTEN = 10, 0.02, 0.3


def is_as_assumed(rows: Rows, method: str, term: str, level: float) -> bool | None:
    """A test of 0 rejects where its interval leaves 0 out. None if the rows leave it open.

    Nothing is assumed of a built-in, of a method with a `hypothesis`, or of one with no p-values.
    """
    cells = [cell for cell in rows.cells if cell.has_term(method, term)]
    is_confirmed, has_p_values = False, False
    for cell in cells[:: max(len(cells) // _CELLS, 1)]:
        if cell.methods[method].get("level") is not None or cell.null(method, term) != Null():
            return True
        series = Series(cell, method, term)
        first = slice(_REPLICATES)
        p, low, high = (series.read(name, first) for name in ("p_value", "conf_low", "conf_high"))
        has_p_values |= p is not None
        if p is None or low is None or high is None:
            continue
        is_whole = ~(np.isnan(p) | np.isnan(low) | np.isnan(high))
        if is_whole.sum() < _ENOUGH:
            continue
        rejects, leaves_out = (p <= 1 - level)[is_whole], ((low > 0) | (high < 0))[is_whole]
        disagreement = np.mean(rejects != leaves_out)
        if disagreement > _OFTEN:
            return False
        is_confirmed |= bool(disagreement <= _RARELY and (~rejects).sum() >= _ENOUGH)
    return True if is_confirmed or not has_p_values else None
