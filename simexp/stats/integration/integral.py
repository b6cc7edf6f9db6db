"""The `integral` subject: what is to be integrated, and how its points are weighed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from simexp.base.arrays import Array, Real
from simexp.base.convert import convert
from simexp.base.parameters import param
from simexp.base.plugin import Record
from simexp.base.row_layout import Layout
from simexp.base.sampler import Sampler, Shape
from simexp.errors import ConfigError, StudyError, suggest
from simexp.expressions.formula import Formula, Values
from simexp.expressions.laws import Repeated
from simexp.expressions.variables import Variable, check_order, fitted_to, require_at_run
from simexp.stats.draws import open_uniforms, square_root
from simexp.stats.integration.points import Points, Supply
from simexp.stats.integration.pointwise import (
    Recording,
    refuse_mixing,
    require_pointwise,
    without_overflow,
)

DRAWS = 100_000
CAP = 10**8
_PROBES = 16
_LONGEST_VECTOR = 2000


@dataclass(frozen=True)
class Tolerance(Record):
    """The half-width of the 95% interval at which to stop. Meeting either is enough."""

    shorthand = "absolute"
    absolute: float = param("In the integral's units.", default=0.0, at_least=0)
    relative: float = param("As a share of the integral.", default=0.0, at_least=0)

    def validate(self) -> None:
        if not (self.absolute or self.relative):
            raise ConfigError("needs `absolute` or `relative` above 0")


@dataclass(frozen=True)
class Correlation(Record):
    """A correlation matrix of a common pattern."""

    structure: Literal["exchangeable", "ar1"] = param("rho everywhere, or rho^distance.")
    size: int = param("Its dimension.", at_least=1, at_most=1000)
    rho: float = param("The correlation.", above=-1, below=1)

    @property
    def matrix(self) -> Array:
        distance = np.abs(np.subtract.outer(np.arange(self.size), np.arange(self.size)))
        return self.rho ** (distance if self.structure == "ar1" else np.minimum(distance, 1))


@lru_cache(maxsize=256)
def span_of(low: float, high: float) -> Sampler:
    """The sampler for a range of integration: uniform, or Cauchy if an end is infinite."""
    if math.isfinite(high - low):
        return convert(Sampler, {"name": "uniform", "low": low, "high": high})
    return _Unbounded(low, high)


@dataclass(frozen=True)
class _Unbounded(Sampler):
    """A Cauchy distribution, or half of one from a finite end."""

    low: float
    high: float

    @property
    def _centre(self) -> float:
        return next((end for end in (self.low, self.high) if math.isfinite(end)), 0.0)

    @property
    def _angles(self) -> tuple[float, float]:
        return math.atan(self.low - self._centre), math.atan(self.high - self._centre)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return self.quantile_at(open_uniforms(rng, size))

    def quantile_at(self, u: Real) -> Array:
        first, last = self._angles
        angle = (last - first) * np.asarray(u)
        x = self._centre + np.tan(first + angle)
        if math.isfinite(self.low):
            return np.asarray(x)
        with np.errstate(divide="ignore"):  # adding so small an angle to -pi/2 loses its digits
            return np.where(angle < 1e-9, self._centre - 1 / angle, x)

    def upper_quantile_at(self, u: Real) -> Array:
        first, last = self._angles
        if math.isfinite(self.high):
            return np.asarray(self.high - np.tan((last - first) * np.asarray(u)))
        return np.asarray(self._centre + 1 / np.tan((last - first) * np.asarray(u)))

    def log_density_at(self, x: Real) -> Array:
        return -np.log1p((x - self._centre) ** 2) - math.log(self._angles[1] - self._angles[0])


class Drawn(NamedTuple):
    values: dict[str, Any]
    log_weight: Array | None
    """log(target / proposal density), (points,); None where they are the same."""


@dataclass(frozen=True)
class Integral(Record):
    """The expectation of a function, a definite integral, or a normal rectangle's probability."""

    function: Formula | None = param("The integrand.", default=None)
    variables: dict[str, Variable] = param(
        "Name -> distribution or formula, as in `chain`.", default={}
    )
    bounds: dict[str, tuple[float, float]] = param(
        "Name -> [low, high], to integrate over plainly. Ends may be infinite.",
        default={},
        infinite=True,
    )
    parameters: dict[str, float] = param("Constants for the formulas.", default={})
    log_function: Formula | None = param(
        "The integrand's log, in place of `function`. It adds the term `log_integral`.",
        default=None,
    )
    log_density: Formula | None = param(
        "An unnormalised target for the proposal's variables, in place of `variables`.",
        default=None,
    )
    mean: Real = param("For a normal rectangle: the mean.", default=0.0)
    covariance: Array | Correlation | None = param(
        "For a normal rectangle: the covariance matrix, or a pattern.", default=None
    )
    lower: Real = param("The rectangle's lower ends.", default=-math.inf, infinite=True)
    upper: Real = param("The rectangle's upper ends.", default=math.inf, infinite=True)
    draws: int | None = param(
        "Evaluations for each integrator (100,000), or with `tolerance` the cap (10^8).",
        default=None,
        at_least=2,
        at_most=1e13,
    )
    tolerance: Tolerance | None = param("Draw until the error is this small.", default=None)
    exact: Formula | None = param(
        "The true value: a number or a formula of the parameters.", default=None
    )

    def validate(self) -> None:
        integrands = [self.function, self.log_function, self.covariance]
        if sum(given is not None for given in integrands) != 1:
            raise ConfigError("needs just one of `function`, `log_function` and `covariance`")
        if self.exact:
            self.exact.require(self.parameters, "exact")
        if self.matrix is not None:
            self._validate_rectangle(len(square_root(self.matrix)))
            return
        if np.any(self.mean) or np.isfinite(self.lower).any() or np.isfinite(self.upper).any():
            raise ConfigError(
                "`mean`, `lower` and `upper` go with `covariance`; for limits use `bounds`"
            )
        is_random = bool(self.bounds) or any(v.laws for v in self.variables.values())
        if bool(self.log_density) == is_random:
            raise ConfigError("needs random `variables` or `bounds`, or else a `log_density`")
        for name, (low, high) in self.bounds.items():
            if not low < high or name in self.parameters:
                raise ConfigError.about(
                    f"bounds.{name}", [low, high], "must rise, and not be a parameter"
                )
        if not self.log_density:
            constants = {
                **self.parameters,
                **{name: span_of(*ends).quantile_at(0.5) for name, ends in self.bounds.items()},
            }
            check_order(self.variables, constants, "variables")
            for name, variable in self.variables.items():
                if variable._longest_vector(self.parameters) > _LONGEST_VECTOR:
                    rule = f"must be at most {_LONGEST_VECTOR:,} in an integral"
                    raise ConfigError(rule, f"variables.{name}.size")
            key = "function" if self.function else "log_function"
            getattr(self, key).require([*constants, *self.variables], key)

    def _validate_rectangle(self, size: int) -> None:
        if self.variables or self.bounds or self.log_density:
            raise ConfigError("a normal rectangle takes no `variables`, `bounds` or `log_density`")
        for key in ("mean", "lower", "upper"):
            if np.shape(getattr(self, key)) not in ((), (size,)):
                raise ConfigError.about(key, getattr(self, key), f"must be one number or {size}")
        if not np.all(np.less(self.lower, self.upper)):
            raise ConfigError.about("upper", self.upper, "must be above lower")

    @property
    def content(self) -> Self:
        """What an integrator is given: the integral itself."""
        return self

    @property
    def matrix(self) -> Array | None:
        """The covariance, written out."""
        if isinstance(self.covariance, Correlation):
            return self.covariance.matrix
        return self.covariance

    @property
    def budget(self) -> int:
        """The most draws that an integrator may use."""
        return self.draws or (CAP if self.tolerance else DRAWS)

    @property
    def volume(self) -> float:
        """Of the finite `bounds`, over which points are uniform."""
        widths = [high - low for low, high in self.bounds.values()]
        return math.prod(width for width in widths if math.isfinite(width))

    def truth(self) -> dict[str, float]:
        """The exact value of each term, if `exact` states it."""
        if self.exact is None:
            return {}
        exact = float(self.exact.evaluate(self.parameters))
        truth = {"integral": exact}
        if self.log_function and exact > 0:
            truth["log_integral"] = math.log(exact)
        return truth

    @cached_property
    def _steps(self) -> dict[str, Variable]:
        if self.covariance is None:
            return self.variables
        normal = {"name": "multivariate_normal", "mean": self.mean, "covariance": self.matrix}
        return {"y": Variable(normal)}

    def check_proposal(self, proposal: Mapping[str, Variable]) -> None:
        """Refuse a proposal for an unknown variable, or one that uses a name not yet drawn."""
        known = [*self.bounds, *self._steps]
        if self.log_density and not proposal:
            raise StudyError(
                "an unnormalised `log_density` needs `importance` with self_normalised"
            )
        earlier = list(self.parameters)
        for name, variable in proposal.items():
            if not self.log_density and name not in known:
                raise StudyError(f"proposal.{name} is not a variable; {suggest(name, known)}")
            if variable.law is None or (name in self._steps and self._steps[name].law is None):
                raise StudyError(f"proposal.{name} and its variable must each be one distribution")
            if self.log_density:
                require_at_run(variable, earlier, f"proposal.{name}")
                earlier.append(name)
            else:
                before = known[: known.index(name)]
                require_at_run(variable, [*earlier, *before], f"proposal.{name}")
        if self.log_density:
            for key in ("log_density", "function", "log_function"):
                if formula := getattr(self, key):
                    require_at_run(formula, earlier, f"integral.{key}")

    def check_pointwise(
        self, others: Sequence[Formula] = (), proposal: Mapping[str, Variable] | None = None
    ) -> None:
        """Refuse any formula, of the integral's or among `others`, that mixes the draws."""
        if self.covariance is not None and not others:
            return
        supply = Recording(np.random.default_rng(0), _PROBES)
        values = self.draw(supply, proposal).values
        formulas = [*others, self.function, self.log_function, self.log_density]
        for formula in filter(None, formulas):
            require_pointwise(formula, values, _PROBES, keepdims=False)
        draws = iter(supply.draws[len(self.bounds) :])
        for variable in self._steps.values():
            own = {f"_{k}": next(draws) for k in range(len(variable.laws))}
            for formula in variable.formulas:
                known = {**values, **own} if formula is variable.formula else values
                require_pointwise(formula, known, _PROBES, keepdims=True)

    def draw(self, supply: Supply, proposal: Mapping[str, Variable] | None = None) -> Drawn:
        """The variables, with those in `proposal` drawn from it in place of their own law."""
        proposal = proposal or {}
        values: dict[str, Any] = dict(self.parameters)
        logs, layout = [], Layout((supply.size,))

        def from_proposal(name: str) -> None:
            source = proposal[name].laws[0].bind(values, layout)
            values[name] = supply.take(source)
            logs.append(-log_density_of(source, values[name]))

        for name, (low, high) in self.bounds.items():
            span, is_finite = span_of(low, high), math.isfinite(high - low)
            if name in proposal:
                from_proposal(name)
                _require_dimension(name, span, supply.taken[-1])
                inside = (low <= values[name]) & (values[name] <= high)
                log_uniform = -math.log(high - low) if is_finite else 0
                logs.append(np.where(inside, log_uniform, -np.inf))
            else:
                values[name] = supply.take(span)
                if not is_finite:
                    logs.append(-span.log_density_at(values[name]))
        for name, variable in self._steps.items():
            if name in proposal:
                target = variable.laws[0].bind(values, layout)
                from_proposal(name)
                _require_dimension(name, target, supply.taken[-1])
                if target.discrete != supply.taken[-1].discrete:
                    raise StudyError(
                        f"proposal.{name} and its variable must both be discrete or both not"
                    )
                logs.append(log_density_of(target, values[name]))
            else:
                draws = [supply.take(law.bind(values, layout)) for law in variable.laws]
                value = variable.combine(draws, values, layout)
                values[name] = fitted_to(value, layout.shape, variable)
        if self.log_density:
            for name in proposal:
                from_proposal(name)
            log_target = self.at(self.log_density, values, supply.size)
            logs.append(np.nan_to_num(log_target, nan=-np.inf, neginf=-np.inf))
        return Drawn(values, np.asarray(sum(logs)) if logs else None)

    def sample(self, rng: np.random.Generator, size: int, points: Array | None = None) -> Array:
        """`size` values whose expectation is the integral: all that a simple integrator needs.

        They come from `rng`, or from `points` of shape (size, `dimension`) in the unit cube.
        """
        self.check_proposal({})
        if not self.__dict__.get("_is_pointwise"):
            self.check_pointwise()
            self.__dict__["_is_pointwise"] = True
        values, log_weight = self.draw(Supply(rng, size) if points is None else Points(points))
        h = self.integrand(values, size)
        weight = self.volume * (1.0 if log_weight is None else np.exp(log_weight))
        return weight * (np.exp(h) if self.log_function else h)

    @cached_property
    def dimension(self) -> int:
        """How many uniforms a point takes."""
        probe = Supply(np.random.default_rng(0), 2)
        self.draw(probe)
        return probe.dimension

    def integrand(self, values: Values, size: int) -> Array:
        """`function` or `log_function` at the points, or the rectangle's indicator; (size,)."""
        if formula := self.function or self.log_function:
            return self.at(formula, values, size)
        return ((self.lower <= values["y"]) & (values["y"] <= self.upper)).all(axis=1).astype(float)

    @staticmethod
    def at(formula: Formula, values: Values, size: int) -> Array:
        """A formula's value at each of `size` points."""
        refuse_mixing(formula, values)
        result = np.asarray(without_overflow(formula, values, size), dtype=float)
        if result.shape != (size,) and (result.ndim or callable(formula.source)):
            raise StudyError(
                f"{formula} must give one number for each point: shape ({size},), not "
                f"{result.shape}"
            )
        return result if result.ndim else np.full(size, result)


def _require_dimension(name: str, target: Sampler, proposal: Sampler) -> None:
    has_size = isinstance(target, Repeated) or isinstance(proposal, Repeated)
    if has_size and target.dimension != proposal.dimension:
        wanted = f"a vector of {target.dimension}" if target.dimension else "one number"
        raise StudyError(f"proposal.{name} must draw {wanted}, as its variable does")


def log_density_of(sampler: Sampler, x: Array) -> Array:
    """The sampler's log density, or an error that says it has none."""
    if not sampler.knows("log_density_at"):
        raise StudyError(f"weights need a density, which the sampler {sampler.name} lacks")
    return sampler.log_density_at(x)
