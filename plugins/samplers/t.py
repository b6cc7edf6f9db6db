from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from simexp import Array, Moments, Real, Sampler, Shape, param
from simexp.toolkit import require_broadcast, rescaled

_CHUNK = 8192


@dataclass(frozen=True)
class T(Sampler):
    """Student's t distribution."""

    example = "t(df=5)"

    df: Real = param("Degrees of freedom.", above=0)
    loc: Real = param("Centre.", default=0.0)
    scale: Real = param("Scale, which is not the standard deviation.", default=1.0, above=0)

    def validate(self) -> None:
        require_broadcast(df=self.df, loc=self.loc, scale=self.scale)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        is_two = np.ndim(self.df) == 0 and self.df == 2
        draws = _t2(rng, size) if is_two else rng.standard_t(self.df, size)
        return rescaled(draws, self.loc, self.scale)

    def log_density_at(self, x: Real) -> Array:
        z, df = (np.asarray(x) - self.loc) / self.scale, self.df
        constant = scipy.special.betaln(df / 2, 0.5) + np.log(self.scale * np.sqrt(df))
        return np.asarray(-(df + 1) / 2 * np.log1p(z * z / df) - constant)

    def cdf_at(self, x: Real) -> Array:
        return np.asarray(scipy.special.stdtr(self.df, (np.asarray(x) - self.loc) / self.scale))

    def survival_at(self, x: Real) -> Array:
        return np.asarray(scipy.special.stdtr(self.df, (self.loc - np.asarray(x)) / self.scale))

    def quantile_at(self, u: Real) -> Array:
        return np.asarray(self.loc + self.scale * self._standard_quantile(u))

    def upper_quantile_at(self, u: Real) -> Array:
        return np.asarray(self.loc - self.scale * self._standard_quantile(u))

    def _standard_quantile(self, u: Real) -> Array:
        # stdtrit gives +inf at 0 and a rounding error at 1/2; the sign is that of u - 1/2.
        u, df = np.asarray(u), self.df
        size = np.abs(scipy.special.stdtrit(df, u))
        if np.any(size > 1e20):  # it also goes astray out here, where the tail is a pure power
            with np.errstate(divide="ignore", over="ignore"):
                logs = np.log(np.minimum(u, 1 - u) * df) + scipy.special.betaln(df / 2, 0.5)
                size = np.where(size > 1e20, np.sqrt(df) * np.exp(-logs / df), size)
        return np.asarray(np.sign(u - 0.5) * size)

    def moments(self) -> Moments:
        df = self.df
        variance = self.scale * self.scale * df / (df - 2) if np.all(df > 2) else None
        return Moments(self.loc if np.all(df > 1) else None, variance)


def _t2(rng: np.random.Generator, size: Shape) -> Array:
    """The quantile function (2u - 1) / sqrt(2u(1 - u)), as v / sqrt((1/4 - v^2) / 2).

    v = u - 1/2 is moved up by half a step of the uniforms, which keeps u off 0 and 1 and the
    draws symmetric. The work is done in place, in chunks that stay in the fastest cache.
    """
    draws = rng.random(size)
    flat = draws.reshape(-1)
    flat -= 0.5 - 2.0**-54
    scratch = np.empty(min(flat.size, _CHUNK))
    for start in range(0, flat.size, _CHUNK):
        v = flat[start : start + _CHUNK]
        w = np.multiply(v, v, out=scratch[: v.size])
        np.subtract(0.25, w, out=w)
        w *= 0.5
        v /= np.sqrt(w, out=w)
    return draws
