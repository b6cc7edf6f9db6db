"""Variables defined by distributions and formulas of other variables."""

from __future__ import annotations

import ast
from collections.abc import Collection, Mapping
from typing import Any, Self

import numpy as np

from simexp.base.arrays import Array
from simexp.base.blueprint import Blueprint
from simexp.base.convert import convert, read_plugin
from simexp.base.notation import Notation, parse, pointing
from simexp.base.registry import Registry, installed, is_added
from simexp.base.row_layout import Layout
from simexp.base.sampler import Sampler
from simexp.errors import ConfigError, StudyError, counted, suggest
from simexp.expressions.formula import Formula, Values, misfit
from simexp.expressions.functions import ADDED, ELEMENTWISE, REDUCING
from simexp.expressions.laws import Law, formulas_in


class _AroundDraws(Formula):
    """A formula with a name in place of each distribution. Its errors show what was written."""

    def __init__(self, text: str, tree: ast.expr) -> None:
        self._text, self._tree = text, tree
        super().__init__(ast.unparse(tree))

    def _parsed(self) -> tuple[str, ast.expr]:
        return self._text, self._tree

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._text, self._tree)

    def __str__(self) -> str:
        return self._text


class Variable(Notation):
    """A distribution, a formula, a formula with distributions in it, or a list of fixed values.

    `normal(b * x, 1)` and `b * x + normal(0, 1)` are both allowed.
    """

    def __init__(self, written: object, registry: Registry | None = None) -> None:
        self.written = written
        self.laws: list[Law] = []
        self.formula: Formula | None = None
        """With laws too, it knows their draws as `_0`, `_1`, ..."""
        self.fixed: Array | None = None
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
        if text in samplers and _stands_alone(samplers[text]):
            self.laws = [Law.read(text, registry)]
            return
        laws = self.laws

        class Lift(ast.NodeTransformer):
            def visit_Call(self, node: ast.Call) -> ast.AST:
                name = getattr(node.func, "id", None)
                is_function = name in ELEMENTWISE or name in REDUCING
                if name is None or (is_function and not (name in ADDED and name in samplers)):
                    return self.generic_visit(node)
                if name not in samplers:
                    hint = suggest(name, [*samplers, *ELEMENTWISE, *REDUCING])
                    raise pointing(text, node, f"no such sampler or function {name!r}; {hint}")
                laws.append(Law.read(ast.unparse(node), registry))
                return ast.copy_location(ast.Name(f"_{len(laws) - 1}"), node)

        lifted = Lift().visit(tree)
        if not (laws and isinstance(lifted, ast.Name)):
            self.formula = _AroundDraws(text, lifted) if laws else Formula(text)

    @classmethod
    def from_config(cls, value: object, registry: Registry | None) -> Self:
        return cls(value, registry)

    @classmethod
    def unfold(cls, value: object, registry: Registry | None) -> object:
        if isinstance(value, Mapping):
            return value
        if cls(value, registry).law is None:
            raise ConfigError.about(
                "", value, "is not one distribution, so has no parameters to set"
            )
        blueprint, given = read_plugin("sampler", value, registry)
        return {"name": blueprint.name if isinstance(value, str) else blueprint.target, **given}

    def to_config(self) -> object:
        return self.written

    def identity(self) -> object:
        parts = [self.fixed, self.formula, *(law.identity() for law in self.laws)]
        present = [part for part in parts if part is not None]
        return present[0] if len(present) == 1 else present

    @property
    def law(self) -> Law | None:
        """Its distribution, if it is nothing but one."""
        return self.laws[0] if self.laws and self.formula is None else None

    @property
    def formulas(self) -> list[Formula]:
        """The formulas in its laws' parameters, and its own."""
        formulas = list(formulas_in(self.laws))
        if self.formula is not None:
            formulas.append(self.formula)
        return formulas

    def _longest_vector(self, constants: Values) -> int:
        """The greatest `size` among its laws; 0 if none has one."""
        return max((law._length(constants) or 0 for law in self.laws), default=0)

    def uses(self, name: str) -> bool:
        return any(formula.uses(name) for formula in self.formulas)

    def require(self, known: Collection[str], key: str) -> None:
        for formula in formulas_in(self.laws):
            formula.require(known, key)
        if self.formula is not None:
            self.formula.require([*known, *(f"_{k}" for k in range(len(self.laws)))], key)

    def combine(self, draws: list[Array], values: Values, layout: Layout | None = None) -> Any:
        """Its value, given a draw from each of its laws."""
        if self.formula is None:
            return draws[0] if draws else self.fixed
        known = {**values, **{f"_{k}": d for k, d in enumerate(draws)}}
        return self.formula.evaluate(known, layout=layout)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...] | Layout, values: Values) -> Any:
        """One draw of it, given the `values` of the constants and the earlier variables.

        If `size` is a shape and no `Layout`, an array among the values may be a constant.
        """
        if not isinstance(size, Layout) and not any(law._size for law in self.laws):
            return self.combine([law.bind(values).sample(rng, size) for law in self.laws], values)
        layout = size if isinstance(size, Layout) else Layout(size)
        return self.combine([law._draw(rng, layout, values) for law in self.laws], values, layout)


