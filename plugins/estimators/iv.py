from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from simexp import Array, Columns, ConfigError, Terms, param
from simexp.stats.design.factors import check_marks, source_of
from simexp.stats.design.model_matrix import ModelMatrix, regressors_of, term_names
from simexp.stats.regression.estimator import (
    ERRORS,
    LEVEL,
    UNSAID,
    Kind,
    LeastSquaresEstimator,
    regression_terms,
)
from simexp.stats.regression.least_squares import two_stage
from simexp.toolkit import STUDY_LEVEL, regressor_names

FIRST_STAGE = "first_stage_f"


@dataclass(frozen=True)
class Iv(LeastSquaresEstimator):
    """Two-stage least squares. Its terms are those of `ols`, and `first_stage_f`.

    That F tests whether the instruments move the endogenous regressor, with the same kind of
    errors. If there are several, each has its own: `first_stage_f_NAME`.
    """

    example = "iv(y, [x], [z])"
    example_study: ClassVar[Mapping[str, object]] = {
        "model": "chain(100, {z: normal, u: normal, x: z + u, y: x + u + normal(0, 1)}, latent=[u])"
    }

    instruments: tuple[str, ...] = param("Columns or formulas. It is required.", default=())
    endogenous: tuple[str, ...] = param(
        "The regressors that need instruments. Leave it out if there is one regressor, or if "
        "the exogenous ones are listed among the instruments too.",
        default=(),
    )
    _: KW_ONLY
    errors: Kind = param(ERRORS, default=UNSAID)
    level: float = param(LEVEL, default=STUDY_LEVEL, above=0, below=1)

    def validate(self) -> None:
        super().validate()
        check_marks(self.instruments, "instruments")
        if not self.instruments:
            raise ConfigError("is required by iv", "instruments")
        if not (self.endogenous or self.regressors):
            raise ConfigError("is required by iv, unless `regressors` shows it", "endogenous")
        for text in self.endogenous:
            if _is_among(text, self.instruments):
                raise ConfigError.about("endogenous", text, "cannot be its own instrument")
        unlisted = self._endogenous
        if not unlisted:
            raise ConfigError("are all among the instruments, so this is ols", "regressors")
        if not self.endogenous and 1 < len(unlisted) == len(self.regressors or ()):
            raise ConfigError(f"must say which of {', '.join(unlisted)} are", "endogenous")

    @property
    def _endogenous(self) -> list[str]:
        if self.endogenous:
            return list(self.endogenous)
        return [text for text in self.regressors or () if not _is_among(text, self.instruments)]

    def _texts(self) -> Sequence[str | None]:
        return [*super()._texts(), *self.instruments, *self.endogenous]

    def names(self, data: Columns) -> list[str]:
        """An endogenous regressor need not be listed among the regressors as well."""
        taken = [*self._taken, *map(source_of, self.instruments), *map(source_of, self.endogenous)]
        names = regressor_names(data, self.regressors, *taken)
        return [*(text for text in self.endogenous if not _is_among(text, names)), *names]

    def _fit(self, data: Columns, keep: Array | None) -> Terms:
        texts = self.names(data)
        design = ModelMatrix(data, texts)
        outside = ModelMatrix(
            data, [text for text in self.instruments if not _is_among(text, texts)]
        )
        rows = self._read(data, keep, design, outside)
        has_constant = self.intercept or bool(self.absorb)
        columns = design.columns(rows, has_constant)
        inside = [text for text in texts if _is_among(text, self._endogenous)]
        endogenous = list(design.columns(rows, has_constant, inside))
        excluded = outside.columns(rows, has_constant or bool(design.labels))
        if len(excluded) < len(endogenous):
            raise ValueError(
                f"too few instruments: the endogenous {', '.join(endogenous)} need "
                f"{len(endogenous)} that are not regressors, and have {len(excluded)}"
            )
        names = term_names(columns, self._has_intercept)
        tested = [f"{FIRST_STAGE}_{name}" for name in endogenous]
        if len(tested) == 1:
            tested = [FIRST_STAGE]
        if not rows.require(len(names) - len(endogenous) + len(excluded) + 1):
            return rows.failed([*names, "sigma", *tested])
        fit, tests = two_stage(
            rows.numbers(self.response),
            regressors_of(rows, columns, self._has_intercept),
            [list(columns).index(name) for name in endogenous],
            list(excluded.values()),
            self._options(rows),
        )
        others = {**fit.others, **dict(zip(tested, tests, strict=True))}
        return regression_terms(rows, names, fit, self.level, others)


def _is_among(text: str, others: Sequence[str]) -> bool:
    """Whether `text` is one of `others`, ignoring case, spaces and `factor(...)`."""

    def plain(written: str) -> str:
        return "".join(source_of(written).casefold().split())

    return any(plain(text) == plain(other) for other in others)
