"""The results of tests, from SciPy, statsmodels, linearmodels and lifelines.

A test is the term `estimate`, with its p-value and whatever it estimates. Its statistic is the
term `statistic`, so that it is never taken for an estimate of the truth.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import simexp
from simexp.plugins.results._spreading import is_from, names_of, spread

_LIBRARIES = ("scipy", "statsmodels", "linearmodels", "lifelines")
_P_VALUES = ("pvalue", "pval", "p_value")
_STATISTICS = ("statistic", "stat", "test_statistic")


def terms(result: Any, level: float) -> Any:
    if not any(is_from(library, result) for library in _LIBRARIES):
        return None
    if hasattr(result, "intercept_stderr"):
        return _line(result)
    p_value = _first(result, _P_VALUES)
    fields = _estimated(result, level)
    if p_value is not None:
        fields["p_value"] = p_value
    if not fields or np.ndim(np.squeeze(p_value)) > 1:
        return None
    if np.size(p_value) > 1:
        return spread(names_of(np.ravel(p_value)), **fields)
    found: dict[str, Any] = spread(["estimate"], **fields)
    statistic = _first(result, _STATISTICS)
    if p_value is not None and statistic is not None and np.size(statistic) == 1:
        found["statistic"] = statistic
    return found


def _first(result: object, names: tuple[str, ...]) -> Any:
    return next((getattr(result, name) for name in names if hasattr(result, name)), None)


def _estimated(result: Any, level: float) -> dict[str, Any]:
    """The fields of what the test is about, such as a difference of means, where it has one."""
    kind = type(result).__name__
    if kind == "TtestResult":
        estimate, interval = result._estimate, result.confidence_interval(level)
        return {"estimate": estimate, "std_error": result._standard_error, **_ends(interval)}
    if kind in ("PearsonRResult", "OddsRatioResult"):
        return {"estimate": result.statistic, **_ends(result.confidence_interval(level))}
    if kind == "BinomTestResult":
        return {"estimate": result.statistic, **_ends(result.proportion_ci(level))}
    if kind == "ContrastResults" and hasattr(result, "effect"):
        interval = result.conf_int(alpha=1 - level).T
        return {"estimate": result.effect, "std_error": result.sd, **_ends(interval)}
    if hasattr(result, "correlation"):
        return {"estimate": result.correlation}
    return {}


def _ends(interval: Any) -> dict[str, Any]:
    low, high = interval
    return {"conf_low": low, "conf_high": high}


def _line(fit: Any) -> dict[str, simexp.Estimate]:
    """`linregress` keeps no degrees of freedom, but t^2 = df r^2 / (1 - r^2) gives them."""
    df = None
    if 0 < abs(fit.rvalue) < 1 and fit.stderr > 0:
        df = round((fit.slope / fit.stderr / fit.rvalue) ** 2 * (1 - fit.rvalue**2))
    return {
        "slope": simexp.Estimate(fit.slope, fit.stderr, p_value=fit.pvalue, df=df),
        "intercept": simexp.Estimate(fit.intercept, fit.intercept_stderr, df=df),
    }
