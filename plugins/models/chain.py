from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

import simexp
from simexp import (
    Array,
    Columns,
    ConfigError,
    Formula,
    Model,
    Sampler,
    Simulated,
    StudyError,
    param,
    suggest,
)
from simexp.toolkit import Variable, chain_labels_of, check_order, draw_all, marked_as_chains


@dataclass(frozen=True)
class Chain(Model):
    """Variables defined in order, by distributions and formulas of the ones before.

    Formulas may use the parameters, the sample size `n` and the row number `i` (from 0). The
    parameters are the true values of the terms of the same names, unless a built-in estimator
    finds that it aims at something else.
    """

    example = "chain(100, {x: normal(0, 1), y: normal(b * x, 1)}, {b: 2})"

    n: int = param("Units in a data set, before any selection.", at_least=1, at_most=1e9)
    variables: dict[str, Variable] = param("Name -> distribution, formula or fixed values.")
    parameters: dict[str, float] = param("Name -> value.", default={})
    latent: tuple[str, ...] = param("Variables that methods do not see.", default=())
    select: Formula | None = param("The probability that a unit is observed at all.", default=None)
    blank: dict[str, Formula] = param("Variable -> the probability that it is missing.", default={})
    covariates: tuple[str, ...] | None = param(
        "Variables held at their observed values when simulating for a data set. By default, "
        "those that others use and that no parameter affects.",
        default=None,
    )

    def validate(self) -> None:
        check_order(self.variables, self._constants, "variables")
        known = [*self._constants, *self.variables]
        if self.select:
            self.select.require(known, "select")
        for key, names in (
            ("latent", self.latent),
            ("blank", self.blank),
            ("covariates", self.covariates or ()),
        ):
            for name in names:
                if name not in self.variables:
                    hint = suggest(name, self.variables)
                    raise ConfigError.about(key, name, f"is not a variable; {hint}")
        for name, formula in self.blank.items():
            formula.require(known, f"blank.{name}")
        for name, variable in self.variables.items():
            if variable.fixed is not None and variable.fixed.shape != (self.n,):
                raise ConfigError(
                    f"lists {variable.fixed.size} values, but n is {self.n}", f"variables.{name}"
                )
        if not self.variables.keys() - set(self.latent):
            raise ConfigError("needs one that is not latent", "variables")

    @property
    def _constants(self) -> dict[str, Any]:
        own = {"n": self.n, "i": np.arange(self.n)}
        return {**{k: v for k, v in own.items() if k not in self.variables}, **self.parameters}

    def simulate_block(self, rng: np.random.Generator, size: int) -> Simulated:
        shape = (size, self.n)
        values = draw_all(self.variables, rng, shape, self._constants)

        def happens(key: str, probability: Formula) -> Array:
            p = probability.evaluate(values)
            if not (np.min(p) >= 0 and np.max(p) <= 1):
                raise ValueError(
                    f"{key} must be a probability, but runs from {np.min(p):.3g} to {np.max(p):.3g}"
                )
            return rng.random(shape) < p

        keep = happens("select", self.select) if self.select else None
        missing = {name: happens(f"blank.{name}", self.blank[name]) for name in sorted(self.blank)}
        columns: Columns = {}
        for name in self.variables:
            if name in self.latent:
                continue
            for label, x in _components(name, values[name]).items():
                columns[label] = np.where(missing[name], np.nan, x) if name in missing else x
        if not self._has_chains:
            return Simulated(columns, keep=keep)
        drawn = [
            component
            for name, variable in self.variables.items()
            if chain_labels_of(variable.laws, self.n) is not None
            for component in np.moveaxis(np.atleast_3d(values[name]), -1, 0)
        ]
        return marked_as_chains(columns, self._chain_labels(), drawn, keep)

    def _chain_labels(self) -> Array | None:
        return chain_labels_of([law for v in self.variables.values() for law in v.laws], self.n)

    @property
    def diagnoses(self) -> bool:
        return self._has_chains

    @property
    def _population(self) -> Model | None:
        has_fixed = any(variable.fixed is not None for variable in self.variables.values())
        return self.replace(select=None, blank={}, n=self.n if has_fixed else min(self.n, 2**16))

    def truth(self) -> Mapping[str, float]:
        return self.parameters

    def marginal(self, column: str | None) -> Sampler | None:
        """In the population, before selection and blanking."""
        seen = [name for name in self.variables if name not in self.latent]
        variable = self.variables.get(column or (seen[0] if len(seen) == 1 else ""))
        if (
            variable is None
            or variable.law is None
            or any(map(variable.uses, (*self.variables, "i")))
        ):
            return None
        return variable.law.bind(self._constants)

    def given(self, data: Columns) -> Self:
        names = self.covariates
        if names is None:
            affected = list(self.parameters)
            for name, variable in self.variables.items():
                if any(variable.uses(other) for other in affected):
                    affected.append(name)
            used = [k for k in self.variables if any(v.uses(k) for v in self.variables.values())]
            names = tuple(
                k for k in used if k not in affected and k not in self.latent and k in data
            )
        if self.select and names:
            raise StudyError("covariates cannot be held fixed under `select`; set covariates to []")
        if self.select:
            return self
        fixed = {name: simexp.column(data, name) for name in names}
        return self.replace(n=len(next(iter(data.values()))), variables={**self.variables, **fixed})


def _components(name: str, x: Array) -> Columns:
    """A vector's components are the columns `name0`, `name1`, ..."""
    if x.ndim == 2:
        return {name: x}
    return {f"{name}{j}": x[..., j] for j in range(x.shape[2])}
