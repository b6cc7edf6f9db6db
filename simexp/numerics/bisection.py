"""Exact quantiles from a distribution function, by bisection."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from simexp.values.arrays import Array

_LARGEST_COUNT = 2.0**62
_SIGN = np.int64(-(2**63))


def first_count(is_past: Callable[[Array], Array], guess: Array) -> Array:
    """The smallest whole step from `guess` at which `is_past` holds, as it then goes on to."""
    low, high, step = guess - 1, np.array(guess, dtype=float), 1.0
    while step < _LARGEST_COUNT:
        too_high, too_low = is_past(low), ~is_past(high)
        if not (too_high.any() or too_low.any()):
            break
        low, high = (
            np.where(too_high, low - step, np.where(too_low, high, low)),
            np.where(too_low, high + step, np.where(too_high, low, high)),
        )
        step *= 2
    while True:
        middle = low + np.floor((high - low) / 2)
        is_open = (low < middle) & (middle < high)
        if not is_open.any():
            return high
        past = is_past(middle)
        low, high = np.where(is_open & ~past, middle, low), np.where(is_open & past, middle, high)


def first_float(is_past: Callable[[Array], Array], low: Any, high: Any) -> Array:
    """The smallest float from `low` to `high` at which `is_past` holds. So it finds an atom."""
    high = np.where(is_past(low), low, high)
    below, above = (_ranks(np.array(end, dtype=float)) for end in np.broadcast_arrays(low, high))
    for _ in range(64):
        middle = (below >> 1) + (above >> 1) + (below & above & 1)
        past = is_past(_ranks(middle).view(float))
        below, above = np.where(past, below, middle), np.where(past, middle, above)
    return np.asarray(_ranks(above).view(float) + 0.0)


def _ranks(values: Array) -> Array:
    """Floats as integers in the same order. Applied to those, it gives back the floats' bits."""
    bits = np.asarray(values).view(np.int64)
    return np.where(bits < 0, _SIGN - np.minimum(bits, 0), bits)
