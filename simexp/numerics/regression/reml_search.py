"""The search for the least value of the REML criterion."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simexp.numerics.regression.matrices import diagonal, eigen
from simexp.numerics.regression.products import matvec, vecmat
from simexp.numerics.regression.reml import (
    Criterion,
    Derivatives,
    Reduced,
    criterion_at,
    symmetric_units,
)
from simexp.values.arrays import Array

_EVALUATIONS = 200
_SMALLEST_GAIN = 1e-8
_APART = 2.5
"""A start is tried if it and the root that was found differ by this factor in 1 + m D."""


class Starts(NamedTuple):
    """Diagonal roots, (replicates, q), in units of 1 / sqrt(m) for groups of about m rows."""

    unit: Array
    pooled: Array
    within: Array


def starts_of(
    data: Reduced, within_freedom: Array, count: Array, rows: Array
) -> tuple[Starts, Criterion]:
    """Each is from the mean squares of some residuals, between groups and within them.

    Where a regressor is correlated with the random effects, the criterion may have two hollows:
    one near the pooled least-squares fit, and one near the fit within groups. This also gives the
    criterion far beyond both, from which the second's residuals come.
    """
    unit = np.sqrt(count / rows)[:, None]
    last = data.between[:, :, -1]
    between = np.vecdot(last, last) / (count[:, None] - 1)
    pooled = np.sqrt(
        np.maximum(between * (within_freedom / data.within[:, -1, -1])[:, None] - 1, 0.1)
    )
    far = criterion_at(data, _diagonal(unit * 30 * (1 + pooled)))
    residual = np.concatenate([-far.beta, np.ones((len(unit), 1))], axis=1)
    noise = np.vecdot(residual, matvec(data.within, residual)) / within_freedom
    sizes = np.maximum(np.einsum("iaag->iag", data.triangle) ** 2, 1)
    means = (vecmat(residual[:, None], data.between) ** 2 / sizes).sum(axis=2)
    within = np.sqrt(means / (count[:, None] - 1) / noise[:, None]) / unit
    return Starts(unit, pooled, within), far


def best_root(
    data: Reduced, starts: Starts, at_zero: Array, is_wanted: Array
) -> tuple[Array, Array]:
    """The root, and whether it was found. `at_zero` is the criterion with no random effects."""
    best = _descend(data, _diagonal(starts.unit * starts.pooled), is_wanted)
    found = diagonal(best.root @ best.root) / starts.unit**2
    is_apart = (1 + starts.within**2 > _APART * (1 + found)).any(axis=1)
    is_doubted = is_wanted & (is_apart | ~best.is_found)
    best = _better(best, _descend(data, _diagonal(starts.unit * starts.within), is_doubted))
    is_beaten = is_wanted & (at_zero < best.value - 1e-6)
    near_zero = np.broadcast_to(0.03 * starts.unit, starts.pooled.shape)
    best = _better(best, _descend(data, _diagonal(near_zero), is_beaten))
    return best.root, best.is_found


def _diagonal(values: Array) -> Array:
    return values[:, None] * np.eye(values.shape[1])


class _Bottom(NamedTuple):
    root: Array
    value: Array
    is_found: Array


def _better(first: _Bottom, second: _Bottom) -> _Bottom:
    wins = second.is_found & (~first.is_found | (second.value < first.value - 1e-6))
    return _Bottom(
        np.where(wins[:, None, None], second.root, first.root),
        np.where(wins, second.value, first.value),
        wins | first.is_found,
    )


def _descend(data: Reduced, start: Array, is_wanted: Array) -> _Bottom:
    """Newton's method, halving a step that raises the criterion. Each replicate stops by itself."""
    size = len(start)
    root, step = np.where(is_wanted[:, None, None], start, 0), np.zeros(start.shape)
    value, is_found = np.full(size, np.inf), np.zeros(size, bool)
    active = np.flatnonzero(is_wanted)
    for _ in range(_EVALUATIONS):
        if not active.size:
            break
        some = slice(None) if active.size == size else active
        trial = _positive(root[some] + step[some])
        criterion = criterion_at(data.take(some), trial)
        whole, gain = _newton_step(criterion.derivatives(), trial.shape[1])
        falls = criterion.value <= value[some] + 1e-11 * data.freedom[some]
        step[some] = np.where(falls[:, None, None], whole, step[some] / 2)
        root[active[falls]], value[active[falls]] = trial[falls], criterion.value[falls]
        is_done = falls & (gain < _SMALLEST_GAIN)
        is_found[active[is_done]] = True
        active = active[~is_done]
    return _Bottom(np.where(is_found[:, None, None], root + step, root), value, is_found)


def _positive(root: Array) -> Array:
    """The root of the same D with no negative eigenvalue, near which every D has a root."""
    values, vectors = eigen(root)
    return (vectors * np.abs(values)[:, None]) @ vectors.mT


def _newton_step(derivatives: Derivatives, q: int) -> tuple[Array, Array]:
    """The change of the root, and twice the fall that it promises.

    Where the criterion curves down, as at a root of 0 that is not the answer, it moves on.
    """
    values, vectors = eigen(derivatives.hessian)
    slopes = vecmat(derivatives.gradient, vectors)
    curvatures = np.maximum(np.abs(values), 1e-15 * np.abs(values).max(axis=1, keepdims=True))
    lengths = np.abs(slopes) / curvatures
    lengths = np.where(values < 0, np.maximum(lengths, 0.3 / np.sqrt(curvatures)), lengths)
    step = matvec(vectors, -np.copysign(lengths, slopes))
    gain = np.vecdot(lengths * lengths, curvatures)
    return np.einsum("ip,pab->iab", step, symmetric_units(q)), gain
