"""SciPy's newer random variables, such as `stats.Normal(mu=1)`. SciPy is never imported for it.

SciPy has no public way to take one apart, so this reads its private attributes.
"""

from __future__ import annotations

import inspect
import re
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

_PRINT_OPTIONS: dict[str, Any] = {
    "threshold": sys.maxsize,
    "floatmode": "unique",
    "legacy": False,
    "suppress": False,
    "sign": "-",
    "edgeitems": 3,
    "nanstr": "nan",
    "infstr": "inf",
}


def description(variable: object) -> dict[str, object] | str:
    """A random variable as the call that it prints as, or as its parts if that call is inexact."""
    with np.printoptions(**_PRINT_OPTIONS):
        if all(map(_prints_in_full, _walk(variable))):
            return _printed(variable)
        return _parts(variable)


def unprinted(variable: object) -> list[object]:
    """What bears on its results and is in no description: tolerances, types and the user's code."""
    found: list[object] = []
    for part in _walk(variable):
        if isinstance(tolerance := getattr(part, "tol", None), float | np.floating):
            found.append(tolerance)
        if part._dtype != np.float64:
            found.append(np.dtype(part._dtype))
        if (source := _own_source(part)) is not None:
            found.append(source)
    return found


def reduced(variable: object) -> tuple[object, ...]:
    """A `__reduce__` for a random variable. SciPy's own unpickles any `Normal` as the standard."""
    return object.__new__, (type(variable),), vars(variable), None, None, _set_state


def _set_state(variable: object, state: dict[str, Any]) -> None:
    """SciPy gives a class the properties for its parameters only when it builds an instance."""
    vars(variable).update(state)
    for name in state.get("_parameters", ()):
        if not hasattr(type(variable), name):
            setattr(type(variable), name, _parameter_property(name))


def _parameter_property(name: str) -> property:
    return property(lambda variable: variable._parameters[name].copy()[()])


def _walk(variable: object) -> Iterator[Any]:
    """The variable, and all that it is a mixture or a transform of."""
    yield variable
    members = vars(variable)
    for inner in [members["_dist"]] if "_dist" in members else members.get("_components", ()):
        yield from _walk(inner)


def _printed(variable: object) -> str:
    text = "".join(repr(variable).split())
    text = re.sub(r"(?:np\.\w+|array)\(([^()]*)\)", r"\1", text)
    return re.sub(r",(?=[])])", "", text).replace(",", ", ")


def _prints_in_full(variable: Any) -> bool:
    """Whether its repr gives its own parameters exactly, leaving aside those of inner ones."""
    text = _printed(variable)
    if "..." in text or _source_state(variable):
        return False
    # A power or a reciprocal keeps its operand's text, under the print options of that moment.
    if "***" not in vars(variable).get("_repr_pattern", "***"):
        operand = variable._dist
        operands = [operand, operand._dist] if _printed(operand).startswith("abs(") else [operand]
        if not any(f"({_printed(each)})" in text for each in operands):
            return False
    given = vars(variable).get("_original_parameters", {})
    return all(
        _is_exact_in_print(value) and _is_held(variable, name) for name, value in given.items()
    )


def _is_exact_in_print(value: object) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_exact_in_print, value))
    if isinstance(value, np.floating):  # its type is not shown, and float32(0.1) is not 0.1
        return bool(np.isnan(value) or np.float64(str(value)) == value)
    return isinstance(value, int | float | range | np.generic | np.ndarray)


def _is_held(variable: Any, name: str) -> bool:
    """Whether a parameter is still as it was given. The text shows the user's own list or array."""
    given = np.asarray(variable._original_parameters[name])
    held = variable._parameters.get(name, given)
    try:
        return bool(np.all((given == held) | np.isnan(held)))
    except ValueError:  # its length has changed
        return False


def _parts(variable: Any) -> dict[str, object]:
    members = vars(variable)
    parts: dict[str, object] = {"name": type(variable).__name__.removesuffix("Distribution")}
    if "_components" in members:
        components = [description(component) for component in variable.components]
        return {**parts, "components": components, "weights": variable.weights}
    if _own_source(variable) is not None or parts["name"] == "Custom":
        parts = {"name": repr(variable).partition("(")[0]}
    if state := _source_state(variable):
        parts["made_from"] = state
    inherited = {}
    if "_dist" in members:
        parts["X"], inherited = description(variable._dist), variable._dist._original_parameters
    if inspect.isfunction(transform := members.get("_g")):  # that of an operator
        parts["name"] = transform.__qualname__.removesuffix(".<locals>.<lambda>").split(".")[-1]
        parts.update(inspect.getclosurevars(transform).nonlocals)
    elif transform is not None:
        parts["name"] = transform.__name__
    for name, given in variable._original_parameters.items():
        if name not in inherited:
            parts[name] = np.asarray(
                given if _is_held(variable, name) else variable._parameters[name]
            )
    return parts


def _own_source(variable: object) -> Any:
    """What `make_distribution` was given, unless that is one of SciPy's own families."""
    if "make_distribution" not in type(variable).__qualname__:
        return None
    for member in vars(type(variable)).values():
        if inspect.ismethod(member):
            source = member.__self__
        elif inspect.isfunction(member):
            source = inspect.getclosurevars(member).nonlocals.get("dist")
        else:
            continue
        if source is not None:
            stock = getattr(sys.modules["scipy.stats"], str(getattr(source, "name", "")), None)
            return None if type(stock) is type(source) else source
    return None


def _source_state(variable: object) -> dict[str, object]:
    """The attributes that tell a user's distribution from others that print under its name."""
    if (source := _own_source(variable)) is None:
        return {}
    stats, state = sys.modules["scipy.stats"], dict(getattr(source, "__dict__", {}))
    if isinstance(source, stats.rv_continuous | stats.rv_discrete):
        usual = vars(stats.norm).keys() | vars(stats.poisson).keys()
        state = {name: value for name, value in state.items() if name not in usual}
        if source.name == "Distribution":  # it was given no name
            state.update(a=source.a, b=source.b)
    return {"name": type(source).__name__, **state} if state else {}
