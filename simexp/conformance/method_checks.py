"""Checks of estimators, checkers and integrators."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy

from simexp.base.arrays import Array, DataSet, Real
from simexp.base.calling import Caller, row_of, terms_of
from simexp.base.datasets import Block, as_block, as_columns, copied, rows_in
from simexp.base.methods import Estimator, Method
from simexp.base.outputs import NUMBERS
from simexp.base.parameters import signature_of
from simexp.base.plain_functions import FunctionPlugin
from simexp.conformance.verdicts import ALARM, Check, Flaw, common_checks, same
from simexp.engine.evaluate.one_replicate import rebuild
from simexp.engine.plan.cells import Cell
from simexp.stats.intervals import covers, own_or_normal

_INTEGRALS = 200
_BLOCK = 6
_COPIES = 100
_REDUCE = "Reduce along axis 1, and let no replicate depend on another."

Numbers = dict[tuple[str, str], Any]
"""By term and field: a number for one replicate, or an array for a block."""


def _numbers(terms: Mapping[str, object]) -> Numbers:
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

    def act(plugin: Method, seed: int) -> Numbers:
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
            caller.on_block(own, 1, rng=np.random.default_rng(1))
        else:
            caller.call(own, np.random.default_rng(1))
        if not same(before, own):
            raise Flaw("it changes its data. Work on a copy: `np.sort(x)` in place of `x.sort()`.")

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
        yield from _block_checks(Caller(method, cell.model), cell)


def _block_checks(caller: Caller, cell: Cell) -> Iterator[Check]:
    method, rng = caller.method, np.random.default_rng(1)
    sets = [rebuild(cell, i).data for i in range(_BLOCK)]
    sets = [one for one in sets if same(_shapes(one), _shapes(sets[0]))]

    def single_forms(one: DataSet) -> dict[str, Numbers]:
        forms = {"a block of one": caller.on_replicate(one, rng)}
        if isinstance(method, Estimator) and not isinstance(method, FunctionPlugin):
            forms["`point_block`"] = row_of(caller.on_block(as_block(one), 1, None, True, rng), 0)
            if type(method).estimate is not Estimator.estimate:
                asked = {"rng": rng} if "rng" in signature_of(method.estimate) else {}
                forms["`estimate`"] = terms_of(method.estimate(copied(as_columns(one)), **asked))
        return {form: _numbers(terms) for form, terms in forms.items()}

    def forms_agree() -> None:
        together = _numbers(caller.on_block(_stacked(sets), len(sets)))
        for row, one in enumerate(sets):
            for form, alone in single_forms(one).items():
                _require_equal(together, row, alone, f"a block and {form}. {_REDUCE}")

    def forms_agree_in_distribution() -> None:
        """One data set, many times alone and many times among the others in a block."""
        block = _stacked(sets * _COPIES)
        together = _numbers(caller.on_block(block, len(sets) * _COPIES, rng=rng))
        singles = [single_forms(sets[0]) for _ in range(_COPIES)]
        keys = [(form, key) for form, numbers in singles[0].items() for key in numbers]
        for form, key in keys:
            x = together.get(key, np.full(1, np.nan))[:: len(sets)]
            y = np.array([single[form].get(key, np.nan) for single in singles])
            if _is_close(x, y[0]) and _is_close(y, y[0]):
                continue
            if scipy.stats.ks_2samp(_rounded(x), _rounded(y)).pvalue > ALARM / len(keys):
                continue
            what = f"the {key[1]} of {key[0]!r}"
            if _is_close(x, x[0]) and not _is_close(y, y[0]):
                raise Flaw(
                    f"{what} comes from draws that a block's replicates share, so they are not "
                    "independent. Give each draw from `rng` a leading replicate axis."
                )
            raise Flaw(f"{what} is distributed differently in a block and {form}. {_REDUCE}")

    def heeds_keep() -> None:
        n = rows_in(as_columns(sets[0]))
        keep = np.arange(n) < n - np.arange(len(sets))[:, None] % max(n // 10, 2)
        block = _stacked(sets)
        together = _numbers(caller.on_block(block, len(sets), keep))
        for row in range(len(sets)):
            alone = _numbers(caller.on_replicate(Block(block, len(sets), keep).data_set(row), None))
            advice = "`keep` and the kept units alone. Leave out the units where it is False."
            _require_equal(together, row, alone, advice)

    if caller.wants_rng:
        yield "its block and single forms agree in distribution", forms_agree_in_distribution
    else:
        yield "its block and single forms agree", forms_agree
        if caller.takes_keep:
            yield "it uses only the units in `keep`", heeds_keep


def _stacked(sets: list[DataSet]) -> DataSet:
    if isinstance(sets[0], np.ndarray):
        return np.stack(sets)
    columns = [as_columns(one) for one in sets]
    return {name: np.stack([one[name] for one in columns]) for name in columns[0]}


def _is_close(x: Real, y: Real) -> bool:
    return bool(np.allclose(x, y, rtol=1e-7, atol=1e-300, equal_nan=True))


def _rounded(x: Array) -> Array:
    """To about seven digits, so that rounding error breaks no tie. NaN counts as the greatest."""
    mantissa, exponent = np.frexp(np.where(np.isnan(x), np.inf, x))
    return np.asarray(np.ldexp(mantissa.round(7), exponent))


def _require_equal(together: Numbers, row: int, alone: Numbers, between: str) -> None:
    for (term, name), value in alone.items():
        if (term, name) not in together or not _is_close(together[term, name][row], value):
            raise Flaw(f"the {name} of {term!r} differs between {between}")
