"""Draws of unobserved variables that stay fixed while their parameters move."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import scipy

from simexp import (
    Array,
    Columns,
    ConfigError,
    Formula,
    Model,
    Real,
    Sampler,
    StudyError,
    Terms,
    param,
)
from simexp.plugins.estimators.panel_probit import pooled_start
from simexp.stats.regression.estimator import RegressionEstimator
from simexp.toolkit import (
    FixedDraws,
    Free,
    Maximum,
    Space,
    Variable,
    design_matrix,
    draw_all,
    formula_inputs,
    inverse_information,
    maximise,
    maximise_if_smooth,
    open_uniforms,
    require_at_run,
    rows_in,
    sandwich,
    slopes_of,
    true_values,
)

_KNOTS = 400


class ByQuantiles:
    """Draws latent variables by inversion of fixed uniforms, so that they follow the parameters.

    A rejection sampler would use other random numbers whenever its parameters moved.
    """

    def __init__(
        self, latent: Mapping[str, Variable], shape: tuple[int, int], rng: np.random.Generator
    ) -> None:
        self._latent, self._shape = latent, shape
        self._shares = {
            name: [_Shares(open_uniforms(rng, shape)) for _ in variable.laws]
            for name, variable in latent.items()
        }

    @staticmethod
    def can_draw(latent: Mapping[str, Variable], values: Mapping[str, object]) -> bool:
        """Whether every law is univariate, independent and has a quantile function."""
        laws = [law for variable in latent.values() for law in variable.laws]
        if not laws or any(law._size for law in laws):
            return False
        samplers = [law.bind(values) for law in laws]
        return all(s.knows("quantile_at") and s.independent and not s.dimension for s in samplers)

    def draw(self, constants: Mapping[str, Real]) -> dict[str, Real]:
        """The constants and every variable."""
        values = dict(constants)
        for name, variable in self._latent.items():
            pairs = zip(variable.laws, self._shares[name], strict=True)
            draws = [shares.quantiles(law.bind(values)) for law, shares in pairs]
            values[name] = np.broadcast_to(variable.combine(draws, values), self._shape)
        return values


class _Shares:
    def __init__(self, shares: Array) -> None:
        self._shares = shares
        scores = scipy.special.ndtri(shares)
        knots, width = np.linspace(scores.min(), scores.max() + 1e-9, _KNOTS, retstep=True)
        self._knots = scipy.special.ndtr(knots)
        self._fractions, cells = np.modf((scores - knots[0]) / width)
        self._cells = np.minimum(cells.astype(np.intp), _KNOTS - 2)

    def quantiles(self, sampler: Sampler) -> Array:
        """The quantiles at these uniforms. For a law that all rows share they are interpolated in
        a table, or looked up exactly if it is discrete.
        """
        if np.size(sampler.quantile_at(np.array(0.5))) > 1:
            return np.asarray(sampler.quantile_at(self._shares))
        table = np.asarray(sampler.quantile_at(self._knots), dtype=float)
        below, above = table[self._cells], table[self._cells + 1]
        if not (table == np.round(table)).all() and np.diff(table).all():
            return np.asarray(below + self._fractions * (above - below))
        is_open = below != above
        below[is_open] = sampler.quantile_at(self._shares[is_open])
        return np.asarray(below)


@dataclass(frozen=True)
class SimulatedLikelihood(RegressionEstimator):
    """Maximum simulated likelihood: of a binary probit, or of your own `likelihood`.

    Draws differ across observations and stay fixed across parameters. The log of a simulated
    likelihood is biased down, so the estimates have a bias of order 1 / draws.
    """

    example = "simulated_likelihood(y, [x], draws=50)"
    example_study: ClassVar[Mapping[str, object]] = {"model": "probit(200, {intercept: 0.3, x: 1})"}

    draws: int = param("Draws for each observation.", default=100, at_least=1)
    simulator: Literal["smooth", "frequency"] = param(
        "For the probit: smooth draws half of the error's variance and integrates the rest; "
        "frequency counts. With your own likelihood, frequency says that it is a step function.",
        default="smooth",
    )
    likelihood: Formula | None = param(
        "An observation's likelihood given its draws, as a formula of columns, `latent` variables "
        "and parameters. A function may also ask for `data`, `draws` and `rng`, and may give "
        "shape (rows, draws) or (rows,).",
        default=None,
    )
    latent: dict[str, Variable] = param("Its unobserved variables, as in `chain`.", default={})
    parameters: dict[str, Free] = param(
        "Its parameters: name -> start, or {start, low, high}.", default={}
    )

    def validate(self) -> None:
        super().validate()
        if bool(self.likelihood) != bool(self.parameters) or (self.latent and not self.likelihood):
            raise ConfigError("`likelihood` and `parameters` go together")

    def estimate(self, data: Columns, rng: np.random.Generator) -> Terms:
        if self.likelihood is None:
            return self._probit(data, rng)
        return self._own(self.likelihood, data, rng)

    def _probit(self, data: Columns, rng: np.random.Generator) -> Terms:
        """Simulates each row's likelihood Phi(v), v = (2y - 1) x beta, from normal noise e.

        It is the mean of Phi(sqrt(2) v + e), or the share with e < v. e is (rows, draws).
        """
        y, x, _ = design_matrix(data, self.response, self.names(data), self.intercept)
        space = Space(pooled_start(y, x, self.term_names(data)))
        signed, noise = x * (2 * y - 1)[:, None], rng.standard_normal((len(y), self.draws))
        if self.simulator == "smooth":

            def each(beta: Array) -> Array:
                index = math.sqrt(2) * (signed @ beta)[:, None]
                return np.log(scipy.special.ndtr(index + noise).mean(axis=1))

            found = maximise(each, space)
            return found.terms(space, sandwich(each, space, found))

        def shares(beta: Array) -> Array:
            return (noise < (signed @ beta)[:, None]).mean(axis=1)

        found = maximise(
            lambda beta: np.log(np.maximum(shares(beta), 0.5 / self.draws)), space, "steps"
        )
        # A step function has no curvature of its own, so use the exact probit's at this fit.
        index = x @ found.theta
        weights = np.exp(
            -index * index - scipy.special.log_ndtr(index) - scipy.special.log_ndtr(-index)
        ) / (2 * np.pi)
        covariance = inverse_information(x.T * weights @ x) * (1 + 1 / self.draws)
        zeros = int((shares(found.theta) == 0).sum())
        warning = None
        if zeros:
            warning = (
                f"{zeros} observations have a simulated probability of 0, counted as half a draw"
            )
        return {**found.terms(space, covariance, warning), "zero_probabilities": zeros}

    def _own(self, likelihood: Formula, data: Columns, rng: np.random.Generator) -> Terms:
        space, fixed, n = Space(self.parameters), FixedDraws(rng), rows_in(data)
        columns = {name: values[:, None] for name, values in data.items()}
        for name, variable in self.latent.items():
            require_at_run(variable, [*columns, *space.names, *self.latent], f"latent.{name}")

        by_quantiles: ByQuantiles | None = None

        def latent_at(theta: Array, stream: np.random.Generator) -> dict[str, Real]:
            constants = columns | space.named(theta)
            if by_quantiles:
                return by_quantiles.draw(constants)
            return draw_all(self.latent, stream, (n, self.draws), constants)

        def by_draw(theta: Array) -> Array:
            """(rows, draws), or (rows, 1) if the likelihood takes its own mean."""
            stream = fixed.restart()
            try:
                values = latent_at(theta, stream)
            except ConfigError:
                return np.zeros((n, 1))
            others = {
                "data": data,
                "draws": self.draws,
                "rng": stream,
                **{k: v for k, v in values.items() if k not in columns},
            }
            found = np.asarray(likelihood.evaluate(formula_inputs(likelihood, columns, others)))
            if found.shape[:1] != (n,) or found.ndim > 2:
                raise StudyError(
                    f"the likelihood must have shape ({n},) or ({n}, draws), not {found.shape}"
                )
            return found.reshape(n, -1)

        def each(theta: Array) -> Array:
            return np.log(by_draw(theta).mean(axis=1))

        if self.simulator == "smooth":
            found = maximise_if_smooth(each, space)
            is_rough = found is None and math.isfinite(each(space.start).sum())
            if is_rough and ByQuantiles.can_draw(
                self.latent, latent_at(space.start, fixed.restart())
            ):
                by_quantiles = ByQuantiles(self.latent, (n, self.draws), rng)
            found = found or maximise(each, space, "smooth", rng)
            covariance = sandwich(each, space, found)
        else:
            found = maximise(each, space, "steps")
            covariance = found.covariance * (1 + 1 / self.draws)
        return found.terms(space, covariance, _bias_warning(by_draw, space, found, covariance))

    def truth(self, model: Model) -> Mapping[str, float]:
        if self.likelihood is None:
            return self._coefficients(model, "probit")
        return true_values(model, self.parameters)


def _bias_warning(
    by_draw: Callable[[Array], Array], space: Space, found: Maximum, covariance: Array
) -> str | None:
    """The log of a mean of R draws is too low by a term in 1 / R. So the estimates' bias is about
    as large as the shift that half the draws would bring.
    """

    def shortfall(theta: Array) -> Array:
        values = by_draw(theta)
        relative = values / values.mean(axis=1, keepdims=True)
        count = values.shape[1]
        sums = np.cumsum(np.hstack([relative, relative]), axis=1)  # for each run that wraps around
        halves = (sums[:, count // 2 : count // 2 + count] - sums[:, :count]) / (count // 2)
        return np.asarray(np.log(np.where(halves > 1e-12, halves, 0.01)).mean(axis=1).sum())

    if by_draw(found.theta).shape[1] < 2:
        return None
    with np.errstate(all="ignore"):
        bias = found.covariance @ slopes_of(shortfall, space, found, 1.0)
        sizes = np.nan_to_num(np.abs(bias) / np.sqrt(np.diag(covariance)))
    if sizes.max() < 0.3:
        return None
    name = space.names[int(sizes.argmax())]
    return f"the draws are too few: they bias {name} by a good part of its standard error, or more"
