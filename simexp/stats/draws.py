"""What samplers share: arrays of parameters, uniforms, and exact quantiles by bisection."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from simexp.base.arrays import Array
from simexp.errors import ConfigError

_LARGEST_COUNT = 2.0**62
_SIGN = np.int64(-(2**63))


def first_count(is_past: Callable[[Array], Array], guess: Array) -> Array:
    """The smallest k at which `is_past(k)` holds, among `guess` plus the integers.

    `is_past` is monotone and acts element by element. Steps double until they bracket k, and
    bisection ends the search.
    """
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
    """The smallest float from `low` to `high` at which the monotone `is_past` holds.

    It bisects the floats' bit patterns, so it is exact in 64 steps, and finds an atom.
    """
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


def rescaled(draws: Array, loc: Array | float, scale: Array | float) -> Array:
    """`loc + scale * draws` in place, skipping a step that would change nothing."""
    if np.ndim(scale) or scale != 1:
        draws *= scale
    if np.ndim(loc) or loc != 0:
        draws += loc
    return draws


def open_uniforms(rng: np.random.Generator, size: tuple[int, ...]) -> Array:
    """Uniforms that are never 0 or 1, for quantile functions that are infinite there."""
    u = rng.random(size)
    return np.maximum(u, 2.0**-54, out=u)


def require_broadcast(**parameters: Array | float) -> None:
    """Refuse array parameters whose shapes do not fit together."""
    shapes = {name: np.shape(value) for name, value in parameters.items() if np.ndim(value)}
    try:
        np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = " and ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ConfigError(f"the shapes of {listed} do not fit together") from None


def probabilities(weights: Array, key: str = "weights") -> Array:
    """Weights scaled to sum to 1 along their last axis."""
    if not weights.ndim or not weights.sum(axis=-1).all():
        raise ConfigError.about(key, weights, "must be a list with a sum above 0")
    return weights / weights.sum(axis=-1, keepdims=True)


def pick(rng: np.random.Generator, shares: Array, size: tuple[int, ...]) -> Array:
    """Indices drawn with the probabilities along the last axis of `shares`."""
    edges = np.cumsum(shares, axis=-1)
    edges, u = edges[..., :-1] / edges[..., -1:], rng.random(size)
    return edges.searchsorted(u, "right") if edges.ndim == 1 else (u[..., None] >= edges).sum(-1)


def square_root(covariance: Array, key: str = "covariance") -> Array:
    """A matrix L with L L' = covariance: Cholesky's, or for a singular matrix the symmetric one."""
    if covariance.ndim != 2 or covariance.shape[0] != covariance.shape[1]:
        raise ConfigError.about(key, covariance, "must be a square matrix")
    scale = np.sqrt(np.abs(np.diag(covariance)))
    scale[scale == 0] = 1
    scaled = covariance / np.outer(scale, scale)  # so that no tolerance depends on the units
    if (gap := np.abs(scaled - scaled.T)).max() > 1e-8:
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        raise ConfigError(f"must be symmetric, but [{i}][{j}] and [{j}][{i}] differ", key)
    with contextlib.suppress(np.linalg.LinAlgError):
        return scale[:, None] * np.linalg.cholesky(scaled)
    values, vectors = np.linalg.eigh(scaled)
    if values[0] < -1e-10 * len(values):
        smallest = np.linalg.eigvalsh(covariance)[0]
        raise ConfigError(
            f"must be positive semi-definite, but has the eigenvalue {smallest:.3g}", key
        )
    return scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
