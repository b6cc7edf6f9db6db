"""The groups of a `chain`, as they are written: what nests in what, and who may use what."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simexp import ConfigError, Record, param
from simexp.toolkit import Variable, check_order

OWN_NAMES = ("n", "i")


@dataclass(frozen=True)
class Group(Record):
    """One level of groups."""

    count: Variable | int | None = param(
        "How many there are, in the data set or in each outer group.", default=None
    )
    size: Variable | int | None = param(
        "How many rows each has, or how many inner groups.", default=None
    )
    variables: dict[str, Variable] = param("Those with one value for each group.", default={})


class Split(NamedTuple):
    """How many parts each unit has. The data set splits into groups, and the last into rows."""

    key: str
    parts: Variable


def splits_of(groups: Mapping[str, Group], parameters: Mapping[str, float]) -> list[Split]:
    """One that makes each level of groups, and one that makes the rows."""
    splits: list[Split] = []
    outer_size: Split | None = None
    for name, group in groups.items():
        count = _split(f"groups.{name}.count", group.count)
        if count and outer_size and not _agree(count.parts, outer_size.parts, parameters):
            rule = f"differs from {outer_size.key}, which is the same number; give one of them"
            raise ConfigError.about(count.key, count.parts.written, rule)
        chosen = count or outer_size
        if chosen is None:
            other = ", or else the outer group's size" if splits else ""
            raise ConfigError(f"is required{other}", f"groups.{name}.count")
        splits.append(chosen)
        outer_size = _split(f"groups.{name}.size", group.size)
    if outer_size is None:
        raise ConfigError("is required, to give its rows", f"groups.{list(groups)[-1]}.size")
    return [*splits, outer_size]


def _split(key: str, written: Variable | int | None) -> Split | None:
    if written is None:
        return None
    return Split(key, written if isinstance(written, Variable) else Variable(written))


def _agree(first: Variable, second: Variable, parameters: Mapping[str, float]) -> bool:
    one, other = constant(first, parameters), constant(second, parameters)
    if one is not None and other is not None:
        return len({one.shape, other.shape} - {()}) <= 1 and bool(np.all(one == other))
    laws = [[law.identity() for law in parts.laws] for parts in (first, second)]
    return first.formula == second.formula and laws[0] == laws[1]


def constant(variable: Variable, parameters: Mapping[str, float]) -> np.ndarray | None:
    """Its value, if the parameters alone decide it."""
    if variable.laws or (variable.formula and not set(variable.formula.names) <= set(parameters)):
        return None
    return np.asarray(variable.combine([], parameters))


def check_names(
    groups: Mapping[str, Group],
    splits: list[Split],
    rows: Mapping[str, Variable],
    parameters: Mapping[str, float],
) -> list[str]:
    """Each formula may use what is defined before it. Gives the names that the rows may use."""
    defined = [*rows, *groups, *(name for group in groups.values() for name in group.variables)]
    own = [name for name in OWN_NAMES if name not in (*defined, *parameters)]
    outer: list[str] = []

    def check_split(split: Split) -> None:
        for name in own:
            if split.parts.uses(name):
                raise ConfigError(f"cannot use {name}, which follows from the groups", split.key)
        _refuse_later(split.parts, split.key, defined, outer)
        split.parts.require([*parameters, *outer], split.key)

    for (name, group), split in zip(groups.items(), splits, strict=False):
        check_split(split)
        is_taken = name in parameters or defined.count(name) > 1
        if not name.isidentifier() or name.startswith("_") or is_taken:
            rule = "must be a plain name that no parameter or variable has"
            raise ConfigError(rule, f"groups.{name}")
        outer.append(name)
        key = f"groups.{name}.variables"
        for label, variable in group.variables.items():
            if defined.count(label) > 1:
                raise ConfigError("is defined twice", f"{key}.{label}")
            _refuse_later(variable, f"{key}.{label}", defined, [*outer, *group.variables])
        check_order(group.variables, parameters, key, [*own, *outer])
        outer.extend(group.variables)
    check_split(splits[-1])
    return [*own, *outer]


def _refuse_later(
    variable: Variable, key: str, defined: Iterable[str], known: Collection[str]
) -> None:
    for name in defined:
        if name not in known and variable.uses(name):
            rule = f"uses {name!r}, which is defined further in and has no one value here"
            raise ConfigError(rule, key)


def sources_of(users: Iterable[Variable], variables: Mapping[str, Variable]) -> set[str]:
    """The `variables` that these use, directly or through others of them."""
    found: set[str] = set()
    waiting = list(users)
    while waiting:
        user = waiting.pop()
        for name, variable in variables.items():
            if name not in found and user.uses(name):
                found.add(name)
                waiting.append(variable)
    return found
