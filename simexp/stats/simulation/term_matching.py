"""Finding the parameters at which a model's true values are a fit's estimates.

A term need not mean the parameter of its name. The `sigma` of `ols` is the errors' standard
deviation, while that of `regression` is a factor on errors of any spread. What a term means is its
truth, so the parameters are solved for until each truth equals its estimate.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array
from simexp.base.methods import Estimator
from simexp.base.model import Model, parts_of
from simexp.base.parameters import class_parameters
from simexp.base.plain_functions import FunctionPlugin
from simexp.base.plugin import Record
from simexp.errors import ConfigError
from simexp.stats.simulation.free_parameters import Free, Space
from simexp.stats.simulation.minimum_distance import Problem


class NumericParameter(NamedTuple):
    """A model's real-valued parameter, by its dotted path. Sample sizes do not count."""

    path: str
    value: float
    is_default: bool

    def name_in(self, model: Model) -> str:
        """Its last key if that is unambiguous in the model, and otherwise its path."""
        key = self.path.rpartition(".")[2]
        return key if model.path_of(key) == self.path else self.path

    def nearby(self) -> list[float]:
        """Other values, of which a model takes at least one."""
        if isinstance(self.value, int):
            return [self.value + 1, self.value - 1]
        return [1.4 * self.value, 0.7 * self.value] if self.value else [0.4, -0.4]


def numeric_parameters(model: Model) -> list[NumericParameter]:
    return [parameter for parameter in _numbers_in(model, "") if parameter.path != "n"]


def _numbers_in(holder: object, prefix: str) -> Iterator[NumericParameter]:
    """Every float parameter, at any depth. A function's ints count: `sd=1` may well be real."""
    kinds = (int, float) if isinstance(holder, FunctionPlugin) else (float,)
    defaults = _defaults(holder)
    for key, value in parts_of(holder).items():
        if type(value) in kinds:
            yield NumericParameter(f"{prefix}{key}", value, key in defaults)
        else:
            yield from _numbers_in(value, f"{prefix}{key}.")


def _defaults(holder: object) -> set[str]:
    """The keys that stand at their defaults."""
    if isinstance(holder, FunctionPlugin):
        return holder.arguments().keys() - holder.keywords.keys()
    if not isinstance(holder, Record):
        return set()
    declared = class_parameters(type(holder))
    numbers = {k: v for k, v in holder.arguments().items() if type(v) is float}
    return {key for key, value in numbers.items() if value == declared[key].default}


class Setting(NamedTuple):
    """A model at a fit's values, the paths of the parameters set, and the terms that set them."""

    model: Model
    paths: set[str]
    terms: set[str]


