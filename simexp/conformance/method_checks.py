"""Checks of estimators, checkers and integrators."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy

from simexp.base.arrays import DataSet
from simexp.base.calling import Caller, terms_of
from simexp.base.datasets import as_block, as_columns, copied
from simexp.base.methods import Estimator, Method
from simexp.base.outputs import NUMBERS
from simexp.base.plain_functions import FunctionPlugin
from simexp.conformance.verdicts import ALARM, Check, Flaw, common_checks, same
from simexp.engine.evaluate.one_replicate import rebuild
from simexp.engine.plan.cells import Cell
from simexp.stats.intervals import covers, own_or_normal

_INTEGRALS = 200
_BLOCK = 6


def _numbers(terms: Mapping[str, object]) -> dict[tuple[str, str], Any]:
    return {
        (term, name): value
        for term, fields in terms.items()
        if isinstance(fields, dict)
        for name, value in fields.items()
        if name in NUMBERS
    }


def _shapes(data: DataSet) -> dict[str, tuple[int, ...]]:
    return {name: column.shape for name, column in as_columns(data).items()}


def method_checks(method: Method, cell: Cell, label: str) -> Iterator[Check]:
    data = rebuild(cell, 0).data

    def act(plugin: Method, seed: int) -> dict[tuple[str, str], Any]:
        return _numbers(Caller(plugin, cell.model).on_replicate(data, np.random.default_rng(seed)))

    def has_shape() -> None:
        found = act(method, 1)
        for (term, name), value in found.items():
            wrong = {
                "std_error": value < 0,
                "p_value": value < 0 or value > 1,
                "conf_low": value > found.get((term, "conf_high"), np.inf),
            }
            if wrong.get(name):
                raise Flaw(
                    f"the {name} of {term!r} is {value:g}, which it cannot be. Check the "
                    "order of `Estimate`'s fields."
                )

    def leaves_input() -> None:
        caller = Caller(method, cell.model)
        own = copied(data if isinstance(method, FunctionPlugin) else as_columns(data))
        own = as_block(own) if caller.in_blocks else own
        before = copied(own)
        if caller.in_blocks:
            caller.on_block(own, 1)
        else:
            caller.call(own, np.random.default_rng(1))
        if not same(before, own):
            raise Flaw("it changes its data. Work on a copy: `np.sort(x)` in place of `x.sort()`.")

    def forms_agree() -> None:
        sets = [rebuild(cell, i).data for i in range(_BLOCK)]
        sets = [one for one in sets if same(_shapes(one), _shapes(data))]
        stacked: DataSet = {k: np.stack([as_columns(d)[k] for d in sets]) for k in as_columns(data)}
        caller = Caller(method, cell.model)
        together = _numbers(
            caller.on_block(np.stack(sets) if isinstance(data, np.ndarray) else stacked, len(sets))
        )
        for row, one in enumerate(sets):
            alone = {"a block of one": caller.on_replicate(one, None)}
            if isinstance(method, Estimator) and not isinstance(method, FunctionPlugin):
                alone["`point_block`"] = {
                    t: {k: v[0] for k, v in f.items()}
                    for t, f in caller.on_block(as_block(one), 1, points=True).items()
                    if isinstance(f, dict)
                }
                if type(method).estimate is not Estimator.estimate:
                    alone["`estimate`"] = terms_of(method.estimate(copied(as_columns(one))))
            for form, terms in alone.items():
                for key, value in _numbers(terms).items():
                    if key not in together or not np.isclose(
                        together[key][row], value, 1e-7, 1e-300, True
                    ):
                        raise Flaw(
                            f"the {key[1]} of {key[0]!r} differs between a block and {form}. "
                            "Reduce along axis 1, and let no replicate depend on another."
                        )

    def error_bar_covers() -> None:
        truth = {**cell.known_truth[label], **cell.given_truth}
        runs = [act(method, seed) for seed in range(_INTEGRALS)]
        terms = [term for term in truth if (term, "estimate") in runs[0]]
        if not terms:
            raise Flaw(
                "it gives no term with a truth. Return {'integral': Estimate(value, error)}."
            )
        for term in terms:
            x, s, low, high = (
                np.array([run.get((term, k), np.nan) for run in runs]) for k in NUMBERS[:4]
            )
            low, high = own_or_normal(x, s, low, high)
            hits = int(np.nansum(covers(low, high, truth[term])))
            if scipy.stats.binom.cdf(hits, _INTEGRALS, 0.95) < ALARM:
                raise Flaw(
                    f"its 95% interval covered {hits} times in {_INTEGRALS}. Look for bias, "
                    "and take the standard error over independent values: pairs or whole point "
                    "sets, not points."
                )
            if 0 < 4 * x.std() < np.median(high - low) / 3.92:
                raise Flaw(
                    "its error bar is over four times its real error. Divide by the root of "
                    "the count."
                )

    yield "its results have the right form", has_shape
    yield from common_checks(method, act, method.kind == "integrator" and Caller(method).wants_rng)
    if method.kind == "integrator":
        yield "its error bar covers", error_bar_covers
    else:
        yield "it leaves its input unchanged", leaves_input
    if method.in_blocks:
        yield "its block and single forms agree", forms_agree
