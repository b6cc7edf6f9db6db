"""Finding out by trial whether a function of the parameters is smooth.

On fixed draws a simulator may be smooth, move in steps (a threshold, a branch), or be as noisy as
on fresh draws (a count or a gamma draw, which uses up more or fewer random numbers).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from simexp.optimisers.free_parameters import Space
from simexp.values.arrays import Array

# Unevenly spaced, so that no regular pattern of steps can pass for a curve.
_PLACES = np.array([0.0, -1.0, -0.63, -0.29, 0.04, 0.37, 0.71, 1.0])
_CUBIC = np.vander(_PLACES, 4)
_OFF_THE_CUBIC = np.eye(len(_PLACES)) - _CUBIC @ np.linalg.pinv(_CUBIC)


def along_a_line(
    function: Callable[[Array], Any], space: Space, theta: Array, steps: Array
) -> Array:
    """Its values, (places, outputs), from a step below `theta` to a step above.

    All the parameters move at once. Next to a bound the line is moved inside.
    """
    steps = np.minimum(np.abs(steps) / math.sqrt(len(theta)), (space.high - space.low) / 5)
    centre = np.clip(theta, space.low + 1.01 * steps, space.high - 1.01 * steps)
    return np.array([np.atleast_1d(function(centre + place * steps)) for place in _PLACES])


def scatter_of(values: Array) -> float:
    """How far the values `along_a_line` lie from a cubic: the sd of the worst output.

    It is NaN if some are not finite, and leaves out what rounding explains.
    """
    if not np.isfinite(values).all():
        return math.nan
    residuals = _OFF_THE_CUBIC @ (values - values[0])
    sd = np.sqrt(np.square(residuals).sum(axis=0) / (len(_PLACES) - _CUBIC.shape[1]))
    return float(np.maximum(sd - 1e-11 * np.abs(values).max(axis=0), 0).max())
