"""Setting a model to the values of a fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from simexp.errors import StudyError
from simexp.formulas.formula import Formula
from simexp.formulas.variables import require_at_run
from simexp.interfaces.model import Model
from simexp.values.arrays import Columns

INNER_MODEL: dict[str, Any] = {"presets": {"n": 1}}
"""For `param`: a model that takes its size from the data needs no `n`."""


def fitted_model(
    model: Model, data: Columns, estimates: Mapping[str, float], parameters: Mapping[str, Formula]
) -> tuple[Model, str | None]:
    """The model at a fit, for data sets like `data`; and a warning about terms left unused.

    A term sets the parameter of its name. `parameters` sets others, by formulas of the terms.
    """
    model = model.given(data)
    values = {term: value for term, value in estimates.items() if model.value_of(term) is not None}
    for name, formula in parameters.items():
        require_at_run(formula, estimates, f"parameters.{name}")
        if model.value_of(name) is None:
            raise StudyError(f"parameters.{name}: the model {model.name} has no such number")
        values[name] = float(formula.evaluate(estimates))
    if not values:
        raise StudyError(
            f"no term of the fit ({', '.join(estimates)}) is a parameter of {model.name}; "
            "map them with `parameters`"
        )
    unused = [
        t for t in estimates if t not in values and not any(f.uses(t) for f in parameters.values())
    ]
    warning = f"the model has no parameter for the fitted {', '.join(unused)}" if unused else None
    return model.at(values), warning
