"""The types of arrays and columns."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Real: TypeAlias = float | NDArray[np.float64]
Columns: TypeAlias = dict[str, Array]
DataSet: TypeAlias = Any
"""As a model returned it: an array, a list of groups, a mapping of columns or a DataFrame."""


def unmasked(values: Any) -> Any:
    """A masked array with NaN where it is masked. NumPy would give what lies under the mask."""
    if not (type(values).__module__.startswith("numpy.ma") and np.ma.is_masked(values)):
        return values
    return np.ma.filled(values.astype(float if values.dtype.kind in "fiub" else object), np.nan)
