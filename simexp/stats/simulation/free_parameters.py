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
    """The parameter space: `names`, and the vectors `start`, `low` and `high` in their order."""

    def __init__(self, parameters: Mapping[str, Free]) -> None:
        self.names = list(parameters)
        self.start, self.low, self.high = np.array(
            [[p.start, p.low, p.high] for p in parameters.values()]
        ).T

    def named(self, theta: Array) -> dict[str, float]:
        """A parameter vector as a dict by name."""
        return dict(zip(self.names, theta.tolist(), strict=True))

    def holds(self, theta: Array) -> bool:
        """Whether theta is within the bounds."""
        return bool(((self.low <= theta) & (theta <= self.high)).all())

    @contextlib.contextmanager
    def forgiving(self, theta: Array) -> Iterator[None]:
        """Suppress numerical errors on a bound, which may be invalid, as a rate of 0 is."""
        try:
            yield
        except (ArithmeticError, ValueError):
            is_on_bound = (theta == self.low) | (theta == self.high)
            if not (is_on_bound & (theta != self.start)).any():
                raise

    @property
    def box(self) -> tuple[Array, Array]:
        """Finite bounds: a missing one is put 3 |start| from the start, or 3 from a start of 0."""
        reach = 3 * np.where(self.start == 0, 1, np.abs(self.start))
        low = np.where(np.isfinite(self.low), self.low, self.start - reach)
        return low, np.where(np.isfinite(self.high), self.high, self.start + reach)

    def starts(self, count: int, rng: np.random.Generator) -> list[Array]:
        """The given start, and others in a Latin hypercube over the box."""
        places = rng.permuted(np.tile(np.arange(count - 1.0), (len(self.names), 1)), axis=1).T
        low, high = self.box
        return [self.start, *(low + (places + 0.5) / max(count - 1, 1) * (high - low))]

    def first_steps(self, theta: Array) -> Array:
        """A first guess at each parameter's difference step: |theta| / 1000, unless that is 0."""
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
        """The search of `step`, in the first of `signs` that has room and a finite effect.

        The flag is False if ever longer steps all had too small an effect.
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
        """A warning if a parameter is within a thousandth of a standard error of a bound."""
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
        """A warning if the search did not converge, or left a parameter at its start.

        The start is accepted as the answer if the search converged and `is_pinned`, which means
        that every standard error is finite.
        """
        unmoved = [name for name, same in zip(self.names, theta == self.start, strict=True) if same]
        if unmoved and not (converged and is_pinned):
            return f"{NOT_CONVERGED}: {', '.join(unmoved)} never left the start"
        return None if converged else NOT_CONVERGED

    def terms(
        self, theta: Array, covariance: Array, warning: str | None, df: float = math.inf
    ) -> dict[str, Estimate]:
        """Each parameter's estimate, with a t interval on `df` if its variance is usable."""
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
    """The model's truths, with its own values of the free parameters.

    A value outside a parameter's bounds is not what the fit estimates, and becomes NaN.
    """
    values = {name: model.value_of(name) for name in parameters}
    own = {name: value for name, value in values.items() if value is not None}
    truth = {**model.truth(), **own}
    for name, free in parameters.items():
        if name in truth and not free.low <= truth[name] <= free.high:
            truth[name] = math.nan
    return truth


def inverse_information(information: Array) -> Array:
    """The inverse of a (k, k) information matrix; NaN unless it is clearly positive definite."""
    with np.errstate(all="ignore"):
        roots = np.sqrt(np.diag(information))
        scale = np.outer(roots, roots)
        scaled = information / scale
    if not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled)[0] < 1e-9:
        return np.full_like(information, np.nan)
    return np.linalg.inv(scaled) / scale
