from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simexp import Array, ConfigError, Formula, Sampler, Shape, Simulated, StudyError, param
from simexp.stats.samplers import search_grid

_HOPELESS_AFTER, _HOPELESS_RATE = 10**7, 1e-6
_LARGEST_BATCH = 2**18


@dataclass(frozen=True)
class Rejection(Sampler):
    """Accepts y from the proposal g when u * bound * g(y) <= density(y).

    The target is the density where the proposal has mass, so the proposal must cover its
    support. It reports `acceptance`, which is 1 / bound for a normalised density.
    """

    example = "rejection(x**4 * (1 - x)**9, uniform)"

    density: Formula = param("The target's density or mass, of x. It need not be normalised.")
    proposal: Sampler = param("A sampler that knows its density.")
    bound: float | None = param(
        "At least the largest density / proposal; found if not given.", default=None, above=0
    )

    def validate(self) -> None:
        self.density.require(["x"], "density")
        if not self.proposal.knows("log_density_at"):
            raise ConfigError(f"{self.proposal.name} does not know its density", "proposal")

    @property
    def discrete(self) -> bool:
        return self.proposal.discrete

    @property
    def dimension(self) -> int | None:
        return self.proposal.dimension

    @property
    def diagnoses(self) -> bool:
        return True

    def _ratio(self, y: Array) -> Array:
        target = self.density.evaluate({"x": y}, keepdims=False)
        with np.errstate(all="ignore"):
            return np.where(target == 0, 0.0, target / np.exp(self.proposal.log_density_at(y)))

    @cached_property
    def _bound(self) -> float:
        """Search the proposal's quantiles, far into its tails, and refine around the best."""
        law = self.proposal
        self._refuse_distant_mass()
        if self.bound is not None:
            return self.bound
        if not law.knows("quantile_at"):
            draws = law.sample(np.random.default_rng(0), (_LARGEST_BATCH,))
            return 1.1 * float(np.nanmax(self._ratio(draws)))
        tail = np.geomspace(1e-13, 1e-4, 901)
        y = np.concatenate(
            [
                law.quantile_at(tail),
                law.quantile_at(np.linspace(1e-4, 1 - 1e-4, 20_001)),
                law.upper_quantile_at(tail[::-1]),
            ]
        )
        ratio = np.nan_to_num(self._ratio(y), posinf=np.inf)
        best = int(ratio.argmax())
        if ratio[best] > 1.5 * ratio[300:-300].max() or ratio[best] == np.inf:
            raise StudyError(
                f"density / proposal grows without bound near x = {y[best]:.3g}; the "
                "proposal needs heavier tails"
            )
        if law.discrete:
            return float(ratio[best])
        near = np.linspace(y[max(best - 1, 0)], y[min(best + 1, y.size - 1)], 1001)
        return 1.001 * max(float(np.nanmax(self._ratio(near))), float(ratio[best]))

    def _refuse_distant_mass(self) -> None:
        """Mass that the proposal covers in principle, but would never reach."""
        law = self.proposal
        if law.discrete or not law.knows("quantile_at") or np.ndim(law.quantile_at(0.5)):
            return
        grid = search_grid(self.density, float(law.quantile_at(0.0)), float(law.quantile_at(1.0)))
        with np.errstate(all="ignore"):
            try:
                mass = self.density.evaluate({"x": grid}, keepdims=False) * np.gradient(grid)
            except (ArithmeticError, ValueError):  # a function that refuses such far points
                return
        if (mass < 0).any():  # not a density, which is reported once a draw meets it
            return
        mass = np.where(np.isfinite(mass), mass, 0)
        is_far = (grid < law.quantile_at(1e-13)) | (grid > law.upper_quantile_at(1e-13))
        if mass[is_far].sum() > 1e-4 * mass.sum():
            place = grid[is_far][mass[is_far].argmax()]
            raise StudyError(
                f"density / proposal grows without bound near x = {place:.3g}, where the density "
                "has mass that the proposal does not reach; the proposal needs heavier tails"
            )

    def _accept(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """`count` draws, and how many proposals had been made at each."""
        draws, made, have, tried = [], [], 0, 0
        while have < count:
            if not self._bound > 0 or (tried >= _HOPELESS_AFTER and have < _HOPELESS_RATE * tried):
                raise StudyError(
                    f"rejection accepted {have} of {tried:,} proposals; the proposal misses "
                    "the density, or the bound is far too large"
                )
            batch = min(int(1.05 * (count - have) * (tried + 1) / (have + 1)) + 32, _LARGEST_BATCH)
            y = self.proposal.sample(rng, (batch,))
            ratio = self._ratio(y)
            self._check(y, ratio)
            kept = np.flatnonzero(rng.random(batch) * self._bound < ratio)
            draws.append(y[kept])
            made.append(tried + kept + 1)
            have, tried = have + kept.size, tried + batch
        return np.concatenate(draws)[:count], np.concatenate(made)[:count]

    def _check(self, y: Array, ratio: Array) -> None:
        bad = ~(ratio >= 0)
        if bad.any():
            raise StudyError(
                f"the density is negative or undefined at x = {y[bad][0]}; use where(...) to "
                "make it 0 off its support"
            )
        if ratio.max() > self._bound * (1 + 1e-9):
            raise StudyError(
                f"the bound {self._bound:.6g} is too small: density / proposal is "
                f"{ratio.max():.6g} "
                f"at x = {y[ratio.argmax()]}, so the draws would be wrong"
            )

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        draws = self._accept(rng, math.prod(size))[0]
        return draws.reshape(*size, *draws.shape[1:])

    def sample_block(self, rng: np.random.Generator, size: int, n: int) -> Simulated:
        draws, made = self._accept(rng, size * n)
        trials = np.diff(made[n - 1 :: n], prepend=0)
        # Sampling stops at the n-th acceptance, so n / trials would be too high on average.
        rate = (n - 1) / (trials - 1) if n > 1 else trials == 1
        columns = self.as_columns(draws.reshape(size, n, *draws.shape[1:]), (size, n))
        return Simulated(columns, diagnostics={"acceptance": rate})
