"""The battery of `solve`: questions whose answers are known exactly."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from calibration.cases import Case

TRIAL = {
    "model": {
        "name": "chain",
        "n": 100,
        "parameters": {"d": 0.5},
        "variables": {"arm": "i % 2", "y": "normal(d * arm, 1)"},
    },
    "estimators": {"t": "t_test(y, arm, student)"},
    "truth": {"arm": "d"},
}


def power(n: float, d: float) -> float:
    """Of Student's two-sided test at 0.05, with n in all."""
    critical, shift = stats.t.isf(0.025, n - 2), d * np.sqrt(n / 4)
    return float(stats.nct.sf(critical, n - 2, shift) + stats.nct.sf(critical, n - 2, -shift))


def width(n: float) -> float:
    """The mean width of its interval."""
    df = n - 2
    mean_sd = np.sqrt(2 / df) * np.exp(special.gammaln((df + 1) / 2) - special.gammaln(df / 2))
    return float(2 * stats.t.isf(0.025, df) * mean_sd * np.sqrt(4 / n))


def _case(name: str, curve: Callable[[float], float], solve: dict[str, Any], **keys: Any) -> Case:
    root = optimize.brentq(lambda x: curve(x) - solve["target"], *solve["between"])
    study = {**TRIAL, "replicates": 1000, "solve": solve, **keys}
    return Case("search", "solve", name, study, root=root)


def cases() -> Iterator[Case]:
    rate = {"measure": "rejection_rate", "target": 0.8}
    size = {"vary": "model.n", "between": [20, 600], "step": 2}
    effect = {"vary": "model.parameters.d", "between": [0, 1.5]}
    yield _case("an effect, 200 replicates", lambda d: power(100, d), effect | rate, replicates=200)
    yield _case("an effect", lambda d: power(100, d), effect | rate)
    yield _case("common draws", lambda d: power(100, d), effect | rate, common_draws=True)
    yield _case("a size", lambda n: power(n, 0.5), size | rate, replicates=10_000)
    yield _case("99% power", lambda n: power(n, 0.5), size | rate | {"target": 0.99})
    yield _case("a width", width, size | {"measure": "ci_width", "target": 0.6})
    yield _case(
        "a measure of the user's",
        lambda d: d * d + 4 / 100,
        effect | {"measure": "square", "target": 0.3},
        measures={"square": "mean(estimate**2)"},
    )
