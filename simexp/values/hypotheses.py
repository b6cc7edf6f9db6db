"""What a method's p-values test, which tells a test's size from its power."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np


class Null(NamedTuple):
    """The hypothesis that a term equals `value`, or with a side, that it lies no further."""

    value: float = 0.0
    alternative: str = "two_sided"

    def is_exact(self, truth: Any) -> Any:
        return np.abs(truth - self.value) <= 1e-12 * abs(self.value)

    def holds(self, truth: Any) -> Any:
        if self.alternative == "greater":
            return self.is_exact(truth) | (truth < self.value)
        if self.alternative == "less":
            return self.is_exact(truth) | (truth > self.value)
        return self.is_exact(truth)