class TermMatcher:
    """Solves for the parameters at which a model's truths equal a fit's `estimates`.

    `stated` holds the parameters that the user gave, which stay as they are.
    """

    def __init__(
        self,
        estimates: Mapping[str, float],
        stated: Mapping[str, float],
        estimator: Estimator | None,
    ) -> None:
        self._estimates, self._stated, self._estimator = estimates, stated, estimator
        self._searched = _free_parameters_of(estimator)

    def set(self, model: Model) -> Setting:
        held = {model.path_of(name) for name in self._stated}
        named = {
            term: float(value)
            for term, value in self._estimates.items()
            if model.value_of(term) is not None and model.path_of(term) not in held
        }
        model = model.at({**named, **self._stated})
        paths = held | {model.path_of(term) for term in named}
        if self._searched >= self._estimates.keys() and named.keys() == self._estimates.keys():
            return Setting(model, paths, set(named))
        truths = self._truths(model)
        unknowns = {term: model.path_of(term) for term in named if term not in self._searched}
        unknowns = {term: path for term, path in unknowns.items() if term in truths}
        others = [t for t in self._estimates if t in truths and model.value_of(t) is None]
        if others:
            spare = [
                parameter for parameter in numeric_parameters(model) if parameter.path not in paths
            ]
            unknowns |= self._parameters_behind(others, model, spare, truths)
        solved = self._solved(model, unknowns, truths)
        if solved is None:
            return Setting(model, paths, set(named))
        return Setting(solved, paths | set(unknowns.values()), {*named, *unknowns})

    def _truths(self, model: Model) -> dict[str, float]:
        """Term -> true value. Truths by name are taken as they are, with no pilot simulation."""
        truths = dict(model.truth())
        is_by_name = model._population is not None and truths.keys() & self._estimates.keys()
        if self._estimator is not None and not (is_by_name or self._searched):
            truths |= _finite(self._estimator.truth(model))
        return _finite(truths)

    def _parameters_behind(
        self,
        terms: list[str],
        model: Model,
        spare: list[NumericParameter],
        truths: Mapping[str, float],
    ) -> dict[str, str]:
        """Term -> the path of the parameter that moves its truth, where that is unambiguous."""
        movers: dict[str, list[str]] = {term: [] for term in terms}
        for parameter in spare:
            moved = moved_model(model, parameter)
            after = {} if moved is None else self._truths(moved)
            for term in after.keys() & movers.keys():
                if not math.isclose(after[term], truths[term], rel_tol=1e-9):
                    movers[term].append(parameter.path)
        movers = {term: paths for term, paths in movers.items() if paths}
        every = list(dict.fromkeys(path for paths in movers.values() for path in paths))
        if len(every) == len(movers):
            return dict(zip(movers, every, strict=True))
        lone = {paths[0]: term for term, paths in reversed(movers.items()) if len(paths) == 1}
        return {term: path for path, term in lone.items()}

    def _solved(
        self, model: Model, unknowns: Mapping[str, str], truths: Mapping[str, float]
    ) -> Model | None:
        """`unknowns` has a parameter's path for each term. None if no values of them will do."""
        wanted = np.array([self._estimates[term] for term in unknowns])
        misses = np.array([truths[term] for term in unknowns]) - wanted
        if (np.abs(misses) <= 1e-12 * np.abs(wanted)).all():
            return model
        space = Space({path: Free(model.value_of(path) or 0.0) for path in unknowns.values()})

        def gaps(theta: Array) -> Array:
            found = {}
            with contextlib.suppress(ConfigError):
                found = self._truths(model.at(space.named(theta)))
            return np.array([found.get(term, np.nan) for term in unknowns]) - wanted

        sizes = np.maximum(np.abs(wanted), np.abs(misses))
        sizes[sizes == 0] = 1
        problem = Problem(gaps, space, np.diag(sizes**2), 1e-6)
        theta = problem.solve(space.start, np.diag(1 / sizes)).theta
        is_solved = (np.abs(problem.gaps(theta)) <= 1e-7 * sizes).all()
        return model.at(space.named(theta)) if is_solved else None


def moved_model(model: Model, parameter: NumericParameter) -> Model | None:
    """The model with another value of one parameter; None if it takes none."""
    for value in parameter.nearby():
        with contextlib.suppress(ConfigError):
            return model.at({parameter.path: value})
    return None


def _finite(truths: Mapping[str, float | None]) -> dict[str, float]:
    return {k: float(v) for k, v in truths.items() if v is not None and math.isfinite(v)}


def _free_parameters_of(estimator: Estimator | None) -> set[str]:
    """The terms that are a model's parameters as they stand, since the fit searched over them."""
    arguments = estimator.arguments() if estimator else {}
    if isinstance(inner := arguments.get("estimator"), Estimator):
        return _free_parameters_of(inner)
    searched = arguments.get("parameters")
    names = set(searched) if isinstance(searched, Mapping) else set()
    names = {name for name in names if isinstance(arguments["parameters"][name], Free)}
    priors = arguments.get("priors")
    return names | set(priors if isinstance(priors, Mapping) else ())
