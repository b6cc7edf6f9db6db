"""Setting a model to the values of a fit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from simexp.errors import StudyError
from simexp.fitting.resemblance import unlike_the_data
from simexp.fitting.term_matching import TermMatcher
from simexp.fitting.unset_parameters import unset_warning
from simexp.formulas.formula import Formula
from simexp.formulas.variables import require_at_run
from simexp.interfaces.methods import Estimator
from simexp.interfaces.model import Model
from simexp.values.arrays import Array, Columns
from simexp.values.outputs import joined

INNER_MODEL: dict[str, Any] = {"presets": {"n": 1}}
"""For `param`: a model that takes its size from the data needs no `n`."""


def fitted_model(
    model: Model,
    data: Columns,
    estimates: Mapping[str, float],
    parameters: Mapping[str, Formula],
    estimator: Estimator | None = None,
    is_stated: bool = False,
) -> tuple[Model, str | None]:
    """The model at a fit, for data sets like `data`; and a warning about what is left over.

    Its parameters are set so that each term's truth, as the `estimator` has it, is the estimate.
    `parameters` sets others, by formulas of the terms. A model that `is_stated` is the study's own,
    whose other parameters are as they should be.
    """
    model, stated = model.given(data), {}
    for name, formula in parameters.items():
        require_at_run(formula, estimates, f"parameters.{name}")
        if model.value_of(name) is None:
            raise StudyError(f"parameters.{name}: the model {model.name} has no such number")
        stated[name] = float(formula.evaluate(estimates))
    by_formula = {term for term in estimates if any(f.uses(term) for f in parameters.values())}
    # A term that the user has mapped still sets the parameter of its name, but no other.
    own = {
        k: v for k, v in estimates.items() if k not in by_formula or model.value_of(k) is not None
    }
    matcher = TermMatcher(own, stated, estimator)
    setting = matcher.set(model)
    if not setting.paths:
        raise StudyError(
            f"no term of the fit ({', '.join(estimates)}) is a parameter of {model.name}, or "
            "settles one; map them with `parameters`"
        )
    unused = [term for term in estimates if term not in {*setting.terms, *by_formula, *stated}]
    return setting.model, joined(
        f"the model has no parameter for the fitted {', '.join(unused)}" if unused else None,
        unset_warning(model, setting, matcher, data, is_stated),
        unlike_the_data(setting.model, data, () if is_stated else setting.paths),
    )


def off_centre(estimates: Mapping[str, float], refits: Array) -> str | None:
    """A warning if the refits (data sets, terms) to a fitted model's data miss the estimates."""
    for (term, value), again in zip(estimates.items(), refits.T, strict=True):
        again = again[np.isfinite(again)]
        if again.size < 19:
            continue
        # Under 1 in 8 lie past a value that is 1.15 standard errors from their centre.
        slack = 1e-9 * abs(value)
        rarer = min((again <= value + slack).sum(), (again >= value - slack).sum())
        if rarer < again.size / 8 - math.sqrt(again.size) / 2:
            return (
                f"refits to the simulated data centre far from the fitted {term}: either the "
                "estimator is that biased, or the model's parameter means something else, and "
                "`parameters` must convert it"
            )
    return None
