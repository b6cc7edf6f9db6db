"""The nested groups of a `chain`: as they are written, and drawn from the outermost in."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from simexp.base.arrays import Array
from simexp.base.parameters import param
from simexp.base.plugin import Record
from simexp.base.row_layout import Layout
from simexp.errors import ConfigError, StudyError
from simexp.expressions.formula import Formula
from simexp.expressions.variables import Variable, check_order, draw_all

_OWN_NAMES = ("n", "i")
MAX_ROWS = 10**9
MAX_GROUPS = 10**7
_PILOT_GROUPS = 2**14
_PILOTS = 256
_LEAST_GROUPS = 32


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
    """The number of parts in each unit of a level, with the config key that gives it.

    A data set splits into groups, a group into inner groups, and the innermost into rows.
    """

    key: str
    parts: Variable


def splits_of(groups: Mapping[str, Group], parameters: Mapping[str, float]) -> list[Split]:
    """The split that makes each level of groups, outermost first, then the one that makes rows."""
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
    """The variable's value if the parameters alone decide it; otherwise None."""
    if variable.laws or (variable.formula and not set(variable.formula.names) <= set(parameters)):
        return None
    return np.asarray(variable.combine([], parameters))


def check_names(
    groups: Mapping[str, Group],
    splits: list[Split],
    rows: Mapping[str, Variable],
    parameters: Mapping[str, float],
) -> list[str]:
    """Refuse a formula that uses a name defined after it. Returns the names that rows may use."""
    defined = [*rows, *groups, *(name for group in groups.values() for name in group.variables)]
    own = [name for name in _OWN_NAMES if name not in (*defined, *parameters)]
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


class _BadSizes(ConfigError):
    """Invalid group sizes. They stop the study, as dropping those replicates would bias it."""


class _Innermost(NamedTuple):
    """The innermost groups, before they are split into rows."""

    layout: Layout
    values: dict[str, Array]
    sizes: Array
    most_groups: int


