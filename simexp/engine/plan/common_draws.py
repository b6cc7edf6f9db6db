"""`common_draws`: a generator whose draws stay in step when a model's parameters change.

One seed is not enough for that. Another n moves every later draw along the stream, and so does a
sampler that rejects. Here each call has a stream of its own for each replicate, and what NumPy
would draw by rejection is drawn by inversion.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from simexp.base.arrays import Array, Real
from simexp.base.sampler import Generator
from simexp.engine.plan.streams import Role, Streams
from simexp.stats.draws import first_count


def _count(
    u: Array, cdf: Callable[[Array], Array], mean: Real, variance: Real, skew: Real
) -> Array:
    """The least k with cdf(k) >= u, from a guess by Cornish and Fisher. `skew` is skewness * sd."""
    z = scipy.special.ndtri(u)
    guess = np.maximum(np.round(mean + np.sqrt(variance) * z + skew * (z * z - 1) / 6), 0)
    return first_count(lambda k: (k >= 0) & ~(cdf(np.maximum(k, 0)) < u), guess)


def _poisson(u: Array, lam: Real = 1.0) -> Array:
    return _count(u, lambda k: scipy.special.pdtr(k, lam), lam, lam, 1)


def _binomial(u: Array, n: Real, p: Real) -> Array:
    def cdf(k: Array) -> Array:
        return np.where(k >= n, 1, scipy.special.betaincc(k + 1, np.maximum(n - k, 1), p))

    return _count(u, cdf, n * p, n * p * (1 - p), 1 - 2 * p)


def _negative_binomial(u: Array, n: Real, p: Real) -> Array:
    mean = n * (1 - p) / p
    return _count(u, lambda k: scipy.special.betainc(n, k + 1, p), mean, mean / p, 2 / p - 1)


def _gamma(u: Array, shape: Real, scale: Real = 1.0) -> Array:
    return np.asarray(scale * scipy.special.gammaincinv(shape, u))


INVERSES: dict[str, tuple[tuple[str, ...], Callable[..., Array]]] = {
    "poisson": (("lam",), _poisson),
    "binomial": (("n", "p"), _binomial),
    "negative_binomial": (("n", "p"), _negative_binomial),
    "standard_gamma": (("shape",), _gamma),
    "gamma": (("shape", "scale"), _gamma),
    "chisquare": (("df",), lambda u, df: _gamma(u, df / 2, 2)),
    "standard_t": (("df",), lambda u, df: scipy.special.stdtrit(df, u)),
    "beta": (("a", "b"), lambda u, a, b: scipy.special.betaincinv(a, b, u)),
}
"""By a method of NumPy's generator: the names of its parameters, and its quantile function."""


CALLS = 32
"""Later calls share one stream, so that a simulator's loop is not slowed by making more."""
_ELEMENTWISE: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("random", "standard_normal", "standard_exponential", "standard_cauchy"), ()),
    **dict.fromkeys(("normal", "laplace", "logistic", "gumbel"), ("loc", "scale")),
    **dict.fromkeys(("uniform", "integers"), ("low", "high")),
    **dict.fromkeys(("weibull", "pareto", "power"), ("a",)),
    **dict.fromkeys(("exponential", "rayleigh"), ("scale",)),
    "lognormal": ("mean", "sigma"),
    "triangular": ("left", "mode", "right"),
}
"""Methods that use the stream alike whatever these parameters, which come before `size`."""
_OTHERS = ("choice", "permutation", "permuted", "shuffle", "multivariate_normal", "multinomial")


