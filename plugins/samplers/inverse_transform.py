from __future__ import annotations

import functools
import math
import warnings
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy

from simexp import Array, ConfigError, Formula, Real, Sampler, Shape, param
from simexp.stats.samplers import search_grid
from simexp.toolkit import open_uniforms

_MOST_INTEGRALS = 4096
"""UNU.RAN's cdf integrates the density for each point, in a tenth of a millisecond."""


@dataclass(frozen=True)
class InverseTransform(Sampler):
    """The quantile function of a uniform. Give that function, or a `cdf` or `density` to invert.

    The inversion is numerical, by UNU.RAN, to an error in probability of about 1e-9.
    """

    example = "inverse_transform(density=x * (1 - x), low=0, high=1)"

    quantile: Formula | None = param("The quantile function, of u.", default=None)
    _: KW_ONLY
    cdf: Formula | None = param("A continuous distribution function, of x.", default=None)
    density: Formula | None = param(
        "A bounded density, of x. It need not be normalised.", default=None
    )
    low: float = param("Lower end of the support.", default=-math.inf, infinite=True)
    high: float = param("Upper end of the support.", default=math.inf, infinite=True)

    def validate(self) -> None:
        forms = {"quantile": self.quantile, "cdf": self.cdf, "density": self.density}
        given = {key: formula for key, formula in forms.items() if formula is not None}
        if len(given) != 1:
            raise ConfigError("inverse_transform needs just one of quantile, cdf and density")
        ((key, formula),) = given.items()
        formula.require(["u" if key == "quantile" else "x"], key)
        if self.high <= self.low:
            raise ConfigError.about("high", self.high, "must be above low")
        if self.quantile and np.isfinite([self.low, self.high]).any():
            raise ConfigError(
                "low and high go with a cdf or a density; a quantile has its own ends"
            )
        try:
            x = self.quantile_at(np.linspace(0.001, 0.999, 999))
        except ConfigError as error:
            raise error.under(key) from None
        if not (np.diff(x) >= 0).all():
            raise ConfigError.about(
                key, str(formula), "must be defined, and never fall, as u goes from 0 to 1"
            )

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return self.quantile_at(open_uniforms(rng, size))

    def quantile_at(self, u: Real) -> Array:
        if self.quantile is not None:
            return self.quantile.evaluate({"u": np.asarray(u, float)}) + np.zeros(np.shape(u))
        return np.asarray(_inverse(self.cdf, self.density, self.low, self.high).ppf(u))

    def knows(self, method: str) -> bool:
        return super().knows(method) and (method != "cdf_at" or self.quantile is None)

    def cdf_at(self, x: Real) -> Array:
        inside = np.clip(x, self.low, self.high)
        if self.cdf is not None:
            return np.asarray(self.cdf.evaluate({"x": inside}))
        if self.density is None:
            return super().cdf_at(x)
        if inside.size > _MOST_INTEGRALS:
            return np.asarray(np.interp(inside, *self._table, left=0, right=1))
        return np.asarray(_inverse(None, self.density, self.low, self.high).cdf(inside))

    @functools.cached_property
    def _table(self) -> tuple[Array, Array]:
        """Quantiles and their probabilities, so close that a line between them is good to 1e-9."""
        u = scipy.special.expit(np.linspace(-25, 25, 2**19))
        return np.maximum.accumulate(self.quantile_at(u)), u


@functools.lru_cache(maxsize=32)
def _inverse(cdf: Formula | None, density: Formula | None, low: float, high: float) -> Any:
    """UNU.RAN's inverse of whichever is given: Hermite for a cdf, polynomial for a density."""
    from scipy.stats import sampling

    formula = cdf or density
    assert formula is not None
    far = np.geomspace(1e-9, 1e9, 20_000)
    grid = np.concatenate([-far, far, low + far, high - far])
    grid = np.unique(grid[(low < grid) & (grid < high) & np.isfinite(grid)])
    values = np.nan_to_num(formula.evaluate({"x": grid}) + 0 * grid, posinf=0)
    if values.min() < -1e-9 or not values.any():
        rule = (
            f"is {values.min():.3g} at x = {grid[values.argmin()]:.3g}; set low and high to its "
            "support"
        )
        raise ConfigError(rule)

    def at(x: float) -> float:
        return float(np.nan_to_num(formula.evaluate({"x": np.float64(x)}), posinf=np.inf))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what they hint at is checked below
            if cdf is not None:
                if values[0] > 1e-4 or abs(values[-1] - 1) > 1e-4 or np.diff(values).min() < -1e-9:
                    raise ConfigError("must rise from 0 at low to 1 at high")
                law = SimpleNamespace(cdf=lambda x: at(x) if low < x < high else float(x > low))
                return sampling.NumericalInverseHermite(
                    law, domain=(low, high), order=1, u_resolution=1e-9
                )
            centre = float(grid[(values * np.gradient(grid)).argmax()])
            scale = at(centre)
            inverse = sampling.NumericalInversePolynomial(
                SimpleNamespace(pdf=lambda x: at(x) / scale), center=centre, domain=(low, high)
            )
    except (sampling.UNURANError, ValueError) as error:
        if isinstance(error, ConfigError):
            raise ConfigError(str(error)) from None
        raise ConfigError(
            "cannot be inverted; is it unbounded, or in parts that are cut off from each "
            f"other? ({error})"
        ) from None
    # UNU.RAN stops where a density first vanishes, and would drop a mode beyond that unsaid.
    grid = search_grid(formula, low, high)
    mass = np.nan_to_num(formula.evaluate({"x": grid}) + 0 * grid, posinf=0) * np.gradient(grid)
    if mass[(grid < inverse.ppf(1e-9)) | (grid > inverse.ppf(1 - 1e-9))].sum() > 1e-4 * mass.sum():
        raise ConfigError("has parts that are cut off from each other; use a mixture of them")
    return inverse
