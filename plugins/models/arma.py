from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from simexp import Array, Columns, ConfigError, Model, Sampler, param
from simexp.plugins.samplers.normal import Normal
from simexp.toolkit import rescaled

_LAG = re.compile(r"(ar|ma)([1-9]\d*)")


@dataclass(frozen=True)
class Arma(Model):
    """A Gaussian ARMA series, stationary from its first value.

    x(t) - mean = sum ar(j) (x(t - j) - mean) + e(t) + sum ma(j) e(t - j). As terms and as free
    parameters, the coefficients are `ar1`, `ar2`, ..., `ma1`, ...
    """

    example = "arma(200, ar=[0.5], ma=[0.3])"

    n: int = param("Length of the series.", at_least=1, at_most=1e9)
    ar: tuple[float, ...] = param("Autoregressive coefficients.", default=())
    ma: tuple[float, ...] = param("Moving-average coefficients.", default=())
    sigma2: float = param("Variance of the shocks e.", default=1.0, above=0)
    mean: float = param("Mean of the series.", default=0.0)
    column: str = param("The series' column.", default="x")

    def validate(self) -> None:
        if self.ar and np.abs(np.roots([1, *(-a for a in self.ar)])).max(initial=0) >= 1 - 1e-10:
            raise ConfigError.about("ar", list(self.ar), "must be stationary")

    @cached_property
    def _filter(self) -> tuple[Array, Array, Array]:
        """The filter's two polynomials, and the stationary covariance of its state.

        With unit shocks the state moves as s' = T s + r e, so that P = T P T' + r r'.
        """
        order = max(len(self.ar), len(self.ma), 1)
        ma_polynomial, ar_polynomial = np.zeros((2, order + 1))
        ma_polynomial[: len(self.ma) + 1] = [1, *self.ma]
        ar_polynomial[: len(self.ar) + 1] = [1, *(-a for a in self.ar)]
        transition = np.eye(order, k=1)
        transition[:, 0] = -ar_polynomial[1:]
        loading = (ma_polynomial - ar_polynomial)[1:]
        covariance = scipy.linalg.solve_discrete_lyapunov(transition, np.outer(loading, loading))
        return ma_polynomial, ar_polynomial, covariance

    def simulate_block(self, rng: np.random.Generator, size: int) -> Columns:
        if self.ar and any(map(np.ndim, (*self.ar, *self.ma))):
            x = self._with_own_coefficients(rng, size)
        elif self.ar:
            ma_polynomial, ar_polynomial, covariance = self._filter
            values, vectors = np.linalg.eigh(covariance)
            root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T  # smooth in the parameters
            state = rng.standard_normal((size, len(root))) @ root
            x = scipy.signal.lfilter(
                ma_polynomial, ar_polynomial, rng.standard_normal((size, self.n)), zi=state
            )[0]
        else:
            q = len(self.ma)
            shocks = rng.standard_normal((size, self.n + q))  # q of them come before the start
            x = shocks[:, q:]
            for lag, theta in enumerate(self.ma, 1):
                term = theta * shocks[:, q - lag : q - lag + self.n]
                x = np.add(x, term, out=term)
        return {self.column: rescaled(x, self.mean, np.sqrt(self.sigma2))}

    def _with_own_coefficients(self, rng: np.random.Generator, size: int) -> Array:
        """The same filter, where each series has its own coefficients, as (series, 1)."""
        order = max(len(self.ar), len(self.ma))
        ar, ma = np.zeros((2, order, size))
        for table, coefficients in ((ar, self.ar), (ma, self.ma)):
            for lag, coefficient in enumerate(coefficients):
                table[lag] = np.ravel(coefficient)
        transition = np.tile(np.eye(order, k=1), (size, 1, 1))
        transition[:, :, 0] = ar.T
        square = np.einsum("sij,skl->sikjl", transition, transition).reshape(size, order**2, -1)
        products = np.einsum("is,js->sij", ar + ma, ar + ma).reshape(size, -1, 1)
        covariance = np.linalg.solve(np.eye(order**2) - square, products)
        values, vectors = np.linalg.eigh(covariance.reshape(size, order, order))
        root = vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.swapaxes(1, 2)
        state = np.zeros((order + 1, size))
        state[:-1] = np.einsum("si,sij->js", rng.standard_normal((size, order)), root)
        x = np.ascontiguousarray(rng.standard_normal((size, self.n)).T)
        with np.errstate(over="ignore", invalid="ignore"):  # some may not be stationary
            for now in x:
                state[:-1], now[:] = state[1:] + ma * now + ar * (now + state[0]), now + state[0]
        return np.ascontiguousarray(x.T)

    def truth(self) -> Mapping[str, float]:
        ar = {f"ar{lag}": value for lag, value in enumerate(self.ar, 1)}
        ma = {f"ma{lag}": value for lag, value in enumerate(self.ma, 1)}
        variance = self.sigma2 * (1 + self._filter[2][0, 0])
        return {
            **ar,
            **ma,
            "sigma2": self.sigma2,
            "mean": self.mean,
            "median": self.mean,
            "variance": variance,
        }

    def marginal(self, column: str | None) -> Sampler | None:
        is_ours = column is None or column.casefold() == self.column.casefold()
        return Normal(self.mean, math.sqrt(self.truth()["variance"])) if is_ours else None

    def path_of(self, name: str) -> str:
        lag = _LAG.fullmatch(name)
        return f"{lag[1]}.{int(lag[2]) - 1}" if lag else name


def lags_in(truth: Mapping[str, float]) -> set[str]:
    """The terms such as `ar2` and `ma1` that are not 0."""
    return {name for name, value in truth.items() if _LAG.fullmatch(name) and value}
