"""Reducing series that have missing values, without closing the gaps that they leave."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from simexp.values.arrays import Array
from simexp.values.datasets import rectangles


def over_present(function: Callable[..., Array]) -> Callable[..., Array]:
    """The function on those rows of each data set in which all its arguments are there."""

    def reduced(*arguments: Array) -> Array:
        places = [place for place, argument in enumerate(arguments) if np.ndim(argument)]
        series = np.broadcast_arrays(*(arguments[place] for place in places))
        shape = series[0].shape
        flat = {place: x.reshape(-1, shape[-1]) for place, x in zip(places, series, strict=True)}
        present = ~np.any([np.isnan(x) for x in flat.values()], axis=0)
        result = np.full(len(present), np.nan)
        for rows, part in rectangles(flat, present):
            if part[places[0]].size:
                result[rows] = function(*(part.get(k, given) for k, given in enumerate(arguments)))
        return result.reshape(shape[:-1])

    return reduced


def autocovariance(x: Array, steps: float = 1) -> Array:
    """The sum over the m complete pairs, divided by m + steps. With no gaps that is n."""
    lag, present = int(steps), ~np.isnan(x)
    mean = np.where(present, x, 0).sum(-1, keepdims=True) / present.sum(-1, keepdims=True)
    centred = np.where(present, x - mean, 0)
    later, earlier = np.s_[..., lag:], np.s_[..., : max(x.shape[-1] - lag, 0)]
    pairs = (present[later] & present[earlier]).sum(-1)
    total = (centred[later] * centred[earlier]).sum(-1)
    return np.where(pairs > 0, total, np.nan) / (pairs + lag)


def autocorrelation(x: Array, steps: float = 1) -> Array:
    """Along the last axis, over the values that are present."""
    return autocovariance(x, steps) / autocovariance(x, 0)


SERIAL = {"autocovariance": autocovariance, "autocorrelation": autocorrelation}
