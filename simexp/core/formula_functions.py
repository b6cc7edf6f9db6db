"""The functions and constants that a formula may name."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

CONSTANTS = {"pi": np.float64(np.pi), "e": np.float64(np.e), "inf": np.float64(np.inf)}


class Function(NamedTuple):
    call: Callable[..., Any]
    least: int = 1
    most: int = 1


def _special(name: str) -> Function:
    return Function(lambda x: getattr(scipy.special, name)(x))


def choose(condition: Any, yes: Any, no: Any) -> Any:
    """`yes` or `no`; missing where the condition is missing."""
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, yes, no))


def _lag(x: Any, steps: Any = 1) -> Any:
    if steps != int(steps) or steps < 0:
        raise ValueError(f"lag takes a whole number of steps, 0 or more, not {steps}")
    shifted = np.full(np.shape(x), np.nan)
    kept = max(shifted.shape[-1] - int(steps), 0)
    shifted[..., shifted.shape[-1] - kept :] = x[..., :kept]
    return shifted


def _cov(x: Any, y: Any) -> Any:
    x, y = x - x.mean(-1, keepdims=True), y - y.mean(-1, keepdims=True)
    return (x * y).sum(-1) / (x.shape[-1] - 1)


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
}

# These reduce the last axis: the rows of a data set, or the components of a vector.
REDUCING: dict[str, Function] = {
    **{
        name: Function(functools.partial(getattr(np, name), axis=-1))
        for name in ("sum", "prod", "mean", "median", "min", "max")
    },
    "var": Function(lambda x: np.var(x, -1, ddof=1)),
    "sd": Function(lambda x: np.std(x, -1, ddof=1)),
    "quantile": Function(lambda x, p: np.quantile(x, p, axis=-1), 2, 2),
    "cov": Function(_cov, 2, 2),
    "corr": Function(lambda x, y: _cov(x, y) / np.sqrt(_cov(x, x) * _cov(y, y)), 2, 2),
}
