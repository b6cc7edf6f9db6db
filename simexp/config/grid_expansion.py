"""Laying a grid over a config, to give each cell its factors and its design."""

from __future__ import annotations

import ast
import contextlib
import enum
import functools
import inspect
import linecache
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import CodeType
from typing import Any

from simexp.base.convert import convert, convert_parameter
from simexp.base.identity import call_form, identity, legible
from simexp.base.plain_functions import function_name
from simexp.base.registry import Registry
from simexp.base.scipy_distributions import is_family
from simexp.config.grid import SCENARIO, Factors, Grid, name_of, value_of
from simexp.config.interpolation import own_keys, resolve
from simexp.config.overrides import Change, set_path
from simexp.config.schema import ADDED_KEYS, DESIGN, PARAMETERS, SETTINGS, StudyDesign
from simexp.config.tree import Tree, children
from simexp.errors import ConfigError, SimexpWarning, suggest

_LONGEST = 80


def _distinct_labels(functions: Sequence[Callable[..., object]]) -> list[str]:
    """Labels that tell functions of one name apart: their source and values, or else numbers."""
    labels = [_described(function) for function in functions]
    if len(set(labels)) == len(labels) and max(map(len, labels)) <= _LONGEST:
        return labels
    return [f"{function_name(function)} {place}" for place, function in enumerate(functions, 1)]


def _described(function: Callable[..., object]) -> str:
    if isinstance(function, functools.partial):
        given = [*map(_value, function.args), *_pairs(function.keywords)]
        name = _described(function.func)
        return f"({name})({', '.join(given)})" if " " in name else f"{name}({', '.join(given)})"
    if inspect.isfunction(function):
        name = _lambda_source(function.__code__) or function_name(function)
        held = dict(inspect.getclosurevars(function).nonlocals) if function.__closure__ else {}
        if "<locals>" in function.__qualname__ or function.__name__ == "<lambda>":
            arguments = inspect.signature(function).parameters.values()
            held |= {p.name: p.default for p in arguments if p.default is not p.empty}
    else:
        name, held = function_name(function), getattr(function, "__dict__", {})
    simple = {
        key: value
        for key, value in held.items()
        if isinstance(value, int | float | str | tuple) and not key.startswith("_")
    }
    return f"{name} ({', '.join(_pairs(simple))})" if simple else name


def _pairs(values: Mapping[str, object]) -> list[str]:
    return [f"{key}={_value(value)}" for key, value in values.items()]


def _value(value: object) -> str:
    return function_name(value) if callable(value) else call_form(legible(value))


def _lambda_source(code: CodeType) -> str | None:
    """A lambda's source, found by its instructions' place, as several may share a line."""
    if code.co_name != "<lambda>":
        return None
    places = {
        ((line, start), (last, end))
        for line, last, start, end in code.co_positions()
        if line and last and end and start is not None
    }
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse("".join(linecache.getlines(code.co_filename)))):
            if isinstance(node, ast.Lambda) and node.lineno == code.co_firstlineno:
                body = node.body
                if (
                    (body.lineno, body.col_offset),
                    (body.end_lineno, body.end_col_offset),
                ) in places:
                    return ast.unparse(node)
    return None


def designs_of(
    tree: Tree, registry: Registry, calls: dict[str, object]
) -> Iterator[tuple[Factors, StudyDesign]]:
    """Each cell's levels and design. What the user's own resolvers give is added to `calls`."""
    grid = Grid.read(tree["grid"])
    for path, levels in grid.factors.items():
        if path.split(".")[0] in SETTINGS.keys() - own_keys(tree):
            raise ConfigError("a grid varies the study, not how it is run", f"grid.{path}")
        if len(levels) == 1 and isinstance(levels[0], set | enum.EnumMeta):
            what = "a set" if isinstance(levels[0], set) else "a whole enum"
            message = f"grid.{path} is {what}, which is one level; for several, give a list"
            warnings.warn(message, SimexpWarning, stacklevel=2)
    layer = GridLayer(grid, tree, registry)
    seen: set[tuple[str, ...]] = set()
    for point in grid.points():
        if (cell := layer.cell(point, calls)) is None:
            continue
        key = tuple(map(repr, cell[0].values()))
        if key in seen:
            rule = f"has a cell twice; the levels of a factor must differ {_where(point)}"
            raise ConfigError(rule, "grid")
        seen.add(key)
        yield cell
    for (index, path), labels in layer.excluded_labels.items():
        for level, label in zip(grid.exclude[index][path], labels, strict=True):
            if label not in layer.seen_labels[path]:
                hint = suggest(label, sorted(map(str, layer.seen_labels[path])))
                rule = f"is not one of its levels; {hint}"
                raise ConfigError.about(f"grid.exclude.{path}", level, rule)
    if not seen:
        raise ConfigError("leaves no cell", "grid.exclude")


def _where(point: Factors) -> str:
    shown = {path: name_of(level) or call_form(identity(level)) for path, level in point.items()}
    levels = ", ".join(f"{path}={text}" for path, text in shown.items())
    return f"(in the grid's cell {levels})"


