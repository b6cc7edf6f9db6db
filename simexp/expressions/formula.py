"""Formulas: a small vectorised expression language. The tree is walked; nothing is `eval`ed."""

from __future__ import annotations

import ast
import functools
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, Self, cast

import numpy as np

from simexp.base.arrays import Array, unmasked
from simexp.base.notation import Notation, name_of, parse, pointing
from simexp.base.parameters import REQUIRED, signature_of
from simexp.base.plain_functions import function_name
from simexp.base.registry import Registry
from simexp.base.row_layout import Layout
from simexp.errors import ConfigError, counted, suggest
from simexp.expressions import functions
from simexp.expressions.compiled import (
    Scope,
    Step,
    along_rows,
    applying,
    by_group,
    component,
    joining,
    look_up,
    reducing,
)
from simexp.expressions.functions import (
    ALONG_ROWS,
    BY_GROUP,
    CONSTANTS,
    ELEMENTWISE,
    REDUCING,
    SHIFTING,
    choose,
)
from simexp.expressions.operators import OPERATORS, TextTest, decided, equality

Values = Mapping[str, Any]
"""Each name's value: a number, an array, or whatever a callable's argument takes."""


def _what_is_allowed(node: ast.expr) -> str:
    match node:
        case ast.Attribute():
            return f"if it is a name, write it in backticks: `{ast.unparse(node)}`"
        case ast.Constant(str(text)):
            return f"a text can only be compared; for a name, use backticks: `{text}`"
        case ast.Yield() | ast.YieldFrom():
            return "if yield is a name, write it in backticks: `yield`"
        case ast.Subscript():
            return (
                "an index is a whole number from 0, as in x[0]; a value for each group is a "
                "variable of the model's `groups`, which its rows use with no index"
            )
    return "a formula holds numbers, names, arithmetic, comparisons and listed functions"


def misfit(text: str, values: Values, layout: Layout | None) -> ValueError:
    """The error for arrays that do not broadcast, with each variable's length."""
    lengths = []
    for name, value in values.items():
        if np.ndim(value) and layout is not None and layout.is_by_row(value):
            lengths.append(f"{name} has a value for each row")
        elif np.ndim(value):
            lengths.append(f"{name} has {counted(np.shape(value)[-1], 'value')}")
    known = f": {', '.join(lengths)}" if lengths else ""
    return ValueError(f"the lengths in `{text}` do not fit together{known}")


