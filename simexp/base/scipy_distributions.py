"""SciPy's distribution objects, read as a name and parameters. SciPy is never imported for it."""

from __future__ import annotations

import inspect
import sys
from typing import Any

from simexp.base import random_variables

_NEUTRAL = {"loc": 0, "scale": 1}


def _is_a(value: object, module: str, name: str) -> bool:
    base = getattr(sys.modules.get(f"scipy.stats.{module}"), name, None)
    return base is not None and issubclass(type(value), base)


def is_family(value: object) -> bool:
    """Whether this is a family of one variable, such as `stats.t`."""
    return _is_a(value, "_distn_infrastructure", "rv_generic")


def is_named_family(value: Any) -> bool:
    """Whether it is one of SciPy's own, which its name describes in full."""
    if not is_family(value):
        return False
    return type(getattr(sys.modules["scipy.stats"], str(value.name), None)) is type(value)


def is_frozen(value: object) -> bool:
    """Whether this is a family of one variable at fixed parameters, such as `stats.t(3)`."""
    return _is_a(value, "_distn_infrastructure", "rv_frozen")


def is_random_variable(value: object) -> bool:
    """Whether this is of the newer kind, such as `stats.Normal(mu=1)`."""
    return _is_a(value, "_probability_distribution", "_ProbabilityDistribution")


def frozen_parameters(frozen: Any) -> dict[str, object]:
    """A frozen distribution's parameters by name, less a location of 0 and a scale of 1."""
    shapes = (frozen.dist.shapes or "").replace(",", " ").split()
    names = [*shapes, *_NEUTRAL]
    given = {**dict(zip(names, frozen.args, strict=False)), **frozen.kwds}
    parameters = {}
    for name in names:
        if name not in given:
            continue
        value = given[name]
        if not (isinstance(value, int | float) and value == _NEUTRAL.get(name)):
            parameters[name] = value
    return parameters


def described_family(family: Any) -> dict[str, object]:
    """A family's `name`, and its table if it was made from one."""
    if is_named_family(family):
        return {"name": family.name}
    table = {}
    for key in ("xk", "pk", "_histogram"):
        if key in vars(family):
            table[key.lstrip("_")] = vars(family)[key]
    return {"name": type(family).__name__, **table}


def described(value: Any) -> dict[str, object] | str | None:
    """A distribution at fixed parameters, as plain values; None for anything else."""
    if is_frozen(value):
        return {**described_family(value.dist), **frozen_parameters(value)}
    if _is_a(value, "_multivariate", "multi_rv_frozen"):
        return _multivariate(value)
    if is_random_variable(value):
        return random_variables.description(value)
    return None


def _multivariate(frozen: object) -> dict[str, object] | None:
    found: dict[str, object] = {"name": type(frozen).__name__.removesuffix("_frozen")}
    for name, argument in inspect.signature(type(frozen)).parameters.items():
        if name in ("seed", "maxpts", "abseps", "releps", "allow_singular"):
            continue
        value = getattr(frozen, name, None)
        if value is None or callable(value) or argument.kind is argument.VAR_KEYWORD:
            return None  # it keeps this parameter under another name
        found[name] = value
    return found
