"""Bases for the estimators and the classical tests of one column."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.datasets import column
from simexp.base.levels import STUDY_LEVEL
from simexp.base.methods import Checker, Estimator, Traits
from simexp.base.model import Model
from simexp.base.outputs import CHAIN_COLUMN, Estimate, Terms
from simexp.base.parameters import param
from simexp.base.sampler import Sampler
from simexp.errors import ConfigError, StudyError
from simexp.stats.descriptive import complete_cases, too_few
from simexp.stats.design.linear_model import LinearModel
from simexp.stats.mcmc import equal_stretches
from simexp.stats.truths import WITHHELD, confirmed, finds, pooled_samples

_TOO_SHORT = "the Markov chains are too short to give an interval"


@dataclass(frozen=True)
class OneColumnEstimator(Estimator):
    """One term, named after the estimator, from the values of a column that are not missing."""

    least: ClassVar[int] = 1
    _: KW_ONLY
    column: str | None = param("The column, if the data has several.", default=None)
    level: float = param(
        "Level of the interval; by default the study's.", default=STUDY_LEVEL, above=0, below=1
    )

    def of_rows(self, x: Array) -> Estimate:
        """The estimate from independent values, (replicates, n), of which none is missing."""
        raise NotImplementedError

    def of_chains(self, x: Array) -> Estimate:
        """For Markov chains, (replicates, chains, draws), with no usual interval."""
        return Estimate(self.of_rows(x.reshape(len(x), -1)).estimate)

    def estimate_block(self, data: Columns) -> Terms:
        x = column(data, self.column)
        if x.ndim != 2:
            raise StudyError(f"needs a column of single values, not one of shape {x.shape[1:]}")
        if CHAIN_COLUMN in data:
            return self._on_chains(x, np.asarray(data[CHAIN_COLUMN]))
        return complete_cases(self._fit, np.ascontiguousarray(x))

    @property
    def traits(self) -> Traits:
        return super().traits.replace(assumes_independence=False)

    def _on_chains(self, x: Array, labels: Array) -> Terms:
        """The fit to Markov chains. Missing or resampled rows may leave them unequally long."""
        if (labels[:, 1:] < labels[:, :-1]).any():
            x = np.take_along_axis(x, np.argsort(labels, axis=1, kind="stable"), axis=1)
        count = np.unique(labels).size

        def fit(x: Array) -> Terms:
            if x.shape[1] < self.least:
                return self._fit(x)
            chains = equal_stretches(x, count)
            if chains is None:
                return {self.name: Estimate(self.of_rows(x).estimate, warning=_TOO_SHORT)}
            found = self.of_chains(chains)
            if chains[0].size == x.shape[1]:
                return {self.name: found}
            return {self.name: self._with_every_draw(found, self.of_rows(x).estimate)}

        return complete_cases(fit, np.ascontiguousarray(x))

    def _with_every_draw(self, found: Estimate, estimate: Array) -> Estimate:
        """The result for chains cut to one length, moved to the estimate from all the draws."""
        return Estimate(estimate)

    def _truth(self, model: Model, value: float | None) -> dict[str, float]:
        """The term's truth: `value`, from the column's distribution, or else the model's."""
        if value is not None:
            return {self.name: value}
        stated = model.truth().get(self.name)
        if stated is None:
            return {}
        if isinstance(model, LinearModel):  # it is the coefficient of a covariate with this name
            return {self.name: WITHHELD}
        if model._population is not None:
            return confirmed(self, model, {self.name: stated})
        return {self.name: WITHHELD if self._is_anothers(model, stated) else stated}

    def _is_anothers(self, model: Model, stated: float) -> bool:
        """Whether the value that a model of the user's states belongs to another of its columns."""
        if self.column is None:
            return False
        try:
            samples, claim = pooled_samples(model, 1), {self.name: stated}
            if len(samples[0]) < 2 or finds(self, samples, claim):
                return False
            return any(finds(self.replace(column=name), samples, claim) for name in samples[0])
        except Exception:  # the run itself will show what is wrong
            return False

    def _fit(self, x: Array) -> Terms:
        return {self.name: self.of_rows(x) if x.shape[1] >= self.least else too_few(x, self.least)}


@dataclass(frozen=True)
class OneColumnTest(Checker):
    """One term, named after the checker, from a column in the order of its rows."""

    _: KW_ONLY
    column: str | None = param("The column, if the data has several.", default=None)

    def test(self, x: Array) -> tuple[float, float]:
        """The statistic and its p-value. Only a test of lags is given the missing values."""
        raise NotImplementedError

    def check(self, data: Columns) -> Terms:
        x = column(data, self.column)
        present = x[~np.isnan(x)]
        statistic, p_value = self.test(x if Traits.of(self).serial else present)
        return {self.name: Estimate(statistic, p_value=p_value, warning=self._doubt(present))}

    def _doubt(self, x: Array) -> str | None:
        """Why the p-value may not hold for these values."""
        return None


@dataclass(frozen=True)
class GoodnessOfFitTest(OneColumnTest):
    """Tests that a column follows a given distribution."""

    _: KW_ONLY
    sampler: Sampler = param(
        "The continuous distribution to test, fixed in advance.", default="uniform"
    )

    def validate(self) -> None:
        if self.sampler.discrete or not self.sampler.knows("cdf_at"):
            raise ConfigError("must be continuous and know its distribution function", "sampler")
