from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from simexp import Array, Columns, Estimate, Estimator, Formula, Model, Terms, param
from simexp.stats.design.factors import mixes_rows, source_of
from simexp.stats.design.model_frame import ModelFrameEstimator
from simexp.toolkit import (
    RESIDUAL,
    Fitter,
    formula_inputs,
    leave_out,
    point_estimates,
    rows_in,
    variable,
)


@dataclass(frozen=True)
class CrossValidation(Estimator):
    """An estimator's mean `loss` on rows that it was not fitted to. For independent rows.

    The standard error treats the rows' losses as independent, so it is somewhat too small.
    """

    example = "cross_validation(ols, folds=5)"
    example_study: ClassVar[Mapping[str, object]] = {
        "model": "regression(60, {intercept: 1, x: 2})"
    }

    estimator: Estimator = param("The estimator.")
    folds: int = param("Folds; the number of rows gives leave-one-out.", default=10, at_least=2)
    test_share: float | None = param(
        "Hold out this share at random, in place of folds.", default=None, above=0, below=1
    )
    repeats: int = param("Times to split afresh.", default=1, at_least=1)
    loss: Formula = param(
        "Of a held-out row: a formula of `residual`, the columns, and each term as fit_TERM.",
        default="residual**2",
    )

    def estimate(self, data: Columns, rng: np.random.Generator) -> Terms:
        n, fitter = rows_in(data), Fitter(self.estimator, data)
        data = {**data, **_across_rows(self.estimator, data)}
        if self.test_share is None and self.folds > n:
            raise ValueError(f"{self.folds} folds need more than {n} rows")
        terms = list(point_estimates(fitter.one(data, rng)))
        places = rng.permuted(np.tile(np.arange(n), (self.repeats, 1)), axis=1)

        def held_out(splits: Array) -> Array:
            """(splits, rows): whether each of these splits holds each row out."""
            if self.test_share is not None:
                return places[splits] < min(max(round(self.test_share * n), 1), n - 1)
            return places[splits // self.folds] % self.folds == (splits % self.folds)[:, None]

        totals, counts = np.zeros(n), np.zeros(n)
        count = self.repeats if self.test_share else self.repeats * self.folds
        for block in leave_out(data, held_out, count):
            estimates = fitter.estimates(block, terms, rng)
            if np.isnan(estimates).any():  # leaving those splits out would flatter the estimator
                raise ValueError(
                    f"the fit failed on a split: {fitter.last_failure or 'not finite'}"
                )
            fit = dict(zip(terms, estimates.T, strict=True))
            others = {f"fit_{term}": values[:, None] for term, values in fit.items()}
            if self.loss.uses(RESIDUAL):
                others[RESIDUAL] = self.estimator.residuals(block.data, fit)
            inputs = formula_inputs(self.loss, block.data, others)
            assert block.keep is not None
            scored = ~block.keep & ~np.isnan(sum(inputs.values()))
            totals += np.where(scored, self.loss.evaluate(inputs), 0).sum(axis=0)
            counts += scored.sum(axis=0)
        losses = totals[counts > 0] / counts[counts > 0]
        error = losses.std(ddof=1) / math.sqrt(losses.size) if losses.size > 1 else None
        return {"loss": Estimate(totals.sum() / counts.sum(), error)}

    def truth(self, model: Model) -> Mapping[str, float]:
        return {}


def _across_rows(estimator: Estimator, data: Columns) -> Columns:
    """Formulas that mix rows, such as rank(x), as columns, so that every fold sees the same."""
    while isinstance(inner := estimator.arguments().get("estimator"), Estimator):
        estimator = inner
    if not isinstance(estimator, ModelFrameEstimator):
        return {}
    texts = [source_of(text) for text in estimator._texts() if text and mixes_rows(text)]
    return {text: variable(data, text) for text in texts}
