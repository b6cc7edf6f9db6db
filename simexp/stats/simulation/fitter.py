"""Running an estimator inside another method: on a block, or on trials from a model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from simexp.base.arrays import Array, Columns, DataSet
from simexp.base.calling import Caller, whole_or_singly
from simexp.base.charts import Chart
from simexp.base.datasets import Block, ColumnsWithForm
from simexp.base.levels import STUDY_LEVEL, level_of
from simexp.base.methods import Estimator
from simexp.base.model import Model
from simexp.base.outputs import NUMBERS, Estimate
from simexp.base.plain_functions import FunctionPlugin
from simexp.base.terms import BlockTerms, Fields, scatter
from simexp.errors import ShapeError, StudyError, describe
from simexp.stats.intervals import covers, own_or_normal, t_critical
from simexp.stats.simulation.simulating import simulate

DIAGNOSTIC_TERMS = ("log_likelihood", "overidentification", "zero_probabilities", "first_stage_f")
"""Terms that describe a fit, and are not parameters."""


class Fitter:
    """An estimator, called on data sets like `data` by its block path where it has one."""

    def __init__(self, estimator: Estimator, data: Columns) -> None:
        self.estimator, self._caller = estimator, Caller(estimator)
        self._formed = (
            data
            if isinstance(data, ColumnsWithForm) and isinstance(estimator, FunctionPlugin)
            else None
        )
        self.last_failure = ""

    def _as_given(self, data: Columns, is_block: bool) -> DataSet:
        return data if self._formed is None else self._formed.like(data, is_block)

    def one(self, data: Columns, rng: np.random.Generator | None) -> dict[str, Fields]:
        """Each term's fields. A failure is raised."""
        terms = self._caller.on_replicate(self._as_given(data, self._caller.in_blocks), rng)
        fit = self._reported(terms)
        for fields in fit.values():
            if fields.get("error"):
                raise ValueError(fields["error"])
        return fit

    def many(
        self, block: Block, rng: np.random.Generator | None, points: bool = False
    ) -> dict[str, Columns]:
        """Each term's fields, as arrays. A data set on which the estimator fails gets NaN."""
        singles = []

        def whole() -> BlockTerms:
            data = self._as_given(block.data, True)
            return self._caller.on_block(data, block.size, block.keep, points, rng)

        def single(row: int) -> None:
            try:
                singles.append((row, self.one(block.data_set(row), rng)))
            except Exception as error:
                self._note_failure(error)

        if not self._caller.in_blocks:
            for row in range(block.size):
                single(row)
        else:
            terms = whole_or_singly(whole, single, range(block.size), self._note_failure)
            if terms:
                return {t: self._without_failed(f) for t, f in self._reported(terms).items()}
        return scatter(singles, block.size)

    def block(self, block: Block, rng: np.random.Generator | None) -> dict[str, Columns]:
        """For an estimator written for blocks: as `many`, but a failure is left as it comes.

        A row that the estimator flags keeps its `error`, and an exception is raised.
        """
        return self._reported(self._caller.on_block(block.data, block.size, block.keep, rng=rng))

    def _reported(self, terms: Mapping[str, Fields | Chart]) -> dict[str, Fields]:
        """Without the charts and the diagnostics."""
        is_diagnostic = self._caller.traits.is_diagnostic
        return {
            term: fields
            for term, fields in terms.items()
            if isinstance(fields, dict) and not (is_diagnostic and is_diagnostic(term))
        }

    def failure_text(self, failed: int, total: int, noun: str) -> str:
        """As in `3 of 999 resamples failed (ValueError: ...)`."""
        return f"{failed} of {total} {noun} failed ({self.last_failure or 'not finite'})"

    def _note_failure(self, error: BaseException) -> None:
        if isinstance(error, StudyError | ShapeError):  # it would fail on any data set
            raise error
        self.last_failure = describe(error)

    def _without_failed(self, fields: Columns) -> Columns:
        if "error" not in fields:
            return fields
        failed = fields["error"].astype(bool)
        if not failed.any():
            return fields
        self.last_failure = fields["error"][failed][0]
        return {k: np.where(failed, np.nan, v) for k, v in fields.items() if not v.dtype.hasobject}

    def estimates(
        self, block: Block, terms: Sequence[str], rng: np.random.Generator | None
    ) -> Array:
        """The point estimates alone, as (data sets, terms), with NaN where a fit failed."""
        found, missing = self.many(block, rng, points=True), np.full(block.size, np.nan)
        return np.column_stack([found.get(term, {}).get("estimate", missing) for term in terms])


def point_estimates(fit: Mapping[str, Fields]) -> dict[str, float]:
    """Each term's estimate, without those that only describe the fit."""
    return {
        term: fields["estimate"]
        for term, fields in fit.items()
        if "estimate" in fields and term not in DIAGNOSTIC_TERMS
    }


def warnings_of(fit: Mapping[str, Fields]) -> list[str]:
    """The distinct warnings of a fit's terms."""
    texts = [fields["warning"] for fields in fit.values() if fields.get("warning")]
    return list(dict.fromkeys(texts))


class Trials(NamedTuple):
    """A term's results, with NaN where the fit failed or does not give them."""

    error: Array
    covers: Array
    p_value: Array


def trials(
    fitter: Fitter,
    model: Model,
    truth: Mapping[str, float],
    count: int,
    rng: np.random.Generator,
    like: Columns,
    level: float,
) -> dict[str, Trials]:
    """By term, the errors, coverage and p-values of fits to `count` data sets from a model.

    `truth` adds to what the model knows. A missing interval is the normal one at `level`.
    """
    truth = {**fitter.estimator.truth(model), **truth}
    sized = [(block.size, fitter.many(block, rng)) for block in simulate(model, rng, count, like)]

    def gathered(term: str, field: str) -> Array:
        parts = [terms.get(term, {}).get(field, np.full(size, np.nan)) for size, terms in sized]
        return np.concatenate(parts)

    found = {}
    for term in dict.fromkeys(term for _, terms in sized for term in terms):
        x, s, low, high, p = (gathered(term, field) for field in NUMBERS)
        true = truth.get(term, np.nan)
        covered = covers(*own_or_normal(x, s, low, high, level), true)
        found[term] = Trials(np.where(np.isfinite(x), x - true, np.nan), covered, p)
    return found


def mean_test(
    values: Array, expected: float, is_share: bool, alternative: str = "two-sided"
) -> Estimate:
    """The mean of the values that are there, and the test that it is `expected`.

    The test is the exact binomial for a share, and otherwise Student's t.
    """
    values = values[~np.isnan(values)]
    mean, error = values.mean(), values.std(ddof=1) / math.sqrt(values.size)
    if is_share:
        exact = scipy.stats.binomtest(int(values.sum()), values.size, expected, alternative)
        ends = scipy.stats.binomtest(int(values.sum()), values.size).proportion_ci(level_of())
        return Estimate(mean, error, ends.low, ends.high, exact.pvalue)
    if error:
        t = float((mean - expected) / error)
    elif mean == expected:
        t = math.nan
    else:
        t = math.copysign(math.inf, mean - expected)
    below = 0.5 if math.isnan(t) else scipy.special.stdtr(values.size - 1, t)
    above = 0.5 if math.isnan(t) else scipy.special.stdtr(values.size - 1, -t)
    half = t_critical(values.size - 1, STUDY_LEVEL) * error
    p_value = {"less": below, "greater": above}.get(alternative, 2 * min(below, above))
    return Estimate(mean, error, mean - half, mean + half, p_value)
