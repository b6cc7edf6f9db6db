"""The functions and constants that a formula may name, and how they treat gaps in a series."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np
import scipy

from simexp.base import row_layout
from simexp.base.arrays import Array
from simexp.base.datasets import rectangles

CONSTANTS = {"pi": np.float64(np.pi), "e": np.float64(np.e), "inf": np.float64(np.inf)}

_CENTRED: ContextVar[dict[int, tuple[Array, Array]] | None] = ContextVar("centred", default=None)
_MOST_SHARED = 4


class Function(NamedTuple):
    """A function of formulas, with the least and the most arguments that it takes."""

    call: Callable[..., Array]
    least: int = 1
    most: int = 1


def _special(name: str) -> Function:
    return Function(lambda x: getattr(scipy.special, name)(x))


def choose(condition: Array, yes: Array, no: Array) -> Array:
    """`yes` or `no`; missing where the condition is missing."""
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, yes, no))


def _whole(steps: float) -> int:
    if steps != int(steps) or steps < 0:
        raise ValueError(f"a lag is a whole number of steps, 0 or more, not {steps}")
    return int(steps)


def _lag(x: Array, steps: float = 1) -> Array:
    shifted: Array = np.empty(np.shape(x))
    kept = max(shifted.shape[-1] - _whole(steps), 0)
    shifted[..., : shifted.shape[-1] - kept] = np.nan
    shifted[..., shifted.shape[-1] - kept :] = x[..., :kept]
    return shifted


def _dot(x: Array, y: Array) -> Array:
    return np.einsum("...i,...i->...", x, y)


def _cov(x: Array, y: Array) -> Array:
    return _dot(_centred(x), _centred(y)) / (x.shape[-1] - 1)


def _t_cdf(x: Array, df: Array) -> Array:
    return np.asarray(scipy.special.stdtr(df, x))


def _t_quantile(p: Array, df: Array) -> Array:
    inside = scipy.special.stdtrit(df, p)
    at_ends = np.where(df > 0, np.where(p == 0, -np.inf, np.inf), np.nan)
    return np.where((p == 0) | (p == 1), at_ends, inside)


def _chi2_cdf(x: Array, df: Array) -> Array:
    return np.where(df > 0, scipy.special.gammainc(df / 2, np.maximum(x, 0) / 2), np.nan)


def _chi2_quantile(p: Array, df: Array) -> Array:
    return np.where(df > 0, 2 * scipy.special.gammaincinv(df / 2, p), np.nan)


# The last argument of each is a column of labels.
BY_GROUP: dict[str, Function] = {
    "position": Function(row_layout.position),
    "group_size": Function(row_layout.group_size),
    "group_sum": Function(row_layout.group_sum, 2, 2),
    "group_mean": Function(row_layout.group_mean, 2, 2),
}

# A user's sampler of one of these names comes first. Every new function belongs here.
ADDED: dict[str, Function] = {
    "t_cdf": Function(_t_cdf, 2, 2),
    "t_quantile": Function(_t_quantile, 2, 2),
    "chi2_cdf": Function(_chi2_cdf, 2, 2),
    "chi2_quantile": Function(_chi2_quantile, 2, 2),
    "rank": Function(row_layout.rank),
    "sort": Function(lambda x: np.sort(x, -1)),
    "cummax": Function(lambda x: np.maximum.accumulate(x, -1)),
    **BY_GROUP,
}

SHIFTING = {"lag", "diff"}
ALONG_ROWS = {*SHIFTING, "cumsum", "cummax", "rank", "sort", *BY_GROUP}

_NUMPY = "exp expm1 log log1p log2 log10 sqrt abs sign floor ceil round sin cos tan sinh cosh tanh"
ELEMENTWISE: dict[str, Function] = {
    **{name: Function(getattr(np, name)) for name in _NUMPY.split()},
    "asin": Function(np.arcsin),
    "acos": Function(np.arccos),
    "atan": Function(np.arctan),
    "atan2": Function(np.arctan2, 2, 2),
    "logaddexp": Function(np.logaddexp, 2, 2),
    "min": Function(lambda *xs: functools.reduce(np.minimum, xs), 2, 50),
    "max": Function(lambda *xs: functools.reduce(np.maximum, xs), 2, 50),
    "clip": Function(np.clip, 3, 3),
    "where": Function(choose, 3, 3),
    "isnan": Function(lambda x: np.isnan(x).astype(float)),
    "expit": _special("expit"),
    "logit": _special("logit"),
    "erf": _special("erf"),
    "lgamma": _special("gammaln"),
    "normal_cdf": _special("ndtr"),
    "normal_quantile": _special("ndtri"),
    "normal_density": Function(lambda x: np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi)),
    "lag": Function(_lag, 1, 2),
    "diff": Function(lambda x: x - _lag(x)),
    "cumsum": Function(lambda x: np.cumsum(x, -1)),
    **ADDED,
}


@contextlib.contextmanager
def sharing_work() -> Iterator[None]:
    """Cache centred arrays, so that each is centred once. No array may change meanwhile."""
    token = _CENTRED.set({})
    try:
        yield
    finally:
        _CENTRED.reset(token)


def _centred(x: Array) -> Array:
    known = _CENTRED.get()
    if known is not None and id(x) in known:
        return known[id(x)][1]
    centred = x - np.einsum("...i->...", x)[..., None] / x.shape[-1]
    if known is not None and len(known) < _MOST_SHARED:
        known[id(x)] = x, centred  # holding x keeps its id its own
    return centred


def _shape(x: Array) -> tuple[Array, Array]:
    """Skewness m3 / m2^1.5 and kurtosis m4 / m2^2 (3 if normal), along the last axis."""
    centred, n = _centred(x), x.shape[-1]
    squares = centred * centred
    m2 = np.einsum("...i->...", squares) / n
    return _dot(squares, centred) / n / m2**1.5, _dot(squares, squares) / n / m2**2


def _bimodality(x: Array) -> Array:
    """(skewness^2 + 1) / kurtosis."""
    skewness, kurtosis = _shape(x)
    return (skewness**2 + 1) / kurtosis


def _lagged_sum(x: Array, steps: float) -> Array:
    """The sum over t of (x[t] - mean) (x[t - steps] - mean)."""
    centred, lag = _centred(x), _whole(steps)
    pairs = max(x.shape[-1] - lag, 0)
    return _dot(centred[..., lag:], centred[..., :pairs])


def _corr(x: Array, y: Array) -> Array:
    x, y = _centred(x), _centred(y)
    return _dot(x, y) / np.sqrt(_dot(x, x)) / np.sqrt(_dot(y, y))


def _ks_distance(x: Array) -> Array:
    """Kolmogorov-Smirnov distance, along the last axis, from the normal of that mean and sd."""
    n = x.shape[-1]
    fitted = scipy.special.ndtr(np.sort(_centred(x), -1) / np.std(x, -1, ddof=1, keepdims=True))
    return np.abs(fitted - (np.arange(n) + 0.5) / n).max(-1) + 0.5 / n


# These reduce the last axis: the rows of a data set, or the components of a vector.
REDUCING: dict[str, Function] = {
    **{
        name: Function(functools.partial(getattr(np, name), axis=-1))
        for name in ("sum", "prod", "mean", "median", "min", "max")
    },
    "variance": Function(lambda x: _lagged_sum(x, 0) / (x.shape[-1] - 1)),
    "sd": Function(lambda x: np.sqrt(_lagged_sum(x, 0) / (x.shape[-1] - 1))),
    "quantile": Function(lambda x, p: np.quantile(x, p, axis=-1), 2, 2),
    "cov": Function(_cov, 2, 2),
    "corr": Function(_corr, 2, 2),
    "skewness": Function(lambda x: _shape(x)[0]),
    "kurtosis": Function(lambda x: _shape(x)[1]),
    "bimodality": Function(_bimodality),
    "autocovariance": Function(lambda x, steps=1: _lagged_sum(x, steps) / x.shape[-1], 1, 2),
    "autocorrelation": Function(lambda x, steps=1: _lagged_sum(x, steps) / _lagged_sum(x, 0), 1, 2),
    "heteroskedasticity": Function(lambda e, z: e.shape[-1] * _corr(e * e, z) ** 2, 2, 2),
    "ks_distance": Function(_ks_distance),
}


def after_lags(*arguments: Array) -> list[Array]:
    """The arguments without the first rows, which `lag` or `diff` has left empty."""
    series = [x for x in arguments if np.ndim(x)]
    length, start = max(x.shape[-1] for x in series), 0
    while start < length and any(
        np.isnan(x[..., start]).all() for x in series if x.shape[-1] > start
    ):
        start += 1
    start = start if start < length else 0
    return [x[..., start:] if np.ndim(x) else x for x in arguments]


def over_present(function: Callable[..., Array]) -> Callable[..., Array]:
    """A reducing function, made to use only each data set's rows with no missing argument."""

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
    """The autocovariance at lag k = `steps` along the last axis, which may hold NaN.

    It is the sum of (x[t] - mean) (x[t - k] - mean) over the m complete pairs, divided by m + k,
    which is n if nothing is missing.
    """
    lag, present = int(steps), ~np.isnan(x)
    mean = np.where(present, x, 0).sum(-1, keepdims=True) / present.sum(-1, keepdims=True)
    centred = np.where(present, x - mean, 0)
    later, earlier = np.s_[..., lag:], np.s_[..., : max(x.shape[-1] - lag, 0)]
    pairs = (present[later] & present[earlier]).sum(-1)
    total = (centred[later] * centred[earlier]).sum(-1)
    return np.where(pairs > 0, total, np.nan) / (pairs + lag)


def autocorrelation(x: Array, steps: float = 1) -> Array:
    """`autocovariance` at lag `steps` over that at lag 0."""
    return autocovariance(x, steps) / autocovariance(x, 0)


SERIAL = {"autocovariance": autocovariance, "autocorrelation": autocorrelation}
