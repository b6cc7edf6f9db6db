"""Helpers for samplers whose parameters may be arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from simexp.core.errors import ConfigError
from simexp.core.outputs import Array


def rescaled(draws: Array, loc: Any, scale: Any) -> Array:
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


def require_broadcast(**parameters: Any) -> None:
    """Refuse array parameters whose shapes do not fit together."""
    shapes = {name: np.shape(value) for name, value in parameters.items() if np.ndim(value)}
    try:
        np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = " and ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ConfigError(f"the shapes of {listed} do not fit together") from None
