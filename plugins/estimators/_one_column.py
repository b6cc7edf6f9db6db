"""What the estimators of one column share."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

import simexp
from simexp import Array, Columns, Estimate, Estimator, StudyError, Terms, param
from simexp.numerics.missing import complete_cases, too_few
from simexp.numerics.mixing import as_chains


@dataclass(frozen=True)
class OneColumn(Estimator):
    """One term, named after the estimator, from the values of a column that are not missing."""

    least: ClassVar[int] = 1
    _: KW_ONLY
    column: str | None = param("The column, if the data has several.", default=None)
    level: float = param("Level of the interval.", default=0.95, above=0, below=1)

    def of_rows(self, x: Array) -> Estimate:
        raise NotImplementedError

    def of_chains(self, x: Array) -> Estimate:
        """For Markov chains, (replicates, chains, draws), with no usual interval."""
        return Estimate(self.of_rows(x.reshape(len(x), -1)).estimate)

    def estimate_block(self, data: Columns) -> Terms:
        x = simexp.column(data, self.column)
        if x.ndim != 2:
            raise StudyError(f"needs a column of single values, not one of shape {x.shape[1:]}")
        if (chains := as_chains(data, x)) is not None:
            return {self.name: self.of_chains(chains)}
        return complete_cases(self._fit, np.ascontiguousarray(x))

    def _fit(self, x: Array) -> Terms:
        return {self.name: self.of_rows(x) if x.shape[1] >= self.least else too_few(x, self.least)}
