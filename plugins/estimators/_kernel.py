"""Kernel estimates of the density of simulated rows."""

from __future__ import annotations

import math

import numpy as np
import scipy

from simexp import Array

_CELLS = {1: 256, 2: 64, 3: 32}
_EDGE = 4.5
_KNOTS = 200
_CHUNK_VALUES = 2**16


class NormalScores:
    """Maps each column, in order, to about a standard normal for rows like `rows`.

    A kernel of one width then suits skewed, bounded and heavy-tailed columns alike.
    """

    def __init__(self, rows: Array) -> None:
        self._maps = []
        edge = -float(scipy.special.ndtri(0.5 / len(rows)))
        shares = scipy.special.ndtr(np.linspace(-edge, edge, _KNOTS))
        for x in np.sort(rows, axis=0).T:
            knots = np.unique(np.quantile(x, shares, method="closest_observation"))
            ranks = (np.searchsorted(x, knots) + np.searchsorted(x, knots, "right")) / 2
            self._maps.append((knots, scipy.special.ndtri(ranks / len(x))))

    def cells(self, rows: Array) -> Array:
        """For each row, the number of its cell in a grid over the scores."""
        count, numbers = _CELLS[len(self._maps)], np.zeros(len(rows), dtype=np.intp)
        for x, (knots, scores) in zip(rows.T, self._maps, strict=True):
            place = (np.interp(x, knots, scores) + _EDGE) * (count / (2 * _EDGE))
            numbers = numbers * count + np.clip(place, 0, count - 1).astype(np.intp)
        return numbers

    def log_density(self, rows: Array, bandwidth: float) -> Array:
        """Of the scores of `rows`, in each cell. It has a floor, where they are too few to tell."""
        size = len(self._maps)
        count = _CELLS[size]
        counts = np.bincount(self.cells(rows), minlength=count**size).reshape((count,) * size)
        width = bandwidth * count / (2 * _EDGE)
        smooth = scipy.ndimage.gaussian_filter(counts.astype(float), width, mode="constant")
        floor = 3 / max(width * math.sqrt(2 * math.pi), 1) ** size  # three rows' worth
        return np.log((smooth.ravel() + floor) / len(rows))


def kernel_log_likelihood(observed: Array, rows: Array, bandwidth: float) -> float:
    """Of the `observed` rows, in their own units.

    The simulated `rows` are drawn towards their mean, so that smoothing adds no variance.
    """
    mean, width = rows.mean(axis=0), bandwidth * rows.std(axis=0)
    centres = (rows - mean) * math.sqrt(1 - bandwidth**2) / width
    points = (observed - mean) / width
    # Far from every centre the sum underflows, so it is taken relative to the nearest.
    total = -len(points) * np.log(width * math.sqrt(2 * math.pi)).sum()
    for chunk in np.array_split(points, -(-len(points) * len(centres) // _CHUNK_VALUES)):
        if len(chunk):
            squares = scipy.spatial.distance.cdist(chunk, centres, "sqeuclidean")
            nearest = squares.min(axis=1)
            relative = np.exp(-np.minimum(squares - nearest[:, None], 200) / 2)
            total += (np.log(relative.mean(axis=1)) - nearest / 2).sum()
    return float(total)
