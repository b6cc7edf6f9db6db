"""Free parameters: their starts and bounds, and steps that suit their scale."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from simexp.base.arrays import Array
from simexp.base.model import Model
from simexp.base.outputs import Estimate
from simexp.base.parameters import param
from simexp.base.plugin import Record
from simexp.errors import ConfigError
from simexp.stats.intervals import t_estimate

NOT_CONVERGED = "the fit did not converge"


@dataclass(frozen=True)
class Free(Record):
    """A parameter to fit."""

    shorthand = "start"
    start: float = param("Where the search begins.")
    low: float = param("Lower bound.", default=-math.inf, infinite=True)
    high: float = param("Upper bound.", default=math.inf, infinite=True)

    def validate(self) -> None:
        if not (self.low <= self.start <= self.high and self.low < self.high):
            raise ConfigError.about("start", self.start, "must lie between low and high")


class Space:
    """Several free parameters, as vectors."""

    def __init__(self, parameters: Mapping[str, Free]) -> None:
        self.names = list(parameters)
        self.start, self.low, self.high = np.array(
            [[p.start, p.low, p.high] for p in parameters.values()]
        ).T

    def named(self, theta: Array) -> dict[str, float]:
        return dict(zip(self.names, theta.tolist(), strict=True))

    def holds(self, theta: Array) -> bool:
        return bool(((self.low <= theta) & (theta <= self.high)).all())

    @contextlib.contextmanager
    def forgiving(self, theta: Array) -> Iterator[None]:
        """A bound itself may be no valid value, as 0 is not for a rate, so errors there pass."""
        try:
            yield
        except (ArithmeticError, ValueError):
            is_on_bound = (theta == self.low) | (theta == self.high)
            if not (is_on_bound & (theta != self.start)).any():
                raise

    @property
    def box(self) -> tuple[Array, Array]:
        """The bounds; where there is none, three times the start's size from the start."""
        reach = 3 * np.where(self.start == 0, 1, np.abs(self.start))
        low = np.where(np.isfinite(self.low), self.low, self.start - reach)
        return low, np.where(np.isfinite(self.high), self.high, self.start + reach)

    def starts(self, count: int, rng: np.random.Generator) -> list[Array]:
        """The given start, and others in a Latin hypercube over the box."""
        places = rng.permuted(np.tile(np.arange(count - 1.0), (len(self.names), 1)), axis=1).T
        low, high = self.box
        return [self.start, *(low + (places + 0.5) / max(count - 1, 1) * (high - low))]

    def first_steps(self, theta: Array) -> Array:
        return 1e-3 * np.where(theta == 0, np.minimum(self.high - self.low, 1), np.abs(theta))

    def step(
        self, theta: Array, j: int, h: float, effect: Callable[[Array], float], wanted: float
    ) -> float:
        """A step of parameter j, within bounds, whose `effect` is within a factor 3 of `wanted`.

        Steps found so make no result depend on units. It is 0 if the parameter has no effect.
        """
        first, is_enough = self._step(theta, j, h, effect, wanted, (1, -1))
        if first and is_enough:
            return first
        # The effect may level off upwards, as that of a rate does.
        return self._step(theta, j, h, effect, wanted, (-1,))[0] or first

    def _step(
        self,
        theta: Array,
        j: int,
        h: float,
        effect: Callable[[Array], float],
        wanted: float,
        signs: tuple[int, ...],
    ) -> tuple[float, bool]:
        """In the first direction that has room, and in which the effect is finite.

        With it comes False if ever longer steps all fell short.
        """
        best, ceiling, unit = 0.0, math.inf, np.eye(len(theta))[j]
        room = {1: self.high[j] - theta[j], -1: theta[j] - self.low[j]}
        most = max(room[sign] for sign in signs)
        for _ in range(25):
            h = min(max(abs(h), 1e-9 * abs(theta[j])), most)
            size = math.nan
            for sign in signs:
                if h <= room[sign]:
                    size = effect(theta + sign * h * unit)
                if math.isfinite(size):
                    if size > 0:
                        best = sign * h
                    break
            if not math.isfinite(size):
                ceiling, h = h, h / 10
            elif (
                wanted / 3 <= size <= 3 * wanted
                or (size < wanted and h >= min(most, ceiling / 3))
                or (size > wanted and h <= 1e-9 * abs(theta[j]))
            ):
                return best, True
            else:
                if size > wanted:
                    ceiling = h
                h = min(h * min(wanted / max(size, 1e-300), 1e3), ceiling / 2)
        return best, ceiling < math.inf

    def on_bound(self, theta: Array, std_errors: Array) -> str | None:
        gap = np.minimum(theta - self.low, self.high - theta)
        near = [
            name
            for name, distance, error in zip(self.names, gap, std_errors, strict=True)
            if distance == 0 or (distance < 1e-3 * error < math.inf)
        ]
        if not near:
            return None
        return f"the fit is on the bound of {', '.join(near)}, where standard errors do not hold"

    def unsettled(self, theta: Array, converged: bool, is_pinned: bool) -> str | None:
        """The warning for a search that failed.

        A parameter that is still at its start counts as that, unless the slopes around the fit
        have `is_pinned` every parameter down, and so show that the start was the answer.
        """
        unmoved = [name for name, same in zip(self.names, theta == self.start, strict=True) if same]
        if unmoved and not (converged and is_pinned):
            return f"{NOT_CONVERGED}: {', '.join(unmoved)} never left the start"
        return None if converged else NOT_CONVERGED

    def terms(
        self, theta: Array, covariance: Array, warning: str | None, df: float = math.inf
    ) -> dict[str, Estimate]:
        with np.errstate(invalid="ignore"):
            errors = np.sqrt(np.diag(covariance))
        found = {}
        for name, value, error in zip(self.names, theta, errors, strict=True):
            term = t_estimate(value, error, df) if 0 < error < np.inf else Estimate(value)
            found[name] = replace(term, warning=warning)
        return found


def check_free(model: Model, parameters: Mapping[str, Free]) -> None:
    """Refuse free parameters that the model lacks, or a start that it does not take."""
    if not parameters:
        raise ConfigError("must name at least one", "parameters")
    for name in parameters:
        if model.value_of(name) is None:
            rule = f"the model {model.name} has no such number to set"
            raise ConfigError(rule, f"parameters.{name}")
    try:
        model.at({name: free.start for name, free in parameters.items()})
    except ConfigError as error:
        raise ConfigError(f"the model refuses these starts: {error}", "parameters") from None


def true_values(model: Model, parameters: Mapping[str, Free]) -> dict[str, float]:
    """What a study's model knows, and its own values of the free parameters.

    A value outside a parameter's bounds is not what the fit aims at, and becomes NaN.
    """
    values = {name: model.value_of(name) for name in parameters}
    own = {name: value for name, value in values.items() if value is not None}
    truth = {**model.truth(), **own}
    for name, free in parameters.items():
        if name in truth and not free.low <= truth[name] <= free.high:
            truth[name] = math.nan
    return truth


def inverse_information(information: Array) -> Array:
    """Its inverse, or NaN where it is not clearly positive definite."""
    with np.errstate(all="ignore"):
        roots = np.sqrt(np.diag(information))
        scale = np.outer(roots, roots)
        scaled = information / scale
    if not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled)[0] < 1e-9:
        return np.full_like(information, np.nan)
    return np.linalg.inv(scaled) / scale
