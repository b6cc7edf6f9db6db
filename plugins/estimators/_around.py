"""What a method takes from the estimator whose terms it passes on."""

from __future__ import annotations

from collections.abc import Mapping

from simexp import Estimator, Model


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