class CommonStreams(Streams):
    """Indexed by block, or by replicate if `block_size` is None. They depend on the seed alone."""

    def __init__(self, generator: Generator, seed: int, block_size: int | None) -> None:
        super().__init__(generator, seed, Role.COMMON, None)
        self._seed, self._block_size = seed, block_size
        self._by_call: dict[int, Streams] = {}

    def __getitem__(self, index: int) -> np.random.Generator:
        first = index * (self._block_size or 1)
        return _InStep(super().__getitem__(first), self.of_call, first, self._block_size)

    def of_call(self, number: int) -> Streams:
        """By replicate, the streams of the model's call of the generator with this number."""
        if number not in self._by_call:
            self._by_call[number] = Streams(self._generator, self._seed, Role.COMMON, number)
        return self._by_call[number]


class _InStep(np.random.Generator):
    """A generator whose k-th call draws from the k-th stream of each replicate.

    No stream serves two calls, so the replicates stay independent.
    """

    def __init__(
        self,
        rest: np.random.Generator,
        of_call: Callable[[int], Streams],
        first: int,
        block_size: int | None,
    ) -> None:
        super().__init__(rest.bit_generator)
        self._rest, self._of_call = rest, of_call
        self._first, self._block_size, self._calls = first, block_size, 0

    def spawn(self, n_children: int) -> list[Any]:  # NumPy's versions type it differently
        return self._rest.spawn(n_children)

    def _draw(self, name: str, *arguments: object, **keywords: object) -> object:
        self._calls += 1
        if self._calls > CALLS:
            return getattr(self._rest, name)(*arguments, **keywords)
        streams = self._of_call(self._calls)
        names = INVERSES[name][0] if name in INVERSES else _ELEMENTWISE.get(name)
        is_whole = "out" in keywords or (name not in INVERSES and self._block_size is None)
        if names is None or is_whole or len(arguments) > len(names) + 1:
            return getattr(streams[self._first], name)(*arguments, **keywords)
        # NumPy's own draw checks the arguments, and gives the shape and type.
        usual = getattr(self._of_call(-self._calls)[self._first], name)(*arguments, **keywords)
        given = {**dict(zip((*names, "size"), arguments, strict=False)), **keywords}
        given.pop("size", None)
        if name in INVERSES:
            return self._inverted(name, given, usual, streams)
        return self._by_replicate(name, given, np.shape(usual), streams)

    def _by_replicate(
        self, name: str, given: dict[str, Any], shape: tuple[int, ...], streams: Streams
    ) -> Array:
        """Draw each replicate from its own stream, along the first axis as long as the block.

        Any axes before it are drawn fastest, so that more rows leave the first ones as they were.
        """
        if self._block_size not in shape:
            return getattr(streams[self._first], name)(**given, size=shape or None)
        before = range(shape.index(self._block_size))
        behind = range(len(shape) - len(before), len(shape))
        numbers = {key: given[key] for key in _ELEMENTWISE[name] if key in given}
        arrays = {
            key: np.moveaxis(np.broadcast_to(x, shape), before, behind)
            for key, x in numbers.items()
            if np.ndim(x)
        }
        count, *size = shape[len(before) :] + shape[: len(before)]
        draws = []
        for row in range(count):
            own = {**given, **{key: x[row] for key, x in arrays.items()}}
            draws.append(getattr(streams[self._first + row], name)(**own, size=tuple(size)))
        return np.ascontiguousarray(np.moveaxis(np.stack(draws), behind, before))

    def _inverted(self, name: str, given: dict[str, Any], usual: Real, streams: Streams) -> Real:
        names, quantile = INVERSES[name]
        u = np.maximum(self._by_replicate("random", {}, np.shape(usual), streams), 2.0**-54)
        values = {key: np.asarray(given[key], float) for key in names if key in given}
        with np.errstate(all="ignore"):
            found = quantile(u, **values)
        result: Array = np.where(np.isfinite(found), found, usual).astype(np.asarray(usual).dtype)
        return result if isinstance(usual, np.ndarray) else result.item()


def _method(name: str) -> Callable[..., object]:
    return lambda self, *arguments, **keywords: self._draw(name, *arguments, **keywords)


for _name in (*_ELEMENTWISE, *INVERSES, *_OTHERS):
    setattr(_InStep, _name, _method(_name))
