"""Bases for the estimators that simulate a model, and compare its summaries with the data's."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.datasets import Block
from simexp.base.methods import Estimator
from simexp.base.model import Model
from simexp.base.outputs import joined
from simexp.base.parameters import param
from simexp.errors import ConfigError, StudyError
from simexp.stats.simulation.fitted_model import INNER_MODEL
from simexp.stats.simulation.free_parameters import Free, Space, check_free, true_values
from simexp.stats.simulation.minimum_distance import Weights
from simexp.stats.simulation.resemblance import is_deterministic, unlike_the_data
from simexp.stats.simulation.rough_distance import Settled, Surfaces, approach
from simexp.stats.simulation.simulating import FixedDraws, simulate
from simexp.stats.simulation.statistics import Statistics

SEEDS_ITSELF = (
    "the model gives the same data set every time; it must draw from the `rng` that it is given, "
    "and not from a generator that it seeds itself"
)


@dataclass(frozen=True)
class SimulationEstimator(Estimator):
    """Fits some parameters of a model that can only be simulated."""

    model: Model = param(
        "The model to fit. It takes its size and covariates from the data.", **INNER_MODEL
    )
    parameters: dict[str, Free] = param(
        "The model's free parameters: name or path -> start, or {start, low, high}."
    )

    def validate(self) -> None:
        check_free(self.model, self.parameters)

    def simulator(
        self, data: Columns
    ) -> Callable[[Array, int, np.random.Generator], Iterator[Block]]:
        """A function of `(theta, count, rng)` that simulates `count` data sets like `data`.

        It yields none at parameters that the model refuses.
        """
        model, space = self.model.given(data), Space(self.parameters)

        def blocks(theta: Array, count: int, rng: np.random.Generator) -> Iterator[Block]:
            with contextlib.suppress(ConfigError), space.forgiving(theta):
                yield from simulate(model.at(space.named(theta)), rng, count, data)

        return blocks

    def _model_at(self, data: Columns, theta: Array) -> Model:
        return self.model.given(data).at(Space(self.parameters).named(theta))

    def _unlike(self, data: Columns, theta: Array, may_be_longer: bool = False) -> str | None:
        """A warning if the data sets at this fit cannot stand in for the data."""
        with contextlib.suppress(ConfigError):
            model = self._model_at(data, theta)
            return unlike_the_data(model, data, self.parameters, may_be_longer)
        return None

    def truth(self, model: Model) -> Mapping[str, float]:
        return true_values(model, self.parameters)


def stacked(values: Iterator[Array], count: int, width: int) -> Array:
    """The blocks' rows as one (count, width) array; all NaN if there are too few."""
    found = np.concatenate([np.empty((0, width)), *values])
    return found if len(found) == count else np.full((count, width), np.nan)


Summarise = Callable[[Block], Array]
"""Gives a block's summaries, as (data sets, summaries)."""

FEW = 40
"""Data sets that tell a summary's spread well enough to steer by."""
_ON_A_SURFACE, _SPREAD = 800, 0.7
"""Data sets at the least, and their cloud's sd in standard errors. They leave an error of 5% in
the slopes; a wider cloud would bias them."""


class Summaries(NamedTuple):
    """Summary statistics: their names, their values on the data, and how to compute them."""

    labels: Sequence[str]
    observed: Array
    of: Summarise


def of_statistics(statistics: Statistics, data: Columns) -> Summaries:
    labels, observed = list(statistics.items), statistics.observed(data)
    return Summaries(labels, observed, lambda block: statistics.of(block, data))


class RoughFit(NamedTuple):
    settled: Settled
    inflation: float
    """The factor on variances for the noise of the surface."""
    warning: str | None


