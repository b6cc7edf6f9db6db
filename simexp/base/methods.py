"""The kinds of plugin that give result rows: estimators, checkers and integrators.

A method that names an argument `rng` gets a stream of its own for each replicate.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from simexp.base.arrays import Array, Columns
from simexp.base.charts import Chart
from simexp.base.levels import Inherited
from simexp.base.model import Model
from simexp.base.outputs import EVERY_TERM, Null
from simexp.base.plugin import Plugin
from simexp.errors import StudyError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Method(Plugin):
    """What the three kinds share."""

    def truth(self, model: Model) -> Mapping[str, float]:
        """The true value of each term. Override it where that depends on the method."""
        return model.truth()

    def validate_factors(self, factors: Sequence[str]) -> None:
        """Override to refuse a grid that lacks what the method needs. Raise `ConfigError`."""

    def charts(self, rows: pd.DataFrame) -> Sequence[Chart]:
        """Figures for the report, from this method's result rows over all cells.

        Their captions are the run's `findings`, and are printed under its summary.
        """
        return ()

    @property
    def in_blocks(self) -> bool:
        return False

    @property
    def _own_level(self) -> float | None:
        """The level of its intervals, if it has been given one."""
        level = self.arguments().get("level")
        if isinstance(level, float) and not isinstance(level, Inherited) and 0 < level < 1:
            return level
        return None

    @property
    def _nulls(self) -> dict[str, Null]:
        """By term, what its p-value tests. A method around an estimator tests what that does."""
        arguments = self.arguments()
        if self.kind == "estimator" and isinstance(inner := arguments.get("estimator"), Method):
            return inner._nulls
        value, side = arguments.get("hypothesis"), arguments.get("alternative")
        value = float(value) if isinstance(value, int | float) else 0.0
        return {EVERY_TERM: Null(value, side if isinstance(side, str) else "two_sided")}

    @property
    def _allows_dependence(self) -> bool:
        """For a built-in: whether it may be given the draws of Markov chains without a warning."""
        return self._is_serial

    @property
    def _is_serial(self) -> bool:
        """For a built-in: whether it relates each row to those before it."""
        return False


@dataclass(frozen=True)
class Estimator(Method):
    """Turns a data set into estimates. Write `estimate` or, for speed, `estimate_block`."""

    kind: ClassVar[str] = "estimator"

    def estimate(self, *args: Any, **kwargs: Any) -> Any:
        """`(data)` or `(data, rng)`: a number, an `Estimate`, or a dict of them by term."""
        raise NotImplementedError

    def estimate_block(self, data: Columns) -> Any:
        """The same for columns with a leading replicate axis, with arrays in place of numbers."""
        raise NotImplementedError

    def point_block(self, data: Columns) -> Any:
        """Override to give a block's estimates alone, where resampling can skip the rest."""
        return self.estimate_block(data)

    def residuals(self, data: Columns, fit: Mapping[str, Array]) -> Array:
        """For checkers and cross-validation: a block's residuals, given each term's estimates."""
        raise StudyError(f"the estimator {self.name} gives no residuals")

    @property
    def in_blocks(self) -> bool:
        return type(self).estimate_block is not Estimator.estimate_block

    @property
    def _takes_keep(self) -> bool:
        """For a built-in: whether `_estimate_kept` fits data sets of unequal sizes at once."""
        return False

    def _estimate_kept(self, data: Columns, keep: Array | None) -> Any:
        """`estimate_block` on the units that each replicate keeps."""
        raise NotImplementedError

    def _is_aside(self, term: str) -> bool:
        """For a built-in: whether a term only describes the fit, so that refits ignore it."""
        return False

    @property
    def _labels(self) -> list[str]:
        """For a built-in: the columns that say which rows belong together, such as clusters."""
        return []


@dataclass(frozen=True)
class Checker(Method):
    """Compares a data set with a model, giving statistics and p-values."""

    kind: ClassVar[str] = "checker"

    def check(self, *args: Any, **kwargs: Any) -> Any:
        """`(data)`, and `model` (the study's own, or None) and `rng` if it names them."""
        raise NotImplementedError

    def truth(self, model: Model) -> Mapping[str, float]:
        return {}


@dataclass(frozen=True)
class Integrator(Method):
    """Turns an integral into a value and its standard error."""

    kind: ClassVar[str] = "integrator"

    def integrate(self, *args: Any, **kwargs: Any) -> Any:
        """`(integral, rng)`: a dict whose term `integral` is an `Estimate`."""
        raise NotImplementedError


class AroundEstimator:
    """Mixed into a method that has the field `estimator`, before its kind's base class."""

    estimator: Estimator

    def truth(self, model: Model) -> Mapping[str, float]:
        return self.estimator.truth(model)

    @property
    def _own_level(self) -> float | None:
        return self.estimator._own_level

    @property
    def _allows_dependence(self) -> bool:
        return self.estimator._allows_dependence
