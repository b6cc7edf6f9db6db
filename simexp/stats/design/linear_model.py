"""The base of the models that simulate a response from a linear predictor."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.datasets import column
from simexp.base.model import Model
from simexp.base.outputs import Simulated
from simexp.base.parameters import param
from simexp.base.sampler import Sampler, chain_labels_of
from simexp.errors import ConfigError
from simexp.expressions.laws import Law
from simexp.expressions.regressors import INTERCEPT
from simexp.expressions.variables import Variable, check_order, draw_all
from simexp.stats.mcmc import marked_as_chains


@dataclass(frozen=True)
class LinearModel(Model):
    _link: ClassVar[str] = "probit"
    """The regression whose true coefficients these are, such as "probit" or "regression"."""

    n: int = param("Sample size.", at_least=1, at_most=1e9)
    coefficients: dict[str, float] = param("`intercept` or a covariate's name -> its coefficient.")
    _: KW_ONLY
    covariates: dict[str, Variable] = param(
        "Name -> distribution, formula or fixed values, as in `chain`. Standard normal if "
        "not given.",
        default={},
    )
    design_seed: int | None = param(
        "Draw the covariates once, from this seed, and keep them in every replicate.",
        default=None,
        at_least=0,
    )
    response: str = param("The response's column.", default="y")

    def validate(self) -> None:
        check_order(self._covariates, self.constants(), "covariates")
        if self.response in self._covariates:
            raise ConfigError.about("response", self.response, "is also a covariate")
        for name, variable in self.covariates.items():
            if variable.fixed is not None and variable.fixed.shape != (self.rows,):
                raise ConfigError(
                    f"lists {variable.fixed.size} values for {self.rows} rows", f"covariates.{name}"
                )
        self._refuse_coefficients_of_vectors()

    def _refuse_coefficients_of_vectors(self) -> None:
        """A vector is not a column here, so `z0` would be a new standard normal covariate."""
        constants = self.constants()
        length = max([0, *(v._longest_vector(constants) for v in self.covariates.values())])
        for name, variable in self.covariates.items():
            unstated = {f"{name}{j}" for j in range(length)} - self.covariates.keys()
            if variable.law is not None and variable.law._size:
                unstated.add(name)
            if labels := sorted(unstated & self.coefficients.keys()):
                rule = f"needs a covariate of its own for a component, as in {name}0: {name}[0]"
                raise ConfigError(rule, f"coefficients.{labels[0]}")

    @property
    def rows(self) -> int:
        return self.n

    @property
    def values_per_replicate(self) -> int:
        constants = self.constants()
        lengths = [variable._longest_vector(constants) for variable in self.covariates.values()]
        return self.rows * max([1, *lengths])

    def constants(self) -> dict[str, object]:
        """The names that the covariates' formulas may use: n, and the row's index i."""
        own = {"n": self.n, "i": np.arange(self.rows)}
        return {name: value for name, value in own.items() if name not in self._covariates}

    @cached_property
    def _covariates(self) -> dict[str, Variable]:
        unstated = [
            name for name in self.coefficients if name != INTERCEPT and name not in self.covariates
        ]
        return {**dict.fromkeys(unstated, _standard_normal()), **self.covariates}

    def _laws(self) -> list[Law | Sampler]:
        return [law for variable in self._covariates.values() for law in variable.laws]

    def _chain_labels(self) -> Array | None:
        return chain_labels_of(self._laws(), self.rows)

    @property
    def diagnoses(self) -> bool:
        return self._has_chains

    def _marked(self, columns: Columns, drawn: list[Array]) -> Columns | Simulated:
        """The columns, with chain labels and diagnostics if MCMC drew a covariate or `drawn`."""
        if not self._has_chains:
            return columns
        for name, variable in self._covariates.items():
            if name in columns and chain_labels_of(variable.laws, self.rows) is not None:
                drawn = [*drawn, columns[name]]
        return marked_as_chains(columns, self._chain_labels(), drawn)

    def draw_covariates(self, rng: np.random.Generator, size: int) -> Columns:
        """Name -> (size, rows). With `design_seed`, all replicates have the same values."""
        if self.design_seed is not None:
            rng = np.random.default_rng(self.design_seed)
        shape = (size if self.design_seed is None else 1, self.rows)
        values = draw_all(self._covariates, rng, shape, self.constants())
        columns = {name: values[name] for name in self._covariates if values[name].ndim == 2}
        return {name: np.broadcast_to(x, (size, self.rows)) for name, x in columns.items()}

    def add_predictor(self, errors: Array, columns: Columns) -> Array:
        """Adds x beta to `errors` (replicates, rows) in place, and returns them."""
        for name, coefficient in self.coefficients.items():
            errors += coefficient if name == INTERCEPT else coefficient * columns[name]
        return errors

    def truth(self) -> Mapping[str, float]:
        return {INTERCEPT: 0.0, **dict.fromkeys(self.covariates, 0.0), **self.coefficients}

    def observed_covariates(self, data: Columns) -> Columns:
        return {name: column(data, name) for name in self.coefficients if name != INTERCEPT}

    def given(self, data: Columns) -> Self:
        return self.replace(
            n=len(next(iter(data.values()))), covariates=self.observed_covariates(data)
        )


@functools.cache
def _standard_normal() -> Variable:
    return Variable("normal")
