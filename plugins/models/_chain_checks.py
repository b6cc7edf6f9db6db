"""The rules of a `chain` that depend on how many rows it has."""

from __future__ import annotations

from collections.abc import Mapping

from simexp import ConfigError
from simexp.plugins.models._groups import check_names
from simexp.plugins.models._nest import MAX_ROWS, Nest, lists_each
from simexp.toolkit import Variable, chain_labels_of


def check_groups(nest: Nest, n: int | None, rows: Mapping[str, Variable]) -> list[str]:
    """Gives the names that the rows may use beside the parameters."""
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


def check_rows(variables: Mapping[str, Variable], rows: int | None, longest_vector: int) -> None:
    """`rows` is None where their number is drawn."""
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
