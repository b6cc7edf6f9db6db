"""Data that is awkward in one way, and the textbook reasons for missing on it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from calibration.cases import Case

WALK = "metropolis(-x**2 / 2, start=0, burn_in=100)"
SKEWED = "the t interval and its kin are too short on the long side of skewed data"
SMALL = "its theory is for large samples"
SERIAL = "it takes the rows as independent, and a study of a time series is there to show that"
NORMAL_THEORY = "its interval is for normal data"
GAUSSIAN_SHOCKS = "the error of sigma2 is for Gaussian shocks"


class Noise(NamedTuple):
    """The law of a column, or of a model's errors."""

    sampler: str
    law: Any
    n: int = 100
    missing: float = 0.0


_ROUNDED = np.arange(-8, 9)
_ROUNDED_MASS = np.diff(stats.norm.cdf(np.arange(-8.5, 9)))
NOISES = {
    "normal": Noise("normal", stats.norm()),
    "skewed": Noise("lognormal", stats.lognorm(1)),
    "discrete": Noise("poisson(2)", stats.poisson(2)),
    "tied": Noise(
        f"categorical({_ROUNDED_MASS.tolist()}, {_ROUNDED.tolist()})",
        stats.rv_discrete(values=(_ROUNDED, _ROUNDED_MASS))(),
    ),
    "tiny": Noise("normal", stats.norm(), n=8),
    "tiny and skewed": Noise("lognormal", stats.lognorm(1), n=10),
    "partly missing": Noise("normal", stats.norm(), missing=0.3),
    "far from 0": Noise("normal(1e8, 0.01)", stats.norm(1e8, 0.01)),
    "of a small scale": Noise("normal(0, 1e-12)", stats.norm(0, 1e-12)),
}
EASY = ("normal", "partly missing", "far from 0", "of a small scale")


def case_of(kind: str, method: Any, name: str, model: Any, replicates: int, **more: Any) -> Case:
    plugin = method["name"] if isinstance(method, dict) else method.partition("(")[0]
    study = {"model": model, f"{kind}s": {"it": method}, "replicates": replicates}
    if truth := more.pop("truth", None):
        study["truth"] = truth
    defaults = {
        "variant": "" if isinstance(method, dict) else method,
        "is_easy": name in EASY,
        "measure": "size" if kind == "checker" else "coverage",
    }
    return Case(kind, plugin, name, study, **{**defaults, **more})


def cause_of(name: str, **known: str) -> str:
    """The textbook's reason for missing on this kind of data, if there is one."""
    return next((cause for word, cause in known.items() if word in name), "")
