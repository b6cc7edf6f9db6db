"""Variables defined by distributions and formulas of other variables."""

from __future__ import annotations

import ast
import types
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from simexp.core.blueprint import Blueprint
from simexp.core.convert import (
    MAPPINGS,
    SEQUENCES,
    convert,
    convert_parameter,
    is_subclass,
    read_plugin,
    split_hint,
    unknown_parameter,
)
from simexp.core.errors import ConfigError, StudyError, suggest
from simexp.core.formula import Formula
from simexp.core.formula_functions import ELEMENTWISE, REDUCING
from simexp.core.identity import identity
from simexp.core.plugin import Notation
from simexp.core.registry import Registry, installed
from simexp.core.sampler import Sampler
from simexp.core.syntax import parse, pointing
from simexp.numerics.mixing import first_labels


@dataclass(frozen=True, eq=False)
class Law:
    """A sampler whose parameters may be formulas."""

    blueprint: Blueprint
    arguments: dict[str, Any]

    @classmethod
    def read(cls, written: Any, registry: Registry | None) -> Law:
        blueprint, given = read_plugin("sampler", written, registry)
        arguments = {}
        for name, value in given.items():
            if name not in blueprint.parameters:
                raise unknown_parameter(name, blueprint.parameters, blueprint.name)
            parameter = blueprint.parameters[name]
            try:
                arguments[name] = _with_formulas(parameter.hint, value, registry)
            except ConfigError as error:
                raise error.under(name) from None
            if not any(_formulas(arguments[name])):
                arguments[name] = convert_parameter(
                    parameter, _evaluated(arguments[name], {}), registry
                )
        for name, parameter in blueprint.parameters.items():
            if parameter.required and name not in given:
                raise ConfigError(f"is required by {blueprint.name}", name)
        return cls(blueprint, arguments)

    @cached_property
    def _constant(self) -> Sampler | None:
        return None if any(_formulas(self)) else self._bound({})

    def bind(self, values: Mapping[str, Any]) -> Sampler:
        return self._constant or self._bound(values)

    def _bound(self, values: Mapping[str, Any]) -> Sampler:
        return self.blueprint.create({k: _evaluated(v, values) for k, v in self.arguments.items()})

    def _chain_labels(self, n: int) -> Any:
        """As a sampler's, also where its parameters are formulas, and so not yet known."""
        if self._constant:
            return self._constant._chain_labels(n)
        inner = [law for value in self.arguments.values() for law in _laws(value)]
        own = getattr(self.blueprint.target, "_labels_for", None)
        return own(self.arguments, n) if own else first_labels(inner, n)

    def identity(self) -> dict[str, Any]:
        def plain(value: Any) -> Any:
            if isinstance(value, list):
                return [plain(item) for item in value]
            if isinstance(value, dict):
                return {key: plain(item) for key, item in value.items()}
            return value.identity() if isinstance(value, Law) else identity(value)

        parameters = self.blueprint.parameters
        written = {
            name: plain(self.arguments[name]) for name in parameters if name in self.arguments
        }
        changed = {
            k: v
            for k, v in written.items()
            if parameters[k].required or v != identity(parameters[k].default)
        }
        return {"name": self.blueprint.name, **changed}


class _Varying(Formula):
    """A formula that stands for a number. Other formulas are parameters in their own right."""


def _with_formulas(hint: Any, value: Any, registry: Registry | None) -> Any:
    origin, members = split_hint(hint)
    origins = [split_hint(m)[0] for m in members] if origin is types.UnionType else [origin]
    if value is not None and any(is_subclass(o, Sampler) for o in origins):
        return Law.read(value, registry)
    if isinstance(value, Mapping) and origin in MAPPINGS and members:
        return {key: _with_formulas(members[1], item, registry) for key, item in value.items()}
    if isinstance(value, list | tuple):
        item_hint = members[0] if origin in SEQUENCES and members else hint
        return [_with_formulas(item_hint, item, registry) for item in value]
    is_numeric = any(o in (float, int, np.ndarray, Any) for o in origins)
    return _Varying(value) if is_numeric and (isinstance(value, str) or callable(value)) else value


def _formulas(value: Any) -> Iterator[Formula]:
    if isinstance(value, _Varying):
        yield value
    elif isinstance(value, Law | dict | list):
        inner = value.arguments if isinstance(value, Law) else value
        for item in inner.values() if isinstance(inner, dict) else inner:
            yield from _formulas(item)


def _laws(value: Any) -> list[Any]:
    """The laws and samplers that a parameter holds."""
    items = value if isinstance(value, list | tuple) else [value]
    return [item for item in items if isinstance(item, Law | Sampler)]