class Formula(Notation):
    """A number, an expression such as `exp(-x**2 / 2)`, or a callable that stands for one.

    A callable gets the variables that its arguments name.
    """

    def __init__(self, source: str | float | Callable[..., object]) -> None:
        self.source = source
        self.calls: set[str] = set()
        """The names of the functions in it."""
        self.label_names: set[str] = set()
        """The names that a function such as `group_mean` takes as labels, which may be text."""
        self.text_tests: list[TextTest] = []
        """Its comparisons with a text, as in `arm == 'treated'`."""
        self.constants: set[str] = set()
        """Such as `pi`, unless they are in backticks. A value of just that name comes first."""
        self._keeps_gaps = False
        self.reduces = False
        """Whether it applies a function such as `mean` across the last axis."""
        self._spots: dict[str, ast.expr] = {}
        if callable(source):
            self._arguments = signature_of(source)
            self.names = tuple(k for k, p in self._arguments.items() if p.default is REQUIRED)
        else:
            self._text, self._tree = self._parsed()
            self._step = self._compile(self._tree)
            self.names = tuple(name for name in self._spots if name not in self.constants)

    def _parsed(self) -> tuple[str, ast.expr]:
        return parse(str(self.source))

    @classmethod
    def from_config(cls, value: Any, registry: Registry | None) -> Self:
        if isinstance(value, bool) or not (callable(value) or np.isscalar(value)):
            raise ConfigError.about("", value, "must be a number, a formula or a function")
        return cls(value)

    def to_config(self) -> str | float | Callable[..., object]:
        return self.source

    def identity(self) -> object:
        if callable(self.source):
            return self.source
        if isinstance(self._tree, ast.Constant) or not isinstance(self.source, str):
            return float(self._step(Scope({}, False)))
        return ast.unparse(self._tree)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.source,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and bool(self.identity() == other.identity())

    def __hash__(self) -> int:
        return hash(self.identity())

    def __str__(self) -> str:
        return function_name(self.source) if callable(self.source) else str(self.source)

    def __repr__(self) -> str:
        return f"Formula({self.source!r})"

    @property
    def mixes_rows(self) -> bool:
        """Whether one place along the last axis can affect the value at another."""
        return self.reduces or bool(self.calls & ALONG_ROWS)

    @property
    def is_serial(self) -> bool:
        """Whether it relates each row to those before it."""
        return self.shifts_rows or bool(self.calls & functions.SERIAL.keys())

    @property
    def shifts_rows(self) -> bool:
        """Whether it takes a lag or a difference, which leaves its first rows empty."""
        return bool(self.calls & SHIFTING)

    @property
    def compares_text(self) -> bool:
        """Whether a quoted text is written in it, as in `arm == 'treated'`."""
        return bool(self.text_tests)

    @property
    def numbers(self) -> list[float]:
        """The numbers that are written in it."""
        return [float(value) for value in self._constants() if isinstance(value, int | float)]

    def _constants(self) -> list[object]:
        nodes = () if callable(self.source) else ast.walk(self._tree)
        return [node.value for node in nodes if isinstance(node, ast.Constant)]

    def across_gaps(self) -> Formula:
        """The same formula, in which each function such as `mean` leaves out what is missing."""
        formula = Formula(self.source)
        formula._keeps_gaps, formula.text_tests = True, []
        formula._step = formula._compile(formula._tree)
        return formula

    def uses(self, name: str) -> bool:
        return name in (self._arguments if callable(self.source) else self._spots)

    def require(self, known: Collection[str], key: str = "") -> None:
        """Refuse a name that is not among `known`. `key` is the parameter that holds this."""
        if callable(self.source) and len(known) == 1 and len(self.names) <= 1:
            return
        for name in self.names:
            if name not in known:
                problem = f"unknown name {name!r}; {suggest(name, _written(known))}"
                if callable(self.source):
                    raise ConfigError(f"the function {self} takes an {problem}", key)
                raise pointing(self._text, self._spots[name], problem).under(key)

    def evaluate(self, values: Values, keepdims: bool = True, layout: Layout | None = None) -> Any:
        """The value at these variables. With `keepdims`, `x - mean(x)` broadcasts.

        A `layout` tells vectors from rows, and one data set's rows from the next one's.
        """
        if layout is not None and self._needs_rectangles(values, layout):
            used = {name: x for name, x in values.items() if self.uses(name) or not np.ndim(x)}
            return layout.by_rectangles(lambda part, own: self.evaluate(own, keepdims, part), used)
        if not callable(self.source):
            with np.errstate(all="ignore"):
                try:
                    return self._step(Scope(values, keepdims, layout))
                except ValueError as error:
                    if "broadcast" not in str(error):
                        raise
                    used = {name: values.get(name) for name in _written(self.names)}
                    raise misfit(str(self), used, layout) from error
        return unmasked(self._call(self.source, values))

    def _needs_rectangles(self, values: Values, layout: Layout) -> bool:
        """Whether data sets that lie end to end must be evaluated in batches of one length.

        A function may do anything along the rows, and in `lag(x, n // 2)` n must be one number.
        """
        if layout.counts is None:
            return False
        used = [x for name, x in values.items() if self.uses(name)]
        if callable(self.source):
            return any(map(np.ndim, used))
        return self.mixes_rows and any(map(layout.is_own, used))

    def _for_rows(self, values: Values, layout: Layout) -> Any:
        """Its value, in which the mean of a vector, say, is a number for each row."""
        value = self.evaluate(values, layout=layout)
        if self.reduces and layout.is_vector(value) and value.shape[-1] == 1:
            return value[..., 0]
        return value

    def _call(self, function: Callable[..., object], values: Values) -> object:
        if len(values) == 1 and len(self.names) <= 1 and not self.uses(next(iter(values))):
            takes_one = self.names or not self._arguments
            return function(*values.values()) if takes_one else function()
        leading = [values[k] for k, p in self._arguments.items() if p.kind is p.POSITIONAL_ONLY]
        named = list(self._arguments)[len(leading) :]
        return function(*leading, **{k: values[k] for k in named if k in values})

    def _compile(self, node: ast.expr) -> Step:
        match node:
            case ast.Constant(value) if type(value) in (int, float):
                number = cast(Array, np.float64(str(value)))  # it acts as an array of no axes
                return lambda scope: number
            case ast.Name(written):
                name = name_of(node)
                self._spots.setdefault(name, node)
                self.constants |= CONSTANTS.keys() & {written}
                return lambda scope: look_up(name, scope.values)
            case ast.BinOp(left, op, right) if type(op) in OPERATORS:
                return applying(OPERATORS[type(op)], self._compile(left), self._compile(right))
            case ast.UnaryOp(op, operand) if type(op) in OPERATORS:
                return applying(OPERATORS[type(op)], self._compile(operand))
            case ast.BoolOp(op, operands) if _names_any(node, {"isnan"}):
                steps = [self._compile(operand) for operand in operands]
                return applying(functools.partial(decided, isinstance(op, ast.Or)), *steps)
            case ast.BoolOp(op, operands):
                return joining(type(op), [self._compile(operand) for operand in operands])
            case ast.Compare(left, ops, rights) if all(type(op) in OPERATORS for op in ops):
                pairs = zip(ops, [left, *rights], rights, strict=False)
                return joining(ast.And, [self._comparison(type(op), a, b) for op, a, b in pairs])
            case ast.IfExp(test, yes, no):
                return applying(choose, *map(self._compile, (test, yes, no)))
            case ast.Subscript(vector, ast.Constant(int(index))):
                return component(self._compile(vector), index)
            case ast.Call(ast.Name(name), arguments, []):
                return self._compile_call(node, name, arguments)
        raise pointing(self._text, node, f"this is not allowed: {_what_is_allowed(node)}")

    def _comparison(self, op: type, left: ast.expr, right: ast.expr) -> Step:
        for value, other in ((left, right), (right, left)):
            name = name_of(value) if isinstance(value, ast.Name) else ast.unparse(value)
            if isinstance(other, ast.Constant) and isinstance(other.value, str):
                test, step = TextTest.of(name, op, other.value, other is left), self._compile(value)
                self.text_tests.append(test)
                return lambda scope: test.apply(step(scope), scope.values)
            number = other.value if isinstance(other, ast.Constant) else None
            if op in (ast.Eq, ast.NotEq) and isinstance(value, ast.Name) and type(number) is float:
                return applying(equality(op, name, number), self._compile(value))
        return applying(OPERATORS[op], self._compile(left), self._compile(right))

    def _compile_call(self, node: ast.expr, name: str, arguments: list[ast.expr]) -> Step:
        forms = [table[name] for table in (ELEMENTWISE, REDUCING) if name in table]
        if not forms:
            hint = suggest(name, [*ELEMENTWISE, *REDUCING])
            raise pointing(self._text, node, f"unknown function {name!r}; {hint}")
        self.calls.add(name)
        for form in forms:
            if form.least <= len(arguments) <= form.most:
                operands = [self._compile(argument) for argument in arguments]
                if name in BY_GROUP:
                    if isinstance(arguments[-1], ast.Name):
                        self.label_names.add(name_of(arguments[-1]))
                    return by_group(name, form.call, operands)
                if name in ALONG_ROWS:
                    return along_rows(name, form.call, operands)
                if form is not REDUCING.get(name):
                    return applying(form.call, *operands)
                self.reduces = True
                if self._keeps_gaps:
                    gapped = functions.SERIAL.get(name) or functions.over_present(form.call)
                    return reducing(name, gapped, operands, lags=False)
                return reducing(name, form.call, operands, _names_any(node, SHIFTING))
        wanted = counted(forms[0].least, "argument")
        raise pointing(self._text, node, f"{name} takes {wanted}, not {len(arguments)}")


def _names_any(node: ast.expr, names: set[str]) -> bool:
    return any(getattr(inner, "id", "") in names for inner in ast.walk(node))


def _written(names: Collection[str]) -> list[str]:
    """The names that the user wrote, without `_0`, `_1`, ..., which stand for draws."""
    return [name for name in names if not re.fullmatch(r"_\d+", str(name))]
