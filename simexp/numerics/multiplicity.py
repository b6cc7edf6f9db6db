"""P-values adjusted for their number, as by R's p.adjust."""

from __future__ import annotations

from typing import Literal

import numpy as np

from simexp.values.arrays import Array

Adjustment = Literal["bonferroni", "holm", "benjamini_hochberg", "bh"]


def adjusted(p: Array, method: Adjustment) -> Array:
    """`p` is (replicates, tests). A missing one stays so, and does not count among the m.

    With the p-values rising from i = 1, Bonferroni's is m p, Holm's the running maximum of
    (m - i + 1) p, and Benjamini and Hochberg's the minimum of m p / i from there on.
    """
    m = np.count_nonzero(~np.isnan(p), axis=1)[:, None]
    if method == "bonferroni":
        return np.minimum(m * p, 1)
    order = np.argsort(p, axis=1)
    rising, i = np.take_along_axis(p, order, axis=1), np.arange(1, p.shape[1] + 1)
    if method == "holm":
        rising = np.maximum.accumulate((m - i + 1) * rising, axis=1)
    else:
        rising = np.fmin.accumulate((m / i * rising)[:, ::-1], axis=1)[:, ::-1]
    result = np.empty(p.shape)
    np.put_along_axis(result, order, np.minimum(rising, 1), axis=1)
    return result
