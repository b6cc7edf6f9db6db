"""Formulas: a small vectorised expression language. The tree is walked; nothing is `eval`ed."""

from __future__ import annotations

import ast
import functools
import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any, Self

import numpy as np

from simexp.errors import ConfigError, counted, suggest
from simexp.formulas import gaps
from simexp.formulas.functions import CONSTANTS, ELEMENTWISE, REDUCING, after_lags, choose
from simexp.interfaces.parameters import REQUIRED, signature_of
from simexp.interfaces.plain_functions import function_name
from simexp.registry.lookup import Registry
from simexp.registry.notation import Notation
from simexp.registry.syntax import parse, pointing
from simexp.values.arrays import Array, unmasked

_SHIFTING = {"lag", "diff"}
_ALONG_ROWS = {*_SHIFTING, "cumsum"}

Values = Mapping[str, Any]
"""Each name's value: a number, an array, or whatever a callable's argument takes."""
Step = Callable[[Values, bool], Any]
"""A compiled part of a formula, called with the values and `keepdims`."""


def _logical(test: Callable[..., Any]) -> Callable[..., Array]:
    """A test that gives 1.0 or 0.0, and is missing where an operand is."""

    def apply(*operands: Array | str) -> Array:
        result = np.asarray(test(*operands), dtype=float)
        for operand in operands:
            if np.asarray(operand).dtype.kind != "f":
                continue
            missing = np.isnan(operand)
            if missing.any():
                result = np.where(missing, np.nan, result)
        return result

    return apply


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: _logical(np.logical_not),
    ast.And: _logical(np.logical_and),
    ast.Or: _logical(np.logical_or),
    ast.Lt: _logical(operator.lt),
    ast.LtE: _logical(operator.le),
    ast.Gt: _logical(operator.gt),
    ast.GtE: _logical(operator.ge),
    ast.Eq: _logical(operator.eq),
    ast.NotEq: _logical(operator.ne),
}