class Comparison:
    """The gaps between a model's summaries and the data's. Only those that are `live` count."""

    def __init__(
        self,
        method: SimulationEstimator,
        data: Columns,
        summaries: Summaries,
        rng: np.random.Generator,
    ) -> None:
        self.summaries, self.data, self.rng = summaries, data, rng
        self.space, self.fixed = Space(method.parameters), FixedDraws(rng)
        self.simulator, self._method = method.simulator(data), method
        self.live = np.ones(len(summaries.observed), dtype=bool)
        self.left_out: str | None = None
        """Names the summaries that are not live, and says why."""

    @property
    def labels(self) -> list[str]:
        return [label for label, live in zip(self.summaries.labels, self.live, strict=True) if live]

    @property
    def observed(self) -> Array:
        return np.asarray(self.summaries.observed[self.live])

    @cached_property
    def is_deterministic(self) -> bool:
        return is_deterministic(self._method._model_at(self.data, self.space.start))

    def simulated(self, theta: Array, count: int, fresh: bool = False) -> Array:
        """All the summaries, (data sets, summaries), on the fixed draws or on fresh ones."""
        blocks = self.simulator(theta, count, self.rng if fresh else self.fixed.restart())
        return stacked(map(self.summaries.of, blocks), count, len(self.live))

    def gaps(self, count: int, fresh: bool = False) -> Callable[[Array], Array]:
        """The mean over `count` data sets less the data's, for the summaries that are now live."""
        live, observed = self.live, self.observed
        return lambda theta: self.simulated(theta, count, fresh).mean(axis=0)[live] - observed

    def covariance_at(self, theta: Array, count: int) -> Array:
        return covariance_of(self.simulated(theta, count, fresh=True)[:, self.live], self.labels)

    def keep_those_that_vary(self, simulated: Array) -> None:
        """Drop the summaries that are constant in `simulated` (data sets, summaries)."""
        finite = simulated[np.isfinite(simulated).all(axis=1)]
        if len(finite) < 2:
            return
        self.live = varies(finite)
        if not self.live.any() and self.is_deterministic:
            raise StudyError(SEEDS_ITSELF)
        reasons = [
            _why_dead(label, float(always), float(observed))
            for label, always, observed, live in zip(
                self.summaries.labels, finite[0], self.summaries.observed, self.live, strict=True
            )
            if not live
        ]
        self.left_out = joined(*reasons)
        if self.live.sum() < len(self.space.names):
            are_held = np.allclose(finite[0], self.summaries.observed, rtol=1e-9, atol=0)
            error = StudyError if are_held and np.all(finite[0]) else ValueError
            raise error(
                f"too few moments: {self.live.sum()} cannot identify {len(self.space.names)} "
                f"parameters; {self.left_out}"
            )

    def come_near(self, starts: Sequence[Array], drops: bool = True) -> tuple[Array, str | None]:
        """Parameters near the minimum distance, and a warning.

        With `drops`, the summaries that do not vary there are left out from then on.
        """
        self.live, count = np.ones_like(self.live), max(FEW, 4 * len(self.live))

        def covariance_at(theta: Array) -> Array:
            values = self.simulated(theta, count)
            return np.atleast_2d(np.cov((values * varies(values)).T))

        theta, doubt = approach(self.gaps(count), covariance_at, self.space, starts, self.rng)
        if drops:
            self.keep_those_that_vary(self.simulated(theta, 5 * FEW))
        return theta, doubt

    def rough_fit(
        self,
        starts: Sequence[Array],
        weights: Weights,
        simulations: int,
        covariance_at: Callable[[Array], Array],
    ) -> RoughFit:
        """Minimise a distance that is not smooth, by fitting response surfaces to the gaps."""
        theta, doubt = self.come_near(starts)
        points = Surfaces.points_for(len(theta))
        each = -(-max(_ON_A_SURFACE, 5 * simulations, 50 * len(self.labels)) // points)
        fresh = self.gaps(each, fresh=True)
        surfaces = Surfaces(
            self.gaps(FEW), fresh, covariance_at, self.space, weights, self.labels, points, _SPREAD
        )
        settled = surfaces.settle(theta, self.rng)
        return RoughFit(settled, 1 + settled.leverage / each, joined(doubt, self.left_out))


def varies(values: Array) -> Array:
    """For each column, whether it varies by more than rounding."""
    return np.asarray(np.ptp(values, axis=0) > 1e-13 * np.abs(values).max(axis=0))


def covariance_of(values: Array, labels: Sequence[str]) -> Array:
    """The covariance matrix of `values` (data sets, summaries), over the finite data sets."""
    is_finite = np.isfinite(values)
    finite = values[is_finite.all(axis=1)]
    if len(finite) < 0.8 * len(values):
        raise ValueError(
            f"the moments are not finite in {len(values) - len(finite)} of {len(values)} data "
            f"sets, most often `{labels[int(is_finite.sum(axis=0).argmin())]}`"
        )
    return np.atleast_2d(np.cov(finite.T))


def _why_dead(label: str, always: float, observed: float) -> str:
    start = f"the moment `{label}` is left out"
    if not np.isclose(always, observed, rtol=1e-9, atol=0):
        return f"{start}: the model always gives {always:.4g}, but the data has {observed:.4g}"
    return (
        f"{start}: it is the same in the data and in every simulation near the fit, as a covariate "
        "that is held fixed or a quantile of rounded values is, so no parameter moves it there"
    )
