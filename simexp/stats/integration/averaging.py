"""Averaging an integrand: one engine for weights, controls and any design of points."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simexp.base.arrays import Array, Real
from simexp.base.outputs import Terms
from simexp.base.row_layout import Layout
from simexp.errors import ConfigError, StudyError
from simexp.expressions.formula import Formula
from simexp.expressions.variables import Variable, require_at_run
from simexp.stats.integration.error_bars import (
    DiagnosticSample,
    IntegralTerms,
    error_bar,
    to_tolerance,
)
from simexp.stats.integration.integral import Integral, log_density_of
from simexp.stats.integration.points import Design, Supply, average

Draw = Callable[[Supply], tuple[dict[str, Any], Array | None]]
"""Gives the variables at some points, and their log weights if they have any."""
_SUPPORT_PROBES = 512
POINTS = "How to place the points: plain, or as the integrator of that name does."


class Summands:
    """Turns points into the quantities to average, (quantities, points).

    For the integrand h and weights w, the rows are w h; then w, if there are weights; then w m for
    each control m. They are divided by constants from the first chunk, so that no square
    underflows.
    """

    def __init__(
        self, integral: Integral, draw: Draw, controls: Sequence[Formula], normalise: bool
    ) -> None:
        self._integral, self._draw, self._controls = integral, draw, controls
        self._log_weight_scale: float | None = None if normalise else 0.0
        self.log_scale: float | None = None
        self.sample = DiagnosticSample()

    def unchecked(self, supply: Supply) -> Array:
        """The first row alone, which may hold values that are not finite."""
        with np.errstate(all="ignore"):
            values, log_w = self._draw(supply)
            return self._scaled(self._integral.integrand(values, supply.size), log_w)

    def __call__(self, supply: Supply) -> Array:
        integral, size = self._integral, supply.size
        values, log_w = self._draw(supply)
        h = integral.integrand(values, size)
        weights = np.ones(())
        if log_w is not None:
            if self._log_weight_scale is None and np.isfinite(log_w.max()):
                self._log_weight_scale = float(log_w.max())
            log_w = log_w - (self._log_weight_scale or 0.0)
            h = np.where(log_w == -np.inf, -np.inf if integral.log_function else 0.0, h)
            weights = np.exp(log_w)
        main = self._scaled(h, log_w)
        if not math.isfinite(np.einsum("i->", main)):
            raise ValueError(_describe_non_finite(values, h, main))
        rows = [main] if log_w is None else [main, weights]
        for control in self._controls:
            m = np.where(weights == 0, 0.0, integral.at(control, values, size))
            if not math.isfinite(m.sum()):
                raise ValueError(_describe_non_finite(values, m, m).replace("integrand", "control"))
            rows.append(weights * m)
        stacked = main[None] if len(rows) == 1 else np.stack(rows)
        self.sample.add(stacked, None if log_w is None else weights, supply)
        return stacked

    def _scaled(self, h: Array, log_w: Array | None) -> Array:
        """w h / exp(`log_scale`). The first chunk that is not all 0 sets that scale."""
        is_log = bool(self._integral.log_function)
        if log_w is None and not is_log:
            if self.log_scale is None:
                largest = _largest(np.abs(h))
                if largest > 0:
                    self.log_scale = 0.0 if 1e-100 < largest < 1e100 else math.log(largest)
            return h * math.exp(-self.log_scale) if self.log_scale else h
        with np.errstate(all="ignore"):
            logs = h if is_log else np.log(np.abs(h))
            if log_w is not None:
                logs = logs + log_w
            if self.log_scale is None:
                largest = _largest(logs)
                if largest > -np.inf:
                    self.log_scale = largest
            sizes = np.exp(logs - (self.log_scale or 0.0))
            return sizes if is_log else sizes * np.sign(h)


def _largest(values: Array) -> float:
    return float(values.max(initial=-np.inf, where=np.isfinite(values)))


def _describe_non_finite(values: Mapping[str, Any], h: Array, main: Array) -> str:
    row = int(np.argmax(~np.isfinite(main)))
    point = ", ".join(
        f"{name} = {np.round(v[row], 8).tolist()}" for name, v in values.items() if np.ndim(v)
    )
    culprit = "the integrand times its weight" if math.isfinite(h[row]) else "the integrand"
    return f"{culprit} is {main[row]} at {point}"


@dataclass(frozen=True)
class AveragingScheme:
    """A design of points, a proposal and control variates. Most integrators are special cases."""

    points: Design = "plain"
    proposal: Mapping[str, Variable] | None = None
    self_normalised: bool = False
    controls: tuple[Formula, ...] = ()
    means: tuple[float | Formula, ...] = ()
    coefficients: tuple[float, ...] = ()
    reports_weights: bool = False

    def integrate(self, integral: Integral, rng: np.random.Generator) -> Terms:
        integral.check_proposal(self.proposal or {})
        if integral.log_density and not self.self_normalised:
            raise StudyError("an unnormalised `log_density` needs self_normalised: true")
        if self.self_normalised and any(math.isinf(b - a) for a, b in integral.bounds.values()):
            raise StudyError("an infinite range cannot be normalised")
        draw = functools.partial(integral.draw, proposal=self.proposal)
        probe = Supply(rng, 2)
        names = list(draw(probe).values)
        for control in self.controls:
            require_at_run(control, names, "control")
        integral.check_pointwise(self.controls, self.proposal)
        if self.proposal and not integral.log_density:
            self._check_support(integral, rng)
        return to_tolerance(
            integral, lambda budget: self.once(integral, draw, probe.dimension, budget, rng)
        )

    def _check_support(self, integral: Integral, rng: np.random.Generator) -> None:
        """Refuse a proposal that misses part of the integrand: no error bar would show that."""
        values = integral.draw(Supply(rng, _SUPPORT_PROBES)).values
        for name, variable in (self.proposal or {}).items():
            source = variable.laws[0].bind(values, Layout((_SUPPORT_PROBES,)))
            missed = log_density_of(source, values[name]) == -np.inf
            if missed.any() and not self.self_normalised:
                nothing = -np.inf if integral.log_function else 0
                missed &= integral.integrand(values, _SUPPORT_PROBES) != nothing
            if missed.any():
                raise StudyError(
                    f"proposal.{name} has no mass at {values[name][missed][0]}, where the "
                    "integral has"
                )

    def once(
        self, integral: Integral, draw: Draw, dimension: int, budget: int, rng: np.random.Generator
    ) -> IntegralTerms:
        """One stage's estimate: mean(w h) - b'(mean(w m) - the controls' known means).

        If self-normalised, each mean is divided by mean(w). Unless it is given, b is from the
        regression of w h on the w m.
        """
        known_means = [_known_mean(given, integral) for given in self.means]
        rows = Summands(integral, draw, self.controls, self.self_normalised)
        rows.sample.expect(self.points, dimension, budget)
        mean, covariance, df, count = average(self.points, rows, dimension, budget, rng)
        log_scale, k = rows.log_scale or 0.0, len(self.controls)
        # Each contrast is a combination of the rows; the first is for h, the rest for the
        # controls.
        contrasts = np.eye(len(mean))[[0, *range(len(mean) - k, len(mean))]]
        values = contrasts @ mean
        if self.self_normalised:
            if not mean[1] > 0:
                raise ValueError("no draw of the proposal lies in the target's support")
            values = values / mean[1]
            contrasts[:, 1] = -values  # the delta method for a ratio
            contrasts /= mean[1]
        joint, control_errors = contrasts @ covariance @ contrasts.T, values[1:] - known_means
        b = np.array(self.coefficients)
        if self.coefficients:
            b = b * math.exp(-log_scale)
        inflation: Real = 1.0
        fits_coefficients = k > 0 and not self.coefficients
        if fits_coefficients:
            if df <= k + 1:
                raise StudyError(f"{budget} draws are too few to fit {k} coefficients")
            inverse = _inverse_covariance(joint[1:, 1:], 1e-12 * np.abs(values[1:]) / count**0.5)
            b = inverse @ joint[1:, 0]
            # The variance of a regression's prediction at the controls' known means.
            inflation, df = (df + control_errors @ inverse @ control_errors) / (df - k), df - k
        combination = np.array([1, *-b])
        variance = max(combination @ joint @ combination, 0) * inflation
        terms = error_bar(
            values[0] - b @ control_errors,
            math.sqrt(variance),
            df,
            rows.sample,
            combination @ contrasts,
            log_scale + math.log(integral.volume),
            integral,
        )
        if fits_coefficients:
            for j in range(k):
                name = f"coefficient{j + 1}" if k > 1 else "coefficient"
                terms[name] = b[j] * math.exp(log_scale)
        if not (self.proposal or self.reports_weights):
            terms.pop("ess", None)
            terms.pop("pareto_k", None)
        return {**terms, "draws": count}


def _known_mean(mean: float | Formula, integral: Integral) -> float:
    if not isinstance(mean, Formula):
        return mean
    for name in mean.names:
        if name in (*integral.variables, *integral.bounds):
            raise StudyError(f"mean: {mean} may use the parameters, but not the variable {name!r}")
    require_at_run(mean, integral.parameters, "mean")
    value = np.asarray(mean.evaluate(integral.parameters), dtype=float)
    if value.size != 1 or not np.isfinite(value):
        raise StudyError(f"mean: {mean} must be one finite number, but is {value}")
    return float(value.item())


def _inverse_covariance(covariance: Array, rounding: Array) -> Array:
    """The pseudo-inverse, on the scale of correlations; 0 if an sd is no more than `rounding`."""
    sd = np.sqrt(np.diag(covariance)) + 1e-300
    if (sd > np.maximum(rounding, 1e-150)).all():
        return np.linalg.pinv(covariance / sd[:, None] / sd, 1e-12) / sd[:, None] / sd
    return np.zeros(covariance.shape)


def check_controls(
    control: tuple[Formula, ...], mean: tuple[float | Formula, ...], coefficient: tuple[float, ...]
) -> None:
    for given in mean:  # what is not read as a number would be read as a formula
        if isinstance(given, Formula) and isinstance(given.source, float):
            raise ConfigError.about("mean", given.source, "must be a number")
    if len(mean) != len(control):
        raise ConfigError.about("mean", list(mean), "must give the known mean of each control")
    if coefficient and len(coefficient) != len(control):
        raise ConfigError.about(
            "coefficient", list(coefficient), "must be one for each control, or left out"
        )