def _stands_alone(sampler: Blueprint) -> bool:
    """Whether its bare name is a draw from it, and not the name of a user's variable."""
    return not is_added(sampler) and not any(p.required for p in sampler.parameters.values())


def check_order(
    variables: Mapping[str, Variable], constants: Values, key: str, outer: Collection[str] = ()
) -> None:
    """Refuse a variable that uses any but the constants, the `outer` ones and earlier ones."""
    known, varying = [*constants, *outer], [*outer, *variables]
    for name, variable in variables.items():
        if not name.isidentifier() or name.startswith("_") or name in known:
            raise ConfigError(
                "must be a plain name that is not taken by a parameter", f"{key}.{name}"
            )
        for other in variables:
            if other not in known and variable.uses(other):
                raise ConfigError(f"uses {other!r} before it is defined", f"{key}.{name}")
        variable.require(known, f"{key}.{name}")
        try:
            for law in variable.laws:
                law._length(constants)
                if not any(map(variable.uses, varying)):
                    law.bind(constants)
        except ConfigError as error:
            raise error.under(f"{key}.{name}") from None
        known.append(name)


def fitted_to(value: object, size: tuple[int, ...], variable: Variable) -> Array:
    """A variable's value with the shape `size`, or with one more axis if it is a vector."""
    value = np.asarray(value)
    if value.shape == (*size, 1) and variable.formula is not None and variable.formula.reduces:
        return value[..., 0]
    if value.shape == size or (value.ndim > len(size) and variable.fixed is None):
        return value
    return np.broadcast_to(value, size + value.shape[len(size) :])


def draw_all(
    variables: Mapping[str, Variable],
    rng: np.random.Generator,
    size: tuple[int, ...] | Layout,
    constants: Values,
) -> dict[str, Any]:
    """The constants and a draw of every variable, each of shape `size` or with one more axis."""
    values, layout = dict(constants), size if isinstance(size, Layout) else Layout(size)
    for name, variable in variables.items():
        try:
            values[name] = fitted_to(variable.draw(rng, layout, values), layout.shape, variable)
        except ConfigError as error:
            raise error.under(name) from None
        except ValueError as error:
            if "broadcast" not in str(error):
                raise
            raise _misfit(name, variable, values, layout) from error
    return values


def _misfit(name: str, variable: Variable, values: Values, layout: Layout) -> ValueError:
    rows = counted(layout.shape[-1], "row")
    if variable.fixed is not None:
        return ValueError(f"{name} lists {counted(len(variable.fixed), 'value')}, for {rows}")
    used = {key: value for key, value in values.items() if variable.uses(key)}
    return ValueError(f"{misfit(f'{name}: {variable.written}', used, layout)}; there are {rows}")


def require_at_run(formula: Formula | Variable, known: Collection[str], key: str) -> None:
    """Check names that are known only once a method runs. An unknown one stops the study."""
    try:
        formula.require(known, key)
    except ConfigError as error:
        raise StudyError(str(error)) from None
