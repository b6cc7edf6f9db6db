"""Telling replicates that share their random numbers from an estimate that is simply discrete.

Shared random numbers repeat a value wherever it lies. A discrete estimate repeats most where its
law is highest, or lies on a lattice.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from simexp.values.arrays import Array

_FEWEST_REPEATS = 20
_FEWEST_VALUES = 8
_PROBES = 32


def repeated_share(ordered: Array) -> float:
    """The share of sorted estimates that repeat another; 0 unless they look continuous."""
    is_new = ordered[1:] != ordered[:-1]
    repeats = is_new.size - int(np.count_nonzero(is_new))
    if repeats < max(_FEWEST_REPEATS, ordered.size / 100):
        return 0.0
    starts = np.flatnonzero(np.concatenate([[True], is_new]))
    values, counts = ordered[starts], np.diff(starts, append=ordered.size)
    if values.size < _FEWEST_VALUES or _looks_discrete(values):
        return 0.0
    return repeats / ordered.size if _is_even(counts - 1) else 0.0


def _looks_discrete(values: Array) -> bool:
    """Whether the distinct values are fractions, come a rounding error apart, or share a step."""
    probes = values[np.linspace(0, values.size - 1, _PROBES).astype(int)]
    if np.mean([_is_fraction(float(value)) for value in probes]) > 0.5:
        return True
    gaps = np.diff(values)
    if np.mean(gaps < 1e-13 * np.abs(values[1:])) > 0.02:
        return True
    steps = np.sort(gaps)
    return bool(np.mean(np.diff(steps) < 1e-9 * steps[1:]) > 0.25)


def _is_fraction(value: float) -> bool:
    """With a denominator so small that one number in a hundred would be as near by chance."""
    rounding = 1e-15 * max(abs(value), 1e-6)
    largest = max(int(math.sqrt(0.01 / rounding)), 1)
    return abs(Fraction(value).limit_denominator(largest) - Fraction(value)) <= rounding


def _is_even(repeats: Array) -> bool:
    """Whether values repeat about as often in each tail as overall, and none is an atom."""
    usual, edge = repeats.mean(), max(repeats.size // 10, 2)
    for tail in (repeats[:edge], repeats[-edge:]):
        if not usual / 2 <= tail.mean() <= 2 * usual:
            return False
    if (repeats[: 2 * edge].mean() + repeats[-2 * edge :].mean()) / 2 < 0.75 * usual:
        return False
    return bool(repeats.var() <= 2 * (usual + 1))
