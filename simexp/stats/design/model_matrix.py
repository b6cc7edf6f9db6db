"""The model matrix: regressors expanded into columns, their terms, and the linear predictor."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.errors import StudyError
from simexp.expressions.regressors import INTERCEPT, variable
from simexp.stats.design.factors import contrast_name, effects, factor_in
from simexp.stats.design.model_frame import ModelFrame
from simexp.stats.design.standardising import Regressors


class ModelMatrix:
    """A regression's right-hand side, with factors coded as treatment contrasts.

    `numbers` lists the numeric columns and formulas that it reads, and `labels` the categorical.
    """

    def __init__(self, data: Columns, texts: Sequence[str]) -> None:
        self._factors = {text: factor_in(data, text) for text in texts}
        self.numbers = [text for text, factor in self._factors.items() if factor is None]
        self.labels = [factor.source for factor in self._factors.values() if factor]

    def columns(
        self, rows: ModelFrame, has_constant: bool, only: Iterable[str] | None = None
    ) -> dict[str, Array]:
        """Term -> column, (replicates, rows), for all the regressors or for those in `only`.

        Unless the model `has_constant`, its first factor keeps an indicator for every level.
        """
        columns: list[tuple[str, Array]] = []
        wanted = self._factors.keys() if only is None else set(only)
        for text, factor in self._factors.items():
            if factor is None:
                own = [(text, rows.numbers(text))]
            else:
                levels = rows.levels(factor)
                reference = next(iter(levels)) if has_constant else None
                own = [
                    (contrast_name(factor, level, reference), indicator)
                    for level, indicator in levels.items()
                    if level != reference
                ]
                has_constant = True
            if text in wanted:
                columns += own
        require_distinct([name for name, _ in columns])
        return dict(columns)


def regressors_of(rows: ModelFrame, columns: Mapping[str, Array], intercept: bool) -> Regressors:
    return Regressors(list(columns.values()), rows.shape, intercept, rows.present)


def term_names(columns: Iterable[str], intercept: bool) -> list[str]:
    return [INTERCEPT, *columns] if intercept else list(columns)


def require_distinct(terms: Sequence[str]) -> None:
    if len(set(terms)) < len(terms):
        twice = next(term for term in terms if terms.count(term) > 1)
        raise StudyError(f"two terms would be named {twice!r}; rename a column")


def linear_predictor(data: Columns, fit: Mapping[str, Array], texts: Sequence[str]) -> Array:
    """X b, (replicates, rows), for the regressors `texts`. `fit` is term -> (replicates,)."""
    total = np.zeros(next(iter(data.values())).shape)
    for text in texts:
        factor = factor_in(data, text)
        if factor is None:
            total += fit[text][:, None] * variable(data, text)
        else:
            total += effects(data, factor, fit)
    return total + fit[INTERCEPT][:, None] if INTERCEPT in fit else total
