"""The `chain` model: variables defined in order, with optional groups, selection and blanks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, cast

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
from simexp.base.row_layout import Layout
from simexp.stats.design.nesting import MAX_ROWS, Group, Nest, check_names, lists_each
from simexp.stats.design.observed import (
    Grouping,
    components,
    is_observed,
    listed,
    observed_values,
    refuse_informative_sizes,
    refuse_lost_dependence,
    usual_covariates,
)
from simexp.toolkit import Variable, chain_labels_of, check_order, draw_all, marked_as_chains

_POPULATION_ROWS = 2**16


def _check_groups(nest: Nest, n: int | None, rows: Mapping[str, Variable]) -> list[str]:
    """Refuse invalid groups. Returns the names that the rows may use beside the parameters."""
    outer = check_names(nest.groups, nest.splits, rows, nest.parameters)
    of_groups = {split.key: split.parts for split in nest.splits}
    for level, group in nest.groups.items():
        for name, variable in group.variables.items():
            of_groups[f"groups.{level}.variables.{name}"] = variable
    for key, variable in of_groups.items():
        if _is_markov(variable):
            raise ConfigError("cannot come from Markov chains, which run along the rows", key)
    if not nest.typical[0]:
        raise ConfigError("leave almost every data set without rows", "groups")
    if n is not None and n != nest.fixed_rows:
        found = f"give {nest.fixed_rows:,} rows" if nest.fixed_rows else "vary in size"
        raise ConfigError.about("n", n, f"contradicts the groups, which {found}; leave it out")
    return outer


def _check_rows(variables: Mapping[str, Variable], rows: int | None, longest_vector: int) -> None:
    """Refuse variables that do not fit the number of `rows`, which is None if it is drawn."""
    for name, variable in variables.items():
        key = f"variables.{name}"
        if rows is None and variable.fixed is not None:
            raise ConfigError("cannot be a list, as the number of rows is drawn", key)
        if rows is None and _is_markov(variable):
            raise ConfigError("cannot come from Markov chains, as the number of rows is drawn", key)
        if rows and variable.fixed is not None and not lists_each(variable.fixed, rows):
            raise ConfigError(f"lists {variable.fixed.size} values, but n is {rows}", key)
    if rows and rows * longest_vector > MAX_ROWS:
        rule = f"{rows:,} vectors of size {longest_vector:,} are more than {MAX_ROWS:,} values"
        raise ConfigError(rule, "variables")


def _is_markov(variable: Variable) -> bool:
    return chain_labels_of(variable.laws, 1) is not None


@dataclass(frozen=True)
class Chain(Model):
    """Variables defined in order, by distributions and formulas of the ones before.

    Formulas may use the parameters, the sample size `n` and the row number `i` (from 0). The
    parameters are the true values of the terms of the same names, unless a built-in estimator
    finds that it aims at something else. With `groups`, the rows come in clusters that have
    variables of their own.
    """

    example = "chain(100, {x: normal(0, 1), y: normal(b * x, 1)}, {b: 2})"

    n: int | None = param(
        "Units in a data set, before any selection. With `groups` it follows from them.",
        default=None,
        at_least=1,
        at_most=1e9,
    )
    variables: dict[str, Variable] = param(
        "Name -> distribution, formula or fixed values.", default={}
    )
    parameters: dict[str, float] = param("Name -> value.", default={})
    latent: tuple[str, ...] = param("Variables that methods do not see.", default=())
    select: Formula | None = param("The probability that a unit is observed at all.", default=None)
    blank: dict[str, Formula] = param("Variable -> the probability that it is missing.", default={})
    covariates: tuple[str, ...] | None = param(
        "Variables held at their observed values when simulating for a data set. By default, "
        "those that others use and that no parameter affects.",
        default=None,
    )
    groups: dict[str, Group] = param(
        "Name -> a level of groups, outermost first; each nests in the one before.", default={}
    )

    @classmethod
    def _also_required(cls, given: Mapping[str, object]) -> tuple[str, ...]:
        return () if given.get("groups") else ("n",)

    def validate(self) -> None:
        if self.n is None and not self.groups:
            raise ConfigError("is required by chain, unless it has `groups`", "n")
        outer = _check_groups(self._nest, self.n, self.variables) if self.groups else []
        check_order(self.variables, self._constants, "variables", outer)
        known = [*self._constants, *outer, *self.variables]
        if self.select:
            self.select.require(known, "select")
        for key, names, allowed in (
            ("latent", self.latent, self._names),
            ("blank", self.blank, self._names),
            ("covariates", self.covariates or (), self._all_variables),
        ):
            for name in names:
                if name not in allowed:
                    hint = suggest(name, allowed)
                    raise ConfigError.about(key, name, f"is not a variable; {hint}")
        for name, formula in self.blank.items():
            formula.require(known, f"blank.{name}")
        _check_rows(self.variables, self._rows, self._longest_vector)
        if not self._seen:
            raise ConfigError("needs one that is not latent", "variables")

    @cached_property
    def _nest(self) -> Nest:
        return Nest(self.groups, self.variables, self.parameters, {})

    @property
    def _rows(self) -> int | None:
        """The number of rows; None where the groups' sizes are drawn."""
        return self._nest.fixed_rows if self.groups else self.n

    @property
    def _all_variables(self) -> dict[str, Variable]:
        return {**self._nest.variables, **self.variables} if self.groups else self.variables

    @property
    def _names(self) -> list[str]:
        """The names of the groups and of all variables, in the order of the columns."""
        return [*self.groups, *self._all_variables]

    @property
    def _seen(self) -> list[str]:
        return [name for name in self._names if name not in self.latent]

    @property
    def _constants(self) -> dict[str, Any]:
        """The parameters, with `n` and `i` unless there are groups, whose levels have their own."""
        if self.groups or self.n is None:
            return dict(self.parameters)
        own = {"n": self.n, "i": np.arange(self.n)}
        return {**{k: v for k, v in own.items() if k not in self.variables}, **self.parameters}

    @cached_property
    def _longest_vector(self) -> int:
        """The length of the longest vector that is drawn by `size`; 0 if there is none."""
        constants = self._constants
        return max((v._longest_vector(constants) for v in self._all_variables.values()), default=0)

    @property
    def values_per_replicate(self) -> int:
        rows = max(self._nest.typical) if self.groups else super().values_per_replicate
        return rows * max(self._longest_vector, 1)

    def _start(self, rng: np.random.Generator, size: int) -> tuple[Layout, dict[str, Any]]:
        """A block's layout of rows, and the values that the rows' variables may use."""
        if not self.groups:
            return Layout((size, self.n or 0)), self._constants
        users: list[Variable | Formula] = [*self.variables.values(), *self.blank.values()]
        if self.select:
            users.append(self.select)
        used = [name for name in self._names if any(user.uses(name) for user in users)]
        layout, values = self._nest.draw(rng, size, {*used, *self._seen})
        return layout, {**self._nest.own_values(layout, users), **values}

    def simulate_block(self, rng: np.random.Generator, size: int) -> Simulated:
        layout, known = self._start(rng, size)
        values = draw_all(self.variables, rng, layout, known)

        def happens(key: str, probability: Formula) -> Array:
            p = probability._for_rows(values, layout)
            if layout.is_vector(p):
                raise StudyError(f"{key} must be one probability for each row, not a vector")
            if not (np.min(p) >= 0 and np.max(p) <= 1):
                raise ValueError(
                    f"{key} must be a probability, but runs from {np.min(p):.3g} to {np.max(p):.3g}"
                )
            return rng.random(layout.shape) < p

        keep = layout.padded(happens("select", self.select)) if self.select else layout.keep
        missing = {name: happens(f"blank.{name}", self.blank[name]) for name in sorted(self.blank)}
        columns: Columns = {}
        for name in self._seen:
            for label, x in components(name, values[name]).items():
                if label in columns and self._longest_vector:
                    raise StudyError(f"{label!r} is both a variable and a component of a vector")
                blanked = np.where(missing[name], np.nan, x) if name in missing else x
                columns[label] = layout.padded(blanked)
        if not self._has_chains:
            return Simulated(columns, keep=keep)
        drawn = [
            component
            for name, variable in self.variables.items()
            if chain_labels_of(variable.laws, layout.shape[1]) is not None
            for component in np.moveaxis(np.atleast_3d(values[name]), -1, 0)
        ]
        return marked_as_chains(columns, self._chain_labels(), drawn, keep)

    def _chain_labels(self) -> Array | None:
        laws = [law for variable in self.variables.values() for law in variable.laws]
        return None if self._rows is None else chain_labels_of(laws, self._rows)

    @property
    def diagnoses(self) -> bool:
        return self._has_chains

    @property
    def _population(self) -> Model | None:
        has_fixed = any(variable.fixed is not None for variable in self._all_variables.values())
        if self.groups:
            groups = self.groups if has_fixed else self._nest.cut_to(_POPULATION_ROWS)
            return self.replace(select=None, blank={}, n=None, groups=groups)
        n = self.n if has_fixed else min(self.n or 0, _POPULATION_ROWS)
        return self.replace(select=None, blank={}, n=n)

    def truth(self) -> Mapping[str, float]:
        return self.parameters

    def _named_values(self) -> dict[str, Any]:
        values = super()._named_values()
        values["groups"] = self.parameters.get("groups")
        if self.groups:
            values["n"] = self.parameters.get("n", self._rows)
        return values

    def path_of(self, name: str) -> str:
        is_hidden = name == "groups" or (name == "n" and bool(self.groups))
        if is_hidden and name in self.parameters:
            return f"parameters.{name}"
        return super().path_of(name)

    def marginal(self, column: str | None) -> Sampler | None:
        """In the population, before selection and blanking."""
        name = column or (self._seen[0] if len(self._seen) == 1 else "")
        variable = self._all_variables.get(name)
        if variable is None or variable.law is None or variable.law._size:
            return None
        if any(map(variable.uses, (*self._names, "i"))):
            return None
        if self.groups and name in self._nest.behind_sizes:
            return None  # the rows weigh it by its groups' sizes
        if variable.uses("n") and "n" not in self._constants:
            return None
        return variable.law.bind(self._constants)

    def given(self, data: Columns) -> Self:
        names = self.covariates
        if names is None:
            sizes = [split.parts for split in self._nest.splits] if self.groups else []
            names = usual_covariates(self._all_variables, sizes, self.parameters, self.latent)
        holds_vectors = bool(self.groups or self._longest_vector)
        held = {}
        for name in names:
            values = observed_values(data, name, self._names) if holds_vectors else None
            if values is not None:
                held[name] = values
            elif is_observed(data, name, self._names) or self.covariates is not None:
                held[name] = simexp.column(data, name)
        if self.groups:
            return cast(Self, self._given_groups(data, held))
        if self.select and held:
            raise StudyError("covariates cannot be held fixed under `select`; set covariates to []")
        if self.select:
            return self
        fixed = {name: listed(values) for name, values in held.items()}
        return self.replace(n=len(next(iter(data.values()))), variables={**self.variables, **fixed})

    def _given_groups(self, data: Columns, held: Columns) -> Chain:
        if self.select:
            raise StudyError("the observed groups cannot be kept under `select`")
        refuse_informative_sizes(self._nest, held)
        if self.covariates is None:
            refuse_lost_dependence(self._all_variables, held, self.latent)
        grouping = Grouping.of(data, self.groups)
        rows = {k: listed(x[grouping.order]) for k, x in held.items() if k in self.variables}
        changes = {
            "n": None,
            "variables": {**self.variables, **rows},
            "groups": grouping.groups(self.groups, held),
            "grouping": grouping,
        }
        try:
            return _ChainOnGrouping(**{**self.arguments(), **changes})
        except ConfigError as error:
            raise StudyError(f"the model does not fit the data's groups: {error}") from None


@dataclass(frozen=True)
class _ChainOnGrouping(Chain):
    """A chain for the groups of one data set."""

    name = "chain"

    grouping: Any = None

    @cached_property
    def _nest(self) -> Nest:
        return Nest(self.groups, self.variables, self.parameters, self.grouping.numbers)

    def simulate_block(self, rng: np.random.Generator, size: int) -> Simulated:
        block = super().simulate_block(rng, size)
        return Simulated(self.grouping.as_observed(block.data), diagnostics=block.diagnostics)
