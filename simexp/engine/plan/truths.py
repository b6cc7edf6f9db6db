"""A cell's true values, and where each came from."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from simexp.base.methods import Method
from simexp.base.outputs import UNNAMED_TERM
from simexp.config.schema import StudyDesign
from simexp.errors import ConfigError, SimexpError, StudyError, describe
from simexp.expressions.formula import Formula

GIVEN = "given in the study's `truth`"
NONE = (
    "no truth: the model is not known to give this term's, as this method estimates it, so state "
    "it with `truth`"
)


def known_truth(
    label: str, method: Method | None, design: StudyDesign
) -> tuple[dict[str, float], dict[str, str]]:
    """By term: the values that the subject knows, and their sources. NaN withholds a value."""
    if design.integral:
        exact = design.integral.truth()
        return exact, dict.fromkeys(exact, "the integral's `exact`")
    if method is None or design.model is None:
        return {}, {}
    try:
        offered = {str(t): float(v) for t, v in method.truth(design.model).items() if v is not None}
    except SimexpError:
        raise
    except Exception as error:
        raise StudyError(f"the true values for {label!r} failed: {describe(error)}") from error
    name, sources = design.model.name, {}
    for term, value in offered.items():
        if math.isnan(value):
            sources[term] = NONE
        elif type(method).truth is Method.truth:
            sources[term] = f"the value of that name in the model {name}"
        elif math.isfinite(value):
            sources[term] = f"worked out by {method.name} from the model {name}"
    return {term: value for term, value in offered.items() if math.isfinite(value)}, sources


def given_truth(design: StudyDesign) -> dict[str, float]:
    """By term, the study's `truth` formulas at the parameters of its model or integral."""
    formulas = {UNNAMED_TERM: design.truth} if isinstance(design.truth, Formula) else design.truth
    if not formulas:
        return {}
    values = design.integral.arguments() if design.integral else {}
    if design.model:
        values = design.model._named_values()
    for value in list(values.values()):
        if isinstance(value, Mapping):
            values = {**value, **values}
    values = {
        k: v for k, v in values.items() if isinstance(v, int | float | tuple | list | np.ndarray)
    }
    truth = {}
    for term, formula in formulas.items():
        formula.require(values, f"truth.{term}")
        value = np.asarray(formula.evaluate(values), dtype=float)
        if value.size != 1 or not np.isfinite(value):
            raise ConfigError.about(f"truth.{term}", value, "must be one finite number")
        truth[term] = value.item()
    return truth
