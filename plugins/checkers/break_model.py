from __future__ import annotations

import contextlib
import dataclasses
import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
import scipy

from simexp import (
    Array,
    Chart,
    Checker,
    Columns,
    ConfigError,
    Estimate,
    Estimator,
    Layer,
    Model,
    StudyError,
    Terms,
    Traits,
    param,
    suggest,
)
from simexp.stats.simulation.checker import Alternative, chosen_model
from simexp.toolkit import (
    INNER_MODEL,
    STUDY_LEVEL,
    Fitter,
    FixedDraws,
    Statistics,
    level_of,
    mean_test,
    simulate,
    size_of_tests,
    trials,
)


@dataclass(frozen=True)
class BreakModel(Checker):
    """An active nonlinear test: searches for the parameters that most upset a prediction.

    The search runs on fixed draws, and so also finds lucky noise. The point is therefore tested
    on fresh draws. Its terms are `worst.NAME` for each parameter, `search`, and the confirmed
    prediction with its p-value.
    """

    example = "break_model({n: [3, 30]}, estimator=mean, simulations=200)"

    parameters: dict[str, tuple[float, float]] = param(
        "The model's parameters to search: name -> [low, high]."
    )
    _: KW_ONLY
    estimator: Estimator | None = param("The analysis that the prediction is about.", default=None)
    measure: Literal["coverage", "bias", "rejection_rate"] = param(
        "What is predicted of it.", default="coverage"
    )
    term: str | None = param("Its term, if it has several.", default=None)
    statistic: Statistics | None = param(
        "In place of an estimator: a statistic whose mean is predicted.", default=None
    )
    expected: float | None = param(
        "The prediction: by default the level, 0 or 1 - level for the measure. A coverage or "
        "rejection rate is a nominal one, so it also sets the level that is judged.",
        default=None,
    )
    alternative: Alternative = param("Which departures count.", default="two_sided")
    model: Model | None = param("The model; by default the study's.", default=None, **INNER_MODEL)
    simulations: int = param("Data sets at each point of the search.", default=1000, at_least=10)
    confirmations: int = param("Fresh data sets at the point found.", default=10_000, at_least=10)
    evaluations: int = param("About how many points to try.", default=300, at_least=10)
    optimiser: Literal["differential_evolution", "direct"] = param(
        "SciPy's optimiser.", default="differential_evolution"
    )

    def validate(self) -> None:
        if (self.estimator is None) == (self.statistic is None):
            raise ConfigError("needs either an `estimator` or a `statistic`")
        if self.statistic is not None and (len(self.statistic) != 1 or self.expected is None):
            raise ConfigError("must be one statistic, with its `expected` mean", "statistic")
        if not self.parameters or not all(low < high for low, high in self.parameters.values()):
            raise ConfigError("must give each parameter a rising [low, high]", "parameters")

    @property
    def _expected(self) -> float:
        own = Traits.of(self.estimator).level if self.estimator else None
        size = size_of_tests()
        usual = {"coverage": level_of(own or STUDY_LEVEL), "bias": 0.0, "rejection_rate": size}
        return usual[self.measure] if self.expected is None else self.expected

    def check(self, data: Columns, model: Model | None, rng: np.random.Generator) -> Terms:
        base = chosen_model(self.model, None, model)
        if base is not model:
            base = base.given(data)
        for name in self.parameters:
            if base.value_of(name) is None:
                raise StudyError(f"parameters.{name}: the model {base.name} has no such number")
        is_whole = [
            _takes_whole_numbers(base, name, ends) for name, ends in self.parameters.items()
        ]
        fixed = FixedDraws(rng)
        tried: dict[tuple[float, ...], Any] = {}

        def at(point: tuple[float, ...]) -> Model:
            return base.at(dict(zip(self.parameters, point, strict=True)))

        def calm(x: Array) -> float:
            point = tuple(np.where(is_whole, np.round(x), x).tolist())
            if point not in tried:
                values = np.empty(0)
                with contextlib.suppress(ConfigError):  # a corner that the model refuses
                    values = self._values(at(point), self.simulations, fixed.restart(), data)
                tried[point] = np.nanmean(values) if np.isfinite(values).sum() > 1 else np.nan
            return float(np.nan_to_num(-self._upset(tried[point]), nan=1e150))

        box = list(self.parameters.values())
        if self.optimiser == "direct":
            scipy.optimize.direct(calm, box, maxfun=self.evaluations, locally_biased=False)
        else:
            rounds = max(self.evaluations // (10 * len(box)) - 1, 1)
            scipy.optimize.differential_evolution(
                calm, box, maxiter=rounds, popsize=10, tol=0, polish=False, rng=rng
            )
        usable = {point: value for point, value in tried.items() if math.isfinite(value)}
        if not usable:
            raise ValueError("the prediction could not be evaluated anywhere in the box")
        worst = max(usable, key=lambda point: self._upset(usable[point]))
        fresh = self._values(at(worst), self.confirmations, rng, data)
        name = self.measure if self.statistic is None else next(iter(self.statistic.items))
        is_share = self.statistic is None and self.measure != "bias"
        test = mean_test(fresh, self._expected, is_share, self.alternative.replace("_", "-"))
        if failed := int(np.isnan(fresh).sum()):
            test = dataclasses.replace(
                test, warning=f"{failed} of {fresh.size} confirmations failed"
            )
        found = {f"worst.{key}": value for key, value in zip(self.parameters, worst, strict=True)}
        return {
            name: test,
            **found,
            "search": usable[worst],
            **self._charts(name, usable, worst, test),
        }

    def _upset(self, value: float) -> float:
        """How far a value departs from the prediction, in the direction that counts."""
        gap = value - self._expected
        if self.alternative == "two_sided":
            return abs(gap)
        return gap if self.alternative == "greater" else -gap

    def _values(self, model: Model, count: int, rng: np.random.Generator, data: Columns) -> Array:
        if self.statistic is not None:
            return np.concatenate(
                [self.statistic.of(b, data)[:, 0] for b in simulate(model, rng, count, data)]
            )
        assert self.estimator is not None
        level = self._expected if self.measure == "coverage" else level_of()
        found = trials(Fitter(self.estimator, data), model, {}, count, rng, data, level)
        if not found:
            return np.full(count, np.nan)
        term = self.term or ""
        if not term and len(found) == 1:
            (term,) = found
        if term not in found:
            raise StudyError(f"needs the `term` to watch; {suggest(term, found)}")
        errors, covers, p = found[term]
        rejects = np.where(np.isnan(p), np.nan, p <= self._expected)
        return {"coverage": covers, "bias": errors, "rejection_rate": rejects}[self.measure]

    def _charts(
        self,
        name: str,
        tried: dict[tuple[float, ...], float],
        worst: tuple[float, ...],
        test: Estimate,
    ) -> dict[str, Chart]:
        where = ", ".join(
            f"{key} = {value:.3g}" for key, value in zip(self.parameters, worst, strict=True)
        )
        verdict = (
            "the prediction fails there"
            if test.p_value <= size_of_tests()
            else "the prediction holds even there"
        )
        caption = (
            f"The worst point found is {where}. On fresh draws {name} is {test.estimate:.3g} "
            f"against the expected {self._expected:g}: {verdict} (p = {test.p_value:.2g})."
        )
        charts = {}
        for j, key in enumerate(self.parameters):
            layers = [
                Layer(
                    "points",
                    [point[j] for point in tried],
                    list(tried.values()),
                    label="searched",
                    muted=True,
                ),
                Layer("hline", y=self._expected, label="expected"),
                Layer("points", worst[j], test.estimate, label="confirmed"),
            ]
            charts[f"chart of {key}"] = Chart(f"{name} against {key}", layers, key, name, caption)
        return charts


def _takes_whole_numbers(model: Model, name: str, ends: tuple[float, float]) -> bool:
    """Whether a parameter is searched in whole numbers: the model demands it, or it is `n`."""
    try:
        model.at({name: math.floor(sum(ends) / 2) + 0.5})
    except ConfigError as error:
        return "whole number" in error.rule
    return name == "n"
