"""Setting a model to the values of a fit, and finding which of its other parameters matter."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.datasets import Block
from simexp.base.methods import Estimator
from simexp.base.model import Model
from simexp.base.outputs import joined
from simexp.errors import StudyError
from simexp.expressions.formula import Formula
from simexp.expressions.variables import require_at_run
from simexp.stats.simulation.resemblance import unlike_the_data
from simexp.stats.simulation.simulating import simulate
from simexp.stats.simulation.term_matching import (
    NumericParameter,
    Setting,
    TermMatcher,
    moved_model,
    numeric_parameters,
)

_DATA_SETS = 40
_FAR = 4.5
"""Standard deviations, for a feature of the data to contradict the model."""
_MOST_COLUMNS = 8


def unset_warning(
    written: Model, setting: Setting, matcher: TermMatcher, data: Columns, is_stated: bool
) -> str | None:
    """A warning that names the model's parameters which the fit leaves unset and which matter.

    One matters if it changes the simulated data, and either has its default or is contradicted by
    the data. `written` is the model before the fit. If it `is_stated`, a default counts as chosen.
    """
    spare = [
        parameter
        for parameter in numeric_parameters(written)
        if parameter.path not in setting.paths
    ]
    if not spare:
        return None
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            found = _those_that_matter(written, setting.model, spare, matcher, data, is_stated)
        except Exception:  # the method's own simulations will show what is wrong
            return None
    if not found:
        return None
    listed = ", ".join(
        f"{parameter.name_in(written)} at {parameter.value:g}" for parameter in found
    )
    return (
        f"the fit leaves the model's {listed}, which shapes the simulated data; estimate it too, "
        "or give it in `parameters`"
    )


def _those_that_matter(
    written: Model,
    fitted: Model,
    spare: list[NumericParameter],
    matcher: TermMatcher,
    data: Columns,
    is_stated: bool,
) -> list[NumericParameter]:
    """Each `spare` parameter is moved, the fit applied again, and the simulated data compared."""
    names = [name for name, x in data.items() if x.dtype.kind in "fiub"][-_MOST_COLUMNS:]

    def features(model: Model, count: int) -> Array:
        return _features(simulate(model, np.random.default_rng(0), count, data), names)

    here = features(fitted, _DATA_SETS)
    centre, sd = here.mean(axis=0), here.std(axis=0, ddof=1)
    sd = np.where(sd > 1e-12 * np.abs(centre), sd, np.inf)
    is_far = np.abs(_features([Block.of(data)], names)[0] - centre) > _FAR * sd
    found, few = [], None
    for parameter in spare:
        is_unchosen = parameter.is_default and not is_stated
        moved = moved_model(written, parameter) if is_unchosen or is_far.any() else None
        if moved is None:
            continue
        moved = matcher.set(moved).model
        few = features(fitted, 2) if few is None else few
        if not (np.abs(features(moved, 2) - few) > 1e-4 * sd).any():
            continue
        shifts = np.nan_to_num(np.abs(features(moved, _DATA_SETS).mean(axis=0) - centre) / sd)
        if is_unchosen or (is_far & (shifts >= shifts.max() / 3)).any():
            found.append(parameter)
    return found


def _features(blocks: Iterable[Block], names: list[str]) -> Array:
    """(data sets, features): each column's location, scale, skewness, tails and lag-1
    autocorrelation, and each pair's correlation, all in robust forms.
    """
    found = []
    for block in blocks:
        keep = True if block.keep is None else block.keep
        columns = [np.where(keep, block.data[name], np.nan) for name in names if name in block.data]
        parts, standard = [], []
        for x in (x.reshape(block.size, -1) for x in columns):
            mean = _mean(x)
            spread = _mean(np.abs(x - mean[:, None]))
            z = np.tanh((x - mean[:, None]) / (2 * spread[:, None]))
            parts += [mean, np.log(spread), _mean(z), _mean(z * z), _mean(z[:, 1:] * z[:, :-1])]
            standard.append(z)
        pairs = itertools.combinations(standard, 2)
        parts += [_mean(a * b) for a, b in pairs if a.shape == b.shape]
        found.append(np.column_stack(parts))
    return np.concatenate(found)


def _mean(x: Array) -> Array:
    means = x.mean(axis=1)
    return np.asarray(np.nanmean(x, axis=1) if np.isnan(means).any() else means)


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
