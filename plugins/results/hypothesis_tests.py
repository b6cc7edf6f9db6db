"""The results of tests, from SciPy, statsmodels, linearmodels and lifelines.

A test is the term `estimate`, with its p-value and whatever it estimates. Its statistic is the
term `statistic`, so that it is never taken for an estimate of the truth.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

import simexp
from simexp.plugins.results._tables import dotted, is_from, names_of, of_table, spread

_LIBRARIES = ("scipy", "statsmodels", "linearmodels", "lifelines")
_P_VALUES = ("pvalue", "pval", "p_value")
_STATISTICS = ("statistic", "stat", "test_statistic")


def terms(result: Any, level: float) -> Any:
    if not any(is_from(library, result) for library in _LIBRARIES):
        return None
    if hasattr(result, "intercept_stderr"):
        return _line(result)
    kind = type(result).__name__
    if kind in ("TukeyHSDResult", "TukeyHSDResults"):
        return _pairs(result, level)
    if kind == "WaldTestResults":
        table = result.table.map(lambda cell: float(np.squeeze(cell)))
        return of_table(dict(table.items()), level)
    if kind == "BootstrapResult":
        raise simexp.StudyError(
            "returned SciPy's bootstrap, which holds neither the estimate nor its level; return "
            "simexp.Estimate(estimate, result.standard_error, *result.confidence_interval)"
        )
    p_value = _first(result, _P_VALUES)
    fields = _estimated(result, level)
    if p_value is not None:
        fields["p_value"] = p_value
    if not fields or np.ndim(np.squeeze(p_value)) > 1:
        return None
    if np.size(p_value) > 1:
        labels = result.name if is_from("lifelines", result) else None
        return spread(dotted(labels) if labels else names_of(np.ravel(p_value)), **fields)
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
    if kind == "PearsonRResult":
        return {"estimate": result.statistic, **_ends(result.confidence_interval(level))}
    if kind == "OddsRatioResult":
        ends = _ends(result.confidence_interval(level))
        return {"estimate": result.statistic, **ends, "p_value": _against_even_odds(result)}
    if kind == "BinomTestResult":
        return {"estimate": result.statistic, **_ends(result.proportion_ci(level))}
    if kind == "ContrastResults" and getattr(result, "effect", None) is not None:
        interval = result.conf_int(alpha=1 - level).T
        return {"estimate": result.effect, "std_error": result.sd, **_ends(interval)}
    if hasattr(result, "correlation"):
        return {"estimate": result.correlation}
    return {}


def _against_even_odds(result: Any) -> float:
    """The test that goes with the interval. Without it the ratio would be tested against 0."""
    table = np.asarray(result._table)
    if result._kind == "conditional":
        tails = [scipy.stats.fisher_exact(table, side).pvalue for side in ("less", "greater")]
        return min(1.0, 2 * min(tails))
    if not table.all():
        return 1.0
    z = np.log(result.statistic) / np.sqrt((1 / table).sum())
    return float(2 * scipy.special.ndtr(-abs(z)))


def _pairs(result: Any, level: float) -> dict[str, simexp.Estimate]:
    """Tukey's comparisons. The term `b-a` is the mean of b less that of a."""
    if is_from("scipy", result):
        groups = range(len(result.statistic))
        earlier, later = np.triu_indices(len(groups), 1)
        low, high = result.confidence_interval(level)
        squares = {"estimate": result.statistic, "p_value": result.pvalue, **_ends((low, high))}
        fields = {field: square[later, earlier] for field, square in squares.items()}
    else:
        groups = result.groupsunique
        earlier, later = np.triu_indices(len(groups), 1)
        critical = scipy.stats.studentized_range.ppf(level, len(groups), result.df_total)
        x, half = result.meandiffs, critical * result.std_pairs
        fields = {"estimate": x, "p_value": result.pvalues, **_ends((x - half, x + half))}
    names = [f"{groups[b]}-{groups[a]}" for a, b in zip(earlier, later, strict=True)]
    return spread(names, **fields)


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
