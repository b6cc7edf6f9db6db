"""What `ols` and `iv` share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from simexp import Array, Columns, ConfigError, Model, StudyError, param
from simexp.numerics.regression.linear import Options
from simexp.plugins.estimators._complete_rows import CompleteRows, OnCompleteRows
from simexp.plugins.estimators._design import Design, linear_predictor
from simexp.plugins.estimators._factors import source_of
from simexp.plugins.estimators._pilots import WITHHELD
from simexp.plugins.estimators._regression import OnRegressors
from simexp.plugins.estimators._sandwich import CLUSTER, Kind, errors_of, settled
from simexp.plugins.models._linear import Linear
from simexp.toolkit import variable


@dataclass(frozen=True)
class LeastSquares(OnCompleteRows, OnRegressors):
    _: KW_ONLY
    weights: str | None = param(
        "A column or formula of inverse variances, up to a factor.", default=None
    )
    absorb: tuple[str, ...] = param(
        "Columns whose levels get fixed effects. Those hold the intercept, and are not reported.",
        default=(),
    )
    cluster: str | None = param(CLUSTER, default=None)

    if TYPE_CHECKING:  # each subclass has it in its own place among the fields

        @property
        def errors(self) -> Kind: ...

    def validate(self) -> None:
        super().validate()
        object.__setattr__(self, "errors", settled(self.errors, self.cluster))
        if self.absorb and self.regressors == ():
            raise ConfigError("needs at least one beside `absorb`", "regressors")

    @property
    def _labels(self) -> list[str]:
        return [source_of(text) for text in (self.cluster, *self.absorb) if text]

    @property
    def _taken(self) -> list[str]:
        return [text for text in (self.response, self.weights, *self._labels) if text]

    def _texts(self) -> Sequence[str | None]:
        return [*self._taken, *(self.regressors or ())]

    @property
    def _has_intercept(self) -> bool:
        return self.intercept and not self.absorb

    def _read(self, data: Columns, keep: Array | None, *designs: Design) -> CompleteRows:
        numbers = [self.response, *(text for design in designs for text in design.numbers)]
        labels = [*self._labels, *(text for design in designs for text in design.labels)]
        return CompleteRows(data, keep, numbers, labels, self.weights)

    def _options(self, rows: CompleteRows) -> Options:
        return Options(
            errors_of(rows, self.errors, self.cluster and source_of(self.cluster)),
            rows.optional(self.weights),
            [rows.groups(source_of(text)) for text in self.absorb],
        )

    def residuals(self, data: Columns, fit: Mapping[str, Array]) -> Array:
        if self.absorb:
            raise StudyError("a fit with `absorb` gives no residuals; use factor(...) regressors")
        return variable(data, self.response) - linear_predictor(data, fit, self.names(data))

    def truth(self, model: Model) -> Mapping[str, float]:
        truth = self._coefficients(model, "regression")
        if self.weights and "sigma" in truth and isinstance(model, Linear):
            truth["sigma"] = WITHHELD  # it is that of a row of weight 1
        return truth