def _evaluated(value: Any, values: Mapping[str, Any]) -> Any:
    if isinstance(value, _Varying):
        return value.evaluate(values)
    if isinstance(value, Law):
        return value.bind(values)
    if isinstance(value, dict):
        return {key: _evaluated(item, values) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    items = [_evaluated(item, values) for item in value]
    if any(isinstance(item, _Varying) for item in value):  # a vector, with its components last
        return np.stack(np.broadcast_arrays(*items), axis=-1)
    return items


class Variable(Notation):
    """A distribution, a formula, a formula with distributions in it, or a list of fixed values.

    `normal(b * x, 1)` and `b * x + normal(0, 1)` are both allowed.
    """

    def __init__(self, written: Any, registry: Registry | None = None) -> None:
        self.written = written
        self.laws: list[Law] = []
        self.formula: Formula | None = None
        """With laws too, it knows their draws as `_0`, `_1`, ..."""
        self.fixed: Any = None
        if isinstance(written, list | tuple | np.ndarray):
            self.fixed = convert(np.ndarray, written)
        elif isinstance(written, Mapping | Sampler | type):
            self.laws = [Law.read(written, registry)]
        elif isinstance(written, str):
            self._read(written, registry or installed())
        else:
            self.formula = Formula.from_config(written, registry)

    def _read(self, written: str, registry: Registry) -> None:
        samplers = {item.name: item for item in registry.of_kind("sampler")}
        text, tree = parse(written)
        if text in samplers and not any(p.required for p in samplers[text].parameters.values()):
            self.laws = [Law.read(text, registry)]
            return
        laws = self.laws

        class Lift(ast.NodeTransformer):
            def visit_Call(self, node: ast.Call) -> Any:
                name = getattr(node.func, "id", None)
                if name is None or name in ELEMENTWISE or name in REDUCING:
                    return self.generic_visit(node)
                if name not in samplers:
                    hint = suggest(name, [*samplers, *ELEMENTWISE, *REDUCING])
                    raise pointing(text, node, f"no such sampler or function {name!r}; {hint}")
                laws.append(Law.read(ast.unparse(node), registry))
                return ast.Name(f"_{len(laws) - 1}")

        lifted = Lift().visit(tree)
        if not (laws and isinstance(lifted, ast.Name)):
            self.formula = Formula(ast.unparse(lifted) if laws else text)

    @classmethod
    def from_config(cls, value: Any, registry: Registry | None) -> Self:
        return cls(value, registry)

    @classmethod
    def unfold(cls, value: Any, registry: Registry | None) -> Any:
        if isinstance(value, Mapping):
            return value
        if cls(value, registry).law is None:
            raise ConfigError.about(
                "", value, "is not one distribution, so has no parameters to set"
            )
        blueprint, given = read_plugin("sampler", value, registry)
        return {"name": blueprint.name if isinstance(value, str) else blueprint.target, **given}

    def to_config(self) -> Any:
        return self.written

    def identity(self) -> Any:
        parts = [self.fixed, self.formula, *(law.identity() for law in self.laws)]
        present = [part for part in parts if part is not None]
        return present[0] if len(present) == 1 else present

    @property
    def law(self) -> Law | None:
        """Its distribution, if it is nothing but one."""
        return self.laws[0] if self.laws and self.formula is None else None

    @property
    def formulas(self) -> list[Formula]:
        """Those in its laws' parameters, and its own."""
        return [*_formulas(self.laws), *filter(None, [self.formula])]

    def uses(self, name: str) -> bool:
        return any(formula.uses(name) for formula in self.formulas)

    def require(self, known: Collection[str], key: str) -> None:
        for formula in _formulas(self.laws):
            formula.require(known, key)
        if self.formula is not None:
            self.formula.require([*known, *(f"_{k}" for k in range(len(self.laws)))], key)

    def combine(self, draws: list[Any], values: Mapping[str, Any]) -> Any:
        """Its value, given a draw from each of its laws."""
        if self.formula is None:
            return draws[0] if draws else self.fixed
        return self.formula.evaluate({**values, **{f"_{k}": d for k, d in enumerate(draws)}})

    def draw(
        self, rng: np.random.Generator, size: tuple[int, ...], values: Mapping[str, Any]
    ) -> Any:
        return self.combine([law.bind(values).sample(rng, size) for law in self.laws], values)


def check_order(variables: Mapping[str, Variable], constants: Mapping[str, Any], key: str) -> None:
    """Each variable may use the constants and the variables before it."""
    known = list(constants)
    for name, variable in variables.items():
        if not name.isidentifier() or name.startswith("_") or name in known:
            raise ConfigError(
                "must be a plain name that is not taken by a parameter", f"{key}.{name}"
            )
        for later in (other for other in variables if other not in known and variable.uses(other)):
            raise ConfigError(f"uses {later!r} before it is defined", f"{key}.{name}")
        variable.require(known, f"{key}.{name}")
        if not any(variable.uses(other) for other in variables):
            try:
                for law in variable.laws:
                    law.bind(constants)
            except ConfigError as error:
                raise error.under(f"{key}.{name}") from None
        known.append(name)


def fitted_to(value: Any, size: tuple[int, ...], variable: Variable) -> Any:
    """A variable's value with the shape `size`, or with one more axis if it is a vector."""
    value = np.asarray(value)
    if value.shape == (*size, 1) and variable.formula is not None and variable.formula.reduces:
        return value[..., 0]
    return value if value.shape == size or value.ndim > len(size) else np.broadcast_to(value, size)


def draw_all(
    variables: Mapping[str, Variable],
    rng: np.random.Generator,
    size: tuple[int, ...],
    constants: Mapping[str, Any],
) -> dict[str, Any]:
    """The constants and a draw of every variable, each of shape `size` or with one more axis."""
    values = dict(constants)
    for name, variable in variables.items():
        try:
            values[name] = fitted_to(variable.draw(rng, size, values), size, variable)
        except ConfigError as error:
            raise error.under(name) from None
    return values


def require_at_run(formula: Formula | Variable, known: Collection[str], key: str) -> None:
    """Check names that are known only once a method runs. An unknown one stops the study."""
    try:
        formula.require(known, key)
    except ConfigError as error:
        raise StudyError(str(error)) from None
