"""What a `chain` takes from a data set when it simulates others like it: groups and covariates."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.datasets import column, find_name
from simexp.base.row_layout import label_numbers
from simexp.errors import StudyError
from simexp.expressions.variables import Variable
from simexp.stats.design.nesting import Group, Nest, sources_of


@dataclass(frozen=True, eq=False)
class Grouping:
    """A data set's groups. The model draws its rows sorted by group, and they are then put back."""

    order: Array
    """The data's rows, sorted by group."""
    starts: dict[str, Array]
    """By level, where each group begins among the sorted rows."""
    numbers: dict[str, Array]
    """By level, what each group is in formulas: its label, if labels are numbers of their own."""
    labels: Columns

    @classmethod
    def of(cls, data: Columns, levels: Collection[str]) -> Grouping:
        labels = {name: _labels(data, name) for name in levels}
        codes = {name: label_numbers(x) for name, x in labels.items()}
        for name, x in codes.items():
            if np.isnan(x).any():
                row = np.isnan(x).argmax() + 1
                raise StudyError(f"the groups cannot be kept: {name!r} is missing in row {row}")
        order = np.lexsort(list(codes.values())[::-1])
        is_start = np.arange(order.size) == 0
        starts, numbers = {}, {}
        for name, x in codes.items():
            line = x[order]
            is_start[1:] |= line[1:] != line[:-1]
            starts[name] = np.flatnonzero(is_start)
            own = line[starts[name]]
            is_number = labels[name].dtype.kind in "fiu" and np.abs(own).max() <= 2**53
            is_unique = np.unique(own).size == own.size
            numbers[name] = own if is_number and is_unique else np.arange(own.size)
        return cls(order, starts, numbers, labels)

    def groups(self, written: Mapping[str, Group], held: Columns) -> dict[str, Group]:
        """The model's groups, with these counts and sizes, and the `held` values."""
        groups: dict[str, Group] = {}
        outer, rows = np.array([0]), self.order.size
        for name, starts in self.starts.items():
            variables: dict[str, Any] = dict(written[name].variables)
            for label in variables.keys() & held.keys():
                variables[label] = listed(self._for_each_group(held[label], label, name))
            counts = np.diff(np.searchsorted(starts, outer), append=starts.size)
            is_innermost = len(groups) == len(written) - 1
            sizes = Variable(np.diff(starts, append=rows)) if is_innermost else None
            groups[name], outer = Group(Variable(counts), sizes, variables), starts
        return groups

    def _for_each_group(self, x: Array, label: str, level: str) -> Array:
        """A group's value, from those of its rows that do not miss it."""
        line, starts = x[self.order], self.starts[level]
        low, high = np.fmin.reduceat(line, starts), np.fmax.reduceat(line, starts)
        if (high - low > 1e-9 * np.maximum(np.abs(low), np.abs(high))).any():
            raise StudyError(
                f"{label!r} has one value for each {level} in the model, but varies within one in "
                "the data"
            )
        return low

    def as_observed(self, columns: Columns) -> Columns:
        """A block's columns, with the data's own order of rows and its own labels."""
        places = np.argsort(self.order)
        return {
            name: np.broadcast_to(self.labels[name], x.shape)
            if name in self.labels
            else x[:, places]
            for name, x in columns.items()
        }


def _labels(data: Columns, name: str) -> Array:
    found = find_name(name, data)
    if found is None:
        raise StudyError(
            f"the groups cannot be kept: the data has no column {name!r}; it has {', '.join(data)}"
        )
    return np.asarray(data[found])


def usual_covariates(
    variables: Mapping[str, Variable],
    sizes: list[Variable],
    parameters: Collection[str],
    latent: Collection[str],
) -> tuple[str, ...]:
    """The default covariates: observed variables that others use and no parameter affects."""
    affected = list(parameters)
    for name, variable in variables.items():
        if any(variable.uses(other) for other in affected):
            affected.append(name)
    users = [*variables.values(), *sizes]
    used = [name for name in variables if any(user.uses(name) for user in users)]
    return tuple(name for name in used if name not in affected and name not in latent)


def is_observed(data: Columns, name: str, variables: Collection[str]) -> bool:
    """Whether the data has a column, in any letter case, for this variable and no other."""
    found = find_name(name, data)
    return found == name or (found is not None and found not in variables)


def observed_values(data: Columns, name: str, variables: Collection[str]) -> Array | None:
    """A variable's column, or a vector's columns as (rows, components); None if it has none."""
    others = [other for other in variables if other != name]
    if is_observed(data, name, variables):
        return column(data, name)
    parts: list[Array] = []
    while (label := f"{name}{len(parts)}") in data and label not in others:
        parts.append(column(data, label))
    return np.stack(parts, axis=-1) if parts else None


def components(name: str, x: Array) -> Columns:
    """A vector's components are the columns `name0`, `name1`, ..."""
    if x.ndim == 2:
        return {name: x}
    return {f"{name}{j}": x[..., j] for j in range(x.shape[2])}


def listed(values: Array) -> Array:
    """Observed values in the shape of a variable's fixed ones: (rows,) or (1, rows, components)."""
    return values if values.ndim == 1 else values[None]


def refuse_lost_dependence(
    variables: Mapping[str, Variable], held: Collection[str], latent: Collection[str]
) -> None:
    """Refuse to hold a covariate fixed while a random cause that it shares is drawn anew.

    That would make it independent of the other observed variables with that cause.
    """
    free = {name: variable for name, variable in variables.items() if name not in held}
    seen = [name for name in free if name not in latent]
    behind_seen = {*seen, *sources_of([free[name] for name in seen], free)}
    for name in held:
        for cause in sorted(sources_of([variables[name]], free) & behind_seen):
            if free[cause].laws:
                raise StudyError(
                    f"{name!r} cannot be held at its observed values while {cause!r}, on which it "
                    "depends, is drawn anew; list the `covariates` to hold"
                )


def refuse_informative_sizes(nest: Nest, held: Collection[str]) -> None:
    """Refuse to keep the observed group sizes if they depend on a variable that is drawn anew."""
    free = {name: variable for name, variable in nest.variables.items() if name not in held}
    for split in nest.splits:
        for cause in sorted(sources_of([split.parts], free)):
            if free[cause].laws:
                raise StudyError(
                    f"the observed groups cannot be kept: {split.key} depends on {cause!r}, which "
                    "would be drawn anew; if the data has it, list it in `covariates`"
                )
