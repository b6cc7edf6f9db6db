"""P-values adjusted for their number, as by R's p.adjust."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from simexp import (
    Array,
    Columns,
    Estimate,
    StudyError,
    Terms,
    Traits,
    Wrapper,
    param,
    suggest,
)
from simexp.stats.intervals import normal_p_value
from simexp.toolkit import Block, Fitter

Adjustment = Literal["bonferroni", "holm", "benjamini_hochberg", "bh"]


def adjusted(p: Array, method: Adjustment) -> Array:
    """Adjusted p-values, (replicates, tests). A missing one does not count among the m tests.

    With the p-values rising from i = 1, Bonferroni's is m p, Holm's the running maximum of
    (m - i + 1) p, and Benjamini and Hochberg's the minimum of m p / i from there on.
    """
    m = np.count_nonzero(~np.isnan(p), axis=1)[:, None]
    if method == "bonferroni":
        return np.minimum(m * p, 1)
    order = np.argsort(p, axis=1)
    rising, i = np.take_along_axis(p, order, axis=1), np.arange(1, p.shape[1] + 1)
    if method == "holm":
        rising = np.maximum.accumulate((m - i + 1) * rising, axis=1)
    else:
        rising = np.fmin.accumulate((m / i * rising)[:, ::-1], axis=1)[:, ::-1]
    result = np.empty(p.shape)
    np.put_along_axis(result, order, np.minimum(rising, 1), axis=1)
    return result


@dataclass(frozen=True)
class Adjust(Wrapper):
    """An estimator's p-values, adjusted for their number. Its other fields stay as they are.

    A term with a standard error and no p-value gets the normal test of the estimator's null value.
    """

    example = "adjust(ols, holm)"
    example_study: ClassVar[Mapping[str, object]] = {
        "model": "regression(60, {a: 0, b: 0, c: 0.5})"
    }

    method: Adjustment = param(
        "bonferroni and holm hold the familywise error; benjamini_hochberg, or bh, holds the "
        "false discovery rate.",
        default="holm",
    )
    terms: tuple[str, ...] = param(
        "The family of tests; by default every term that is tested. Other tests are left out.",
        default=(),
    )

    @property
    def traits(self) -> Traits:
        return super().traits.replace(unequal_sizes=True)

    def estimate(self, data: Columns, rng: np.random.Generator | None = None) -> Terms:
        fit = Fitter(self.estimator, data).one(data, rng)
        terms = self._adjusted(fit, 1)
        return {
            name: term if term.p_value is None else _with_p(term, float(term.p_value[0]))
            for name, term in terms.items()
        }

    def estimate_block(
        self, data: Columns, rng: np.random.Generator | None = None, keep: Array | None = None
    ) -> Terms:
        size = len(next(iter(data.values())))
        fit = Fitter(self.estimator, data).block(Block(data, size, keep), rng)
        return self._adjusted(fit, size)

    def _adjusted(self, fit: Mapping[str, Mapping[str, object]], size: int) -> dict[str, Estimate]:
        terms = {name: Estimate(**{"estimate": None, **fields}) for name, fields in fit.items()}
        tested = {name: term for name, term in terms.items() if _is_tested(term)}
        for name in self.terms:
            if name not in tested:
                raise ValueError(f"terms: the estimator tests no {name!r}; {suggest(name, tested)}")
        family = list(self.terms or tested)
        if not family:
            raise ValueError(f"{self.estimator.name} gives no p-value or standard error to adjust")
        traits = Traits.of(self.estimator)
        p_values = np.column_stack([_p_values(name, terms[name], size, traits) for name in family])
        for name, p in zip(family, adjusted(p_values, self.method).T, strict=True):
            terms[name] = _with_p(terms[name], p)
        return {name: term for name, term in terms.items() if name in family or name not in tested}


def _with_p(term: Estimate, p: Array | float) -> Estimate:
    return dataclasses.replace(term, p_value=p)


def _is_tested(term: Estimate) -> bool:
    """Whether the summary would give it a rejection rate."""
    fields = (term.p_value, term.std_error, term.conf_low, term.conf_high)
    return any(field is not None for field in fields)


def _p_values(name: str, term: Estimate, size: int, traits: Traits) -> Array:
    """Its own, or where it has none, those of its standard error. A failed row has none."""
    p = np.full(size, np.nan if term.p_value is None else term.p_value)
    if term.std_error is not None and term.estimate is not None:
        with np.errstate(all="ignore"):
            gap = term.estimate - traits.null_value(name)
            z = np.where(gap == 0, 0, np.divide(gap, term.std_error))
        p = np.where(np.isnan(p), normal_p_value(z, traits.alternative), p)
    elif term.p_value is None:
        raise StudyError(
            f"the term {name!r} has no p-value, nor an estimate with a standard error, so it "
            "cannot be adjusted; list the others in `terms`"
        )
    if term.error is not None:
        p[np.asarray(term.error, object).astype(bool)] = np.nan
    return p