class Formula(Notation):
    """A number, an expression such as `exp(-x**2 / 2)`, or a callable that stands for one.

    A callable gets the variables that its arguments name.
    """

    def __init__(self, source: str | float | Callable[..., Any]) -> None:
        self.source = source
        self.calls: set[str] = set()
        """The names of the functions in it."""
        self._keeps_gaps = False
        self.reduces = False
        """Whether it applies a function such as `mean` across the last axis."""
        self._spots: dict[str, ast.expr] = {}
        if callable(source):
            self._arguments = signature_of(source)
            self.names = tuple(k for k, p in self._arguments.items() if p.default is REQUIRED)
        else:
            self._text, self._tree = parse(str(source))
            self._step = self._compile(self._tree)
            self.names = tuple(name for name in self._spots if name not in CONSTANTS)

    @classmethod
    def from_config(cls, value: Any, registry: Registry | None) -> Self:
        if isinstance(value, bool) or not (callable(value) or np.isscalar(value)):
            raise ConfigError.about("", value, "must be a number, a formula or a function")
        return cls(value)

    def to_config(self) -> Any:
        return self.source

    def identity(self) -> Any:
        if callable(self.source):
            return self.source
        if isinstance(self._tree, ast.Constant) or not isinstance(self.source, str):
            return float(self._step({}, False))
        return ast.unparse(self._tree)

    def __reduce__(self) -> tuple[Any, ...]:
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
        return self.reduces or bool(self.calls & _ALONG_ROWS)

    @property
    def is_serial(self) -> bool:
        """Whether it relates each row to those before it."""
        return self.shifts_rows or bool(self.calls & gaps.SERIAL.keys())

    @property
    def shifts_rows(self) -> bool:
        """Whether it takes a lag or a difference, which leaves its first rows empty."""
        return bool(self.calls & _SHIFTING)

    @property
    def compares_text(self) -> bool:
        """Whether a quoted text is written in it, as in `arm == 'treated'`."""
        return any(isinstance(value, str) for value in self._constants())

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
        formula._keeps_gaps = True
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
                problem = f"unknown name {name!r}; {suggest(name, known)}"
                if callable(self.source):
                    raise ConfigError(f"the function {self} takes an {problem}", key)
                raise pointing(self._text, self._spots[name], problem).under(key)

    def evaluate(self, values: Values, keepdims: bool = True) -> Any:
        """The value at these variables. With `keepdims`, `x - mean(x)` broadcasts."""
        if not callable(self.source):
            with np.errstate(all="ignore"):
                return self._step(values, keepdims)
        return unmasked(self._call(self.source, values))

    def _call(self, function: Callable[..., Any], values: Values) -> Any:
        if len(values) == 1 and len(self.names) <= 1 and not self.uses(next(iter(values))):
            takes_one = self.names or not self._arguments
            return function(*values.values()) if takes_one else function()
        leading = [values[k] for k, p in self._arguments.items() if p.kind is p.POSITIONAL_ONLY]
        named = list(self._arguments)[len(leading) :]
        return function(*leading, **{k: values[k] for k in named if k in values})

    def _compile(self, node: ast.expr) -> Step:
        match node:
            case ast.Constant(value) if type(value) in (int, float):
                number = np.float64(str(value))
                return lambda values, keepdims: number
            case ast.Name(name):
                self._spots.setdefault(name, node)
                return lambda values, keepdims: _look_up(name, values)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _applying(_OPERATORS[type(op)], self._compile(left), self._compile(right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _applying(_OPERATORS[type(op)], self._compile(operand))
            case ast.BoolOp(op, operands) if _names_any(node, {"isnan"}):
                steps = [self._compile(operand) for operand in operands]
                return _applying(functools.partial(_decided, isinstance(op, ast.Or)), *steps)
            case ast.BoolOp(op, operands):
                return _joining(type(op), [self._compile(operand) for operand in operands])
            case ast.Compare(left, ops, rights) if all(type(op) in _OPERATORS for op in ops):
                sides = [self._comparand(side) for side in (left, *rights)]
                pairs = zip(ops, sides, sides[1:], strict=False)
                return _joining(ast.And, [_applying(_OPERATORS[type(o)], *s) for o, *s in pairs])
            case ast.IfExp(test, yes, no):
                return _applying(choose, *map(self._compile, (test, yes, no)))
            case ast.Subscript(vector, ast.Constant(int(index))):
                return _applying(lambda x: x[..., index], self._compile(vector))
            case ast.Call(ast.Name(name), arguments, []):
                return self._compile_call(node, name, arguments)
        allowed = "a formula holds numbers, names, arithmetic, comparisons and listed functions"
        raise pointing(self._text, node, f"this is not allowed: {allowed}")

    def _comparand(self, node: ast.expr) -> Step:
        if isinstance(node, ast.Constant) and isinstance(text := node.value, str):
            return lambda values, keepdims: text
        return self._compile(node)

    def _compile_call(self, node: ast.expr, name: str, arguments: list[ast.expr]) -> Step:
        forms = [table[name] for table in (ELEMENTWISE, REDUCING) if name in table]
        if not forms:
            hint = suggest(name, [*ELEMENTWISE, *REDUCING])
            raise pointing(self._text, node, f"unknown function {name!r}; {hint}")
        self.calls.add(name)
        for form in forms:
            if form.least <= len(arguments) <= form.most:
                operands = [self._compile(argument) for argument in arguments]
                if form is not REDUCING.get(name):
                    return _applying(form.call, *operands)
                self.reduces = True
                if self._keeps_gaps:
                    gapped = gaps.SERIAL.get(name) or gaps.over_present(form.call)
                    return _reducing(gapped, operands, lags=False)
                return _reducing(form.call, operands, _names_any(node, _SHIFTING))
        wanted = counted(forms[0].least, "argument")
        raise pointing(self._text, node, f"{name} takes {wanted}, not {len(arguments)}")


def _names_any(node: ast.expr, names: set[str]) -> bool:
    return any(getattr(inner, "id", "") in names for inner in ast.walk(node))


def _decided(decisive: bool, *operands: Array) -> Array:
    """`or` (where true decides) or `and`, missing only if no operand that is there decides it."""
    stacked = np.array(np.broadcast_arrays(*operands), dtype=float)
    missing = np.isnan(stacked)
    is_decided = (~missing & ((stacked != 0) == decisive)).any(axis=0)
    return np.where(is_decided, decisive, np.where(missing.any(axis=0), np.nan, not decisive))


def _look_up(name: str, values: Values) -> Array:
    if name in CONSTANTS and name not in values:
        return np.asarray(CONSTANTS[name])
    value = np.asarray(values[name])
    return value.astype(float) if value.dtype.kind in "biu" else value


def _applying(function: Callable[..., Any], *operands: Step) -> Step:
    return lambda values, keepdims: function(*[step(values, keepdims) for step in operands])


def _joining(op: type, steps: list[Step]) -> Step:
    return _applying(lambda *xs: functools.reduce(_OPERATORS[op], xs), *steps)


def _reducing(function: Callable[..., Any], operands: list[Step], lags: bool) -> Step:
    def step(values: Values, keepdims: bool) -> Any:
        arguments = [operand(values, keepdims) for operand in operands]
        if lags:
            arguments = after_lags(*arguments)
        result = function(*arguments)
        return result[..., None] if keepdims else result

    return step