class GridLayer:
    """Lays points of a grid's factors over a config."""

    def __init__(self, grid: Grid, tree: Tree, registry: Registry) -> None:
        self.grid, self.registry = grid, registry
        self.base = {key: value for key, value in tree.items() if key != "grid"}
        self.outer_first = sorted(grid.factors, key=lambda p: p.removesuffix(".name").count("."))
        self.excluded_labels: dict[tuple[int, str], list[object]] = {}
        self.seen_labels: dict[str, set[object]] = {path: set() for path in grid.factors}
        self._function_labels: dict[str, dict[int, str]] = {}
        self._converted: dict[str, tuple[object, Any]] = {}

    def cell(self, point: Factors, calls: dict[str, object]) -> tuple[Factors, StudyDesign] | None:
        """A point's labels and design, or None if it is excluded."""
        try:
            laid = self.lay(point)
            return laid and (laid[0], self.design(resolve(laid[1], calls)))
        except ConfigError as error:
            rule = f"{error.rule} {_where(point)}" if point else error.rule
            raise ConfigError(rule, error.key, error.shown) from None

    def lay(self, point: Factors) -> tuple[Factors, Tree] | None:
        """A point's labels and tree, or None if it is excluded."""
        tree, labels = self.base, {}
        for path in self.outer_first:
            for index, rule in enumerate(self.grid.exclude):
                if path in rule and (index, path) not in self.excluded_labels:
                    self.excluded_labels[index, path] = [
                        self._excluded_label(tree, path, v) for v in rule[path]
                    ]
            tree, labels[path] = self._set(tree, path, point[path])
            self.seen_labels[path].add(labels[path])
            for index, rule in enumerate(self.grid.exclude):
                if all(p in labels and labels[p] in self.excluded_labels[index, p] for p in rule):
                    return None
        return {path: labels[path] for path in point}, tree

    def _excluded_label(self, tree: Tree, path: str, level: object) -> object:
        """The label by which a level in `exclude` is matched; for a named level, its name."""
        names = map(name_of, self.grid.factors[path])
        return str(level) if str(level) in names else self._set(tree, path, level)[1]

    def _set(self, tree: Tree, path: str, level: object) -> tuple[Tree, object]:
        if path == SCENARIO and path not in tree:
            return tree, legible(level)
        laid, label = self._laid(tree, path, value_of(level))
        if callable(level):
            if path not in self._function_labels:
                self._function_labels[path] = self._of_namesakes(tree, path)
            label = self._function_labels[path].get(id(level), label)
        return laid, name_of(level) or label

    def _laid(self, tree: Tree, path: str, level: object) -> tuple[Tree, object]:
        tree = set_path(tree, Change(path, level, path.startswith("truth.")), self.registry)
        return tree, level_label(tree, path, level, self.registry)

    def _of_namesakes(self, tree: Tree, path: str) -> dict[int, str]:
        """id -> label, for those of a factor's functions that would otherwise share a label."""
        sharing: dict[object, list[Callable[..., object]]] = {}
        for level in filter(callable, self.grid.factors[path]):
            with contextlib.suppress(ConfigError):  # its own cell says what is wrong
                group = sharing.setdefault(self._laid(tree, path, level)[1], [])
                if not any(level is other for other in group):
                    group.append(level)
        labels: dict[int, str] = {}
        for group in sharing.values():
            if len(group) > 1 and not any(map(is_family, group)):
                labels.update(zip(map(id, group), _distinct_labels(group), strict=True))
        return labels

    def design(self, tree: Mapping[str, Any]) -> StudyDesign:
        """Build a design, converting each part that cells share only once."""
        for key, parameter in DESIGN.items():
            if key not in self._converted or self._converted[key][0] is not tree[key]:
                value = convert_parameter(parameter, tree[key], self.registry)
                self._converted[key] = (tree[key], value)
        return StudyDesign(**{key: value for key, (_, value) in self._converted.items()})


def level_label(tree: Tree, path: str, level: object, registry: Registry) -> Any:
    """A factor's value in the results: a number, a truth value or one line of text."""
    if isinstance(level, enum.Enum):
        return (
            str(level)
            if isinstance(level, enum.StrEnum)
            else f"{type(level).__name__}.{level.name}"
        )
    if is_family(level):
        return call_form(legible(level))
    if callable(level) and not isinstance(level, type) and not getattr(level, "keywords", None):
        return function_name(level)
    head, *rest = path.removesuffix(".name").split(".")
    hint = PARAMETERS[head].hint if head in PARAMETERS and head not in ADDED_KEYS else Any
    node = tree.get(head)
    for key in rest:
        parameter = children(hint, node, registry)[0].get(key)
        hint = parameter.hint if parameter else Any
        node = node[int(key)] if isinstance(node, list) else (node or {}).get(key)
    if isinstance(node, Mapping) and "name" in node:
        return _plugin_label(hint, node, registry)
    plain = legible(level)
    if isinstance(level, float):
        return level if isinstance(plain, str) else plain
    return call_form(plain) if isinstance(plain, list | dict | None) else plain


def _plugin_label(hint: object, node: Mapping[str, object], registry: Registry) -> str:
    """The call form of a plugin that may still lack parameters that other factors will give."""
    parameters, name = children(hint, node, registry)
    changed = {}
    for key, value in node.items():
        if name and key in parameters:
            parameter = parameters[key]
            try:
                plain = identity(convert(parameter.hint, value, registry))
            except ConfigError:
                plain = _without_unset_groups(identity(value))
            default = parameter.default
            if parameter.required or plain != identity(convert(parameter.hint, default, registry)):
                changed[key] = plain
    return call_form({"name": name, **changed}) if name else call_form(identity(node))


def _without_unset_groups(plain: object) -> object:
    """An inner chain with no `groups` keeps the label that it had before there were any."""
    if not isinstance(plain, dict):
        return plain
    unset: dict[str, object] = {"n": None, "groups": {}} if plain.get("name") == "chain" else {}
    return {
        key: _without_unset_groups(item)
        for key, item in plain.items()
        if key not in unset or item != unset[key]
    }