class Nest:
    """Draws a multilevel design: the groups' sizes and variables, from the outermost level in.

    In formulas a group's name is its index, unless `numbers` (level -> array) gives other values.
    """

    def __init__(
        self,
        groups: Mapping[str, Group],
        rows: Mapping[str, Variable],
        parameters: Mapping[str, float],
        numbers: Mapping[str, Array],
    ) -> None:
        self.groups, self.parameters, self._numbers = groups, parameters, numbers
        self.splits = splits_of(groups, parameters)
        self.variables = {k: v for group in groups.values() for k, v in group.variables.items()}
        taken = {*groups, *self.variables, *rows, *parameters}
        self._own = [name for name in _OWN_NAMES if name not in taken]

    def own_values(self, layout: Layout, users: Collection[Variable | Formula]) -> dict[str, Any]:
        """The parameters, and `n` and `i` if one of these variables or formulas uses them."""
        values: dict[str, Any] = dict(self.parameters)
        for name in self._own:
            if any(user.uses(name) for user in users):
                values[name] = layout.lengths if name == "n" else layout.places
        return values

    @cached_property
    def behind_sizes(self) -> set[str]:
        """The variables on which some count or size depends."""
        return sources_of([split.parts for split in self.splits], self.variables)

    @cached_property
    def _fixed_splits(self) -> int:
        """How many splits, from the outermost, are the same in every replicate."""
        for depth, split in enumerate(self.splits):
            sources = [self.variables[name] for name in sources_of([split.parts], self.variables)]
            if any(variable.laws for variable in (split.parts, *sources)):
                return depth
        return len(self.splits)

    @property
    def fixed_rows(self) -> int | None:
        """The number of rows; None if it is drawn."""
        return self.typical[0] if self._fixed_splits == len(self.splits) else None

    @cached_property
    def typical(self) -> tuple[int, int]:
        """The mean number of rows, and the most groups at any level, from a seeded pilot."""
        rng = np.random.default_rng(0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pilot = self._innermost(rng, 1, self.behind_sizes)
            groups = pilot.most_groups if pilot else 1
            if self._fixed_splits < len(self.splits):
                count = min(max(_PILOT_GROUPS // groups, 1), _PILOTS)
                pilot = self._innermost(rng, count, self.behind_sizes)
        if pilot is None:
            return 0, groups
        return int(np.ceil(pilot.layout.totals(pilot.sizes).mean())), groups

    def cut_to(self, rows: int) -> dict[str, Group]:
        """The groups, with fewer of the outermost if they give many more rows than this."""
        groups, count = dict(self.groups), constant(self.splits[0].parts, self.parameters)
        if count is not None and all(split.parts.fixed is None for split in self.splits):
            enough = max(count * rows // max(self.typical), _LEAST_GROUPS)
            name = next(iter(groups))
            groups[name] = groups[name].replace(count=round(float(min(count, enough))))
        return groups

    def draw(
        self, rng: np.random.Generator, size: int, wanted: Collection[str]
    ) -> tuple[Layout, dict[str, Array]]:
        """The rows of `size` data sets, with each row's value of the `wanted` names."""
        try:
            innermost = self._innermost(rng, size, self.variables)
        except _BadSizes as error:
            raise StudyError(str(error)) from None
        if innermost is None or not innermost.sizes.any():
            raise ValueError("the data set has no rows, as every group is empty")
        values = {name: x for name, x in innermost.values.items() if name in wanted}
        return self._split(len(self.groups), innermost.layout, values, innermost.sizes)

    def _innermost(
        self, rng: np.random.Generator, size: int, drawn: Collection[str]
    ) -> _Innermost | None:
        """Draw every level's sizes, and the variables in `drawn`. None if there are no groups."""
        layout, most = Layout((size, 1)), 1
        values: dict[str, Array] = {}
        for depth, (name, group) in enumerate(self.groups.items()):
            sizes = self._sizes(depth, rng, layout, values)
            if not sizes.any():
                return None
            most = max(most, int(layout.totals(sizes).max()))
            layout, values = self._split(depth, layout, values, sizes)
            values[name] = layout.filled(self._numbers.get(name, layout.places))
            key = f"groups.{name}.variables"
            for label, variable in group.variables.items():
                _check_listed(variable, f"{key}.{label}", layout)
            variables = {k: v for k, v in group.variables.items() if k in drawn}
            known = {**self.own_values(layout, variables.values()), **values}
            try:
                found = draw_all(variables, rng, layout, known)
            except ConfigError as error:
                raise error.under(key) from None
            values.update({label: found[label] for label in variables})
        return _Innermost(layout, values, self._sizes(len(self.groups), rng, layout, values), most)

    def _sizes(
        self, depth: int, rng: np.random.Generator, layout: Layout, values: dict[str, Array]
    ) -> Array:
        """How many parts each unit of the layout has."""
        split = self.splits[depth]
        _check_listed(split.parts, split.key, layout)
        known = {**self.parameters, **values}
        try:
            drawn = draw_all({split.key: split.parts}, rng, layout, known)[split.key]
        except ConfigError as error:
            raise _BadSizes(error.rule, error.key, error.shown) from None
        if layout.is_vector(drawn):
            raise _BadSizes("must be one number for each group, not a vector", split.key)
        is_fixed = depth < self._fixed_splits
        sizes = _whole_numbers(split, drawn[:1] if is_fixed else drawn)
        is_last = depth == len(self.groups)
        limit, parts = (MAX_ROWS, "rows") if is_last else (MAX_GROUPS, "groups")
        totals = layout.totals(sizes)
        if totals.max() > limit:
            rule = f"gives a data set {totals.max():,} {parts}; the limit is {limit:,}"
            raise _BadSizes(rule, split.key)
        if is_fixed and not totals.max():
            raise _BadSizes(f"leaves no {parts}", split.key)
        if not is_fixed and totals.max() * totals.size > MAX_ROWS:
            rule = f"varies too much: one data set has {totals.max():,} {parts}; bound it with min"
            raise _BadSizes(rule, split.key)
        return np.broadcast_to(sizes, layout.shape)

    def _split(
        self, depth: int, layout: Layout, values: dict[str, Array], sizes: Array
    ) -> tuple[Layout, dict[str, Array]]:
        """The layout of the units' parts, and each unit's values for each of its parts."""
        if depth < self._fixed_splits:
            inner = Layout((layout.shape[0], int(sizes[0].sum())))
            return inner, {name: _repeated(x, sizes[0], inner) for name, x in values.items()}
        inner, line = Layout.end_to_end(layout.totals(sizes)), sizes.ravel()
        flat = {name: x.reshape(1, line.size, *x.shape[2:]) for name, x in values.items()}
        return inner, {name: np.repeat(x, line, axis=1) for name, x in flat.items()}


def _repeated(x: Array, sizes: Array, inner: Layout) -> Array:
    is_common = x.strides[0] == 0  # to all data sets, so that one copy will do
    return inner.filled(np.repeat(x[:1] if is_common else x, sizes, axis=1))


def _whole_numbers(split: Split, drawn: Array) -> Array:
    if drawn.dtype.kind in "iu" and drawn.min() >= 0 and drawn.max() <= MAX_ROWS:
        return drawn.astype(np.int64, copy=False)
    with np.errstate(invalid="ignore"):
        whole = np.round(drawn.astype(float))
        is_whole = (whole >= 0) & (np.abs(drawn - whole) <= 1e-12 * np.maximum(whole, 1))
    if not is_whole.all():
        rule = f"must be a whole number, 0 or more, but comes to {drawn[~is_whole][0]:.12g}"
        raise _BadSizes(rule, split.key)
    if whole.max() > MAX_ROWS:
        raise _BadSizes(f"comes to {whole.max():.3g}; the limit is {MAX_ROWS:,} rows", split.key)
    return whole.astype(np.int64)


def _check_listed(variable: Variable, key: str, layout: Layout) -> None:
    if variable.fixed is None:
        return
    if layout.counts is not None:
        raise ConfigError("cannot be a list, as the number of groups is drawn", key)
    if not lists_each(variable.fixed, layout.shape[1]):
        if key.endswith(".count") and layout.shape[1] == 1:
            raise ConfigError("must be one number", key)
        rule = f"lists {variable.fixed.size} values for {layout.shape[1]} groups"
        raise ConfigError(rule, key)


def lists_each(fixed: Array, units: int) -> bool:
    """Whether `fixed` has a number for each unit, or a vector: (1, units, components)."""
    return fixed.shape == (units,) or (fixed.ndim == 3 and fixed.shape[:2] == (1, units))
